"""Compiled loops: arrays and numbers only, no model objects.

Each kernel is built once per instruction set, into a folder of that name. The best folder
that this processor can run is put on the package's search path, so kernels are imported as
``qpricing._kernels.<name>`` whichever build is in use.
"""

import os
from importlib import import_module

_HERE = os.path.dirname(__file__)

try:
    _supported: list[str] = import_module(f"{__name__}._cpu").instruction_sets()
except ModuleNotFoundError:
    raise ImportError(
        f"qpricing was imported from {os.path.dirname(_HERE)}, a source tree whose kernels are "
        "not compiled. Run `pip install .` there and start Python from another folder (or with "
        "`python -P`), or build in place with `pip install -e .`"
    ) from None

AVAILABLE = tuple(name for name in _supported if os.path.isdir(os.path.join(_HERE, name)))
if not AVAILABLE:
    raise ImportError(
        f"this build of qpricing has no kernels for this processor, which runs {_supported}; "
        "reinstall it without setting QPRICING_BUILD_SIMD"
    )
SIMD = os.environ.get("QPRICING_SIMD", "").strip().lower() or AVAILABLE[-1]
if SIMD not in AVAILABLE:
    raise ImportError(f"QPRICING_SIMD must be one of {AVAILABLE} on this machine, got {SIMD!r}")

__path__.append(os.path.join(_HERE, SIMD))
