"""Choose the build of the kernels that suits this processor.

A kernel is compiled for the instruction sets that it gains from, into
``<instruction set>/<subject>/``. A subject adds the chosen folder to its search path, and then
those of the narrower sets, so that a kernel is imported as ``qpricing._kernels.<subject>.<name>``
whichever build is in use.
"""

import os

_HERE = os.path.dirname(__file__)


def _runnable_builds() -> tuple[str, ...]:
    """Return the instruction sets that were built and that this processor runs, the best last."""
    try:
        from qpricing._kernels._cpu import instruction_sets
    except ModuleNotFoundError:
        raise ImportError(
            f"qpricing was imported from {os.path.dirname(_HERE)}, a source tree whose kernels are "
            "not compiled. Run `pip install .` there and start Python from another folder (or with "
            "`python -P`), or build in place with `pip install -e .`"
        ) from None
    supported = instruction_sets()
    built = tuple(name for name in supported if os.path.isdir(os.path.join(_HERE, name)))
    if not built:
        raise ImportError(
            f"this build of qpricing has no kernels for this processor, which runs {supported}; "
            "reinstall it without setting QPRICING_BUILD_SIMD"
        )
    return built


def _chosen(available: tuple[str, ...]) -> str:
    wanted = os.environ.get("QPRICING_SIMD", "").strip().lower() or available[-1]
    if wanted not in available:
        raise ImportError(
            f"QPRICING_SIMD must be one of {available} on this machine, got {wanted!r}"
        )
    return wanted


AVAILABLE = _runnable_builds()
SIMD = _chosen(AVAILABLE)


def compiled_folders(package: str) -> list[str]:
    """Return the folders that hold the compiled modules of a subject's package, the best first."""
    usable = AVAILABLE[: AVAILABLE.index(SIMD) + 1]
    return [os.path.join(_HERE, name, package.rpartition(".")[2]) for name in reversed(usable)]
