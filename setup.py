"""Build every kernel once per instruction set; the package picks one at import.

Environment variables, all optional:

QPRICING_BUILD_SIMD
    Comma-separated subset of baseline, avx2, avx512 to build (default: all that apply).
QPRICING_BOUNDSCHECK
    Set to 1 to keep Cython's bounds checks on.
ARCHFLAGS, _PYTHON_HOST_PLATFORM
    The target of a cross build, as setuptools reads them; it decides which sets apply.
"""

import copy
import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("qpricing/_kernels")
PACKAGE = "qpricing._kernels"
AVX2 = ["-mavx2", "-mfma"]
SIMD_FLAGS = {
    "baseline": [],
    "avx2": AVX2,
    "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mprefer-vector-width=512"],
}
# Without the two -fno flags a compiler may not vectorise sqrt or a conditional expression.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
# Cython's own complex arithmetic is plain structs, which vectorise; C99's does not.
MACROS = [("CYTHON_CCOMPLEX", "0")]
CHECKED = os.environ.get("QPRICING_BOUNDSCHECK") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
    "freethreading_compatible": True,  # no kernel writes a module variable after import
}


def instruction_sets() -> list[str]:
    """Return the instruction sets to build for the target, whatever machine does the building."""
    target = os.environ.get("_PYTHON_HOST_PLATFORM") or sysconfig.get_platform()
    x86 = target.lower().endswith(("x86_64", "amd64"))
    flags = os.environ.get("ARCHFLAGS", "").split()
    architectures = {flags[i + 1] for i, flag in enumerate(flags[:-1]) if flag == "-arch"}
    if architectures and (x86 or target.startswith("macosx")):  # only Apple's compiler obeys them
        x86 = architectures == {"x86_64"}
    available = list(SIMD_FLAGS) if x86 else ["baseline"]
    wanted = os.environ.get("QPRICING_BUILD_SIMD", ",".join(available)).split(",")
    if not set(wanted) <= set(available):
        raise SystemExit(f"QPRICING_BUILD_SIMD must be among {available}, got {wanted}")
    return wanted


def extensions() -> list[Extension]:
    """Translate each .pyx once, and compile it into a folder per instruction set."""
    shared = f"{PACKAGE}._cyutility"
    sources = {
        ".".join(path.with_suffix("").parts): path for path in sorted(KERNELS.rglob("*.pyx"))
    }
    sources[shared] = KERNELS / "_cyutility.c"
    translated = cythonize(
        [
            Extension(name, [str(path)], extra_compile_args=FLAGS, define_macros=MACROS)
            for name, path in sources.items()
        ],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=shared,
        build_dir="build/checked" if CHECKED else "build/cython",
    )
    built = []
    for extension in translated:
        name = extension.name.removeprefix(f"{PACKAGE}.")
        if name.startswith("_"):  # no hot loop: one build serves every processor
            built.append(extension)
            continue
        for simd in instruction_sets():
            variant = copy.copy(extension)
            variant.name = f"{PACKAGE}.{simd}.{name}"
            variant.extra_compile_args = FLAGS + SIMD_FLAGS[simd]
            built.append(variant)
    return built


class BuildKernels(build_ext):
    """Compile in parallel, keeping the object files of each instruction set apart."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)

    def build_extension(self, ext: Extension) -> None:
        builder = copy.copy(self)
        builder.build_temp = os.path.join(self.build_temp, ext.name)
        build_ext.build_extension(builder, ext)

    def copy_extensions_to_source(self) -> None:
        for extension in self.extensions:
            Path(*extension.name.split(".")[:-1]).mkdir(parents=True, exist_ok=True)
        super().copy_extensions_to_source()


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
