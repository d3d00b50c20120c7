"""Build each kernel for the instruction sets that it gains from; the package picks at import.

Environment variables, all optional:

QPRICING_BUILD_SIMD
    Comma-separated subset of baseline, avx2, avx512 to build, or "all" for every kernel in every
    set that applies. By default each set is built, but AVX-512 for a few kernels only, and the
    baseline lightly unless this machine lacks AVX2.
QPRICING_BOUNDSCHECK
    Set to 1 to keep Cython's bounds checks on, and its lines in tracebacks.
ARCHFLAGS, _PYTHON_HOST_PLATFORM
    The target of a cross build, as setuptools reads them; it decides which sets apply.
"""

import copy
import gc
import os
import subprocess
import sys
import sysconfig
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

sys.path.insert(0, str(Path(__file__).parent / "tools"))
import kernel_parts

KERNELS = Path("qpricing/_kernels")
PACKAGE = "qpricing._kernels"
AVX2 = ["-mavx2", "-mfma"]
SIMD_FLAGS = {
    "baseline": [],
    "avx2": AVX2,
    "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mprefer-vector-width=512"],
}
# Every kernel is built up to AVX2, and these for AVX-512 too. It pays in long loops of vmath's
# functions; solvers of linear systems and loops over tables wait for memory at any width.
FOR_AVX512 = {
    "simulation.dividend_steps",
    "simulation.hybrid_steps",
    "simulation.local_steps",
    "simulation.passage_steps",
    "simulation.paths",
    "simulation.rate_steps",
    "simulation.variance_steps",
}
# These are called in jobs of microseconds, and an optimised shell saves a third of one a call.
FOR_SHORT_JOBS = {
    "bonds.bond_loads",
    "bonds.curve_pieces",
    "bonds.factor_options",
    "fourier.sensitivities",
    "fourier.series_prices",
    "options.formulas",
    "options.implied",
    "options.scalars",
    "transforms.heston",
}
# Without the two -fno flags a compiler may not vectorise sqrt or a conditional expression.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
FLAGS += ["-pipe", "-Wno-all", "-Wno-sign-compare"]  # the C is generated
LIGHT = [*FLAGS, "-Og"]  # for a kernel's shell, and so for the fallback
# gcc lets inlining grow a file by a share of its size, and the loops alone are a small file.
ROOM_TO_INLINE = "--param=large-unit-insns=100000"
MACROS = [
    ("CYTHON_CCOMPLEX", "0"),  # Cython's complex numbers are structs, which vectorise; C99's do not
    ("CYTHON_COMPRESS_STRINGS", "0"),  # or each module would hold a decompressor
    # Each of these would copy a part of the interpreter into every module, to save nanoseconds.
    ("CYTHON_FAST_THREAD_STATE", "0"),
    ("CYTHON_UNPACK_METHODS", "0"),
    ("CYTHON_USE_DICT_VERSIONS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
]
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
# Every C file of Cython's starts so, and reading it is a third of the work for a small kernel.
PRELUDE = '#define PY_SSIZE_T_CLEAN\n#include "Python.h"\n'
WORTH_PRECOMPILING = 4  # files with the same flags
# At Python's usual 700, Cython spends 40% of its time looking for garbage.
OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


def asked() -> str:
    return os.environ.get("QPRICING_BUILD_SIMD", "")


def lacks_avx2() -> bool:
    """Tell whether this machine is known to need the baseline; only Linux is asked."""
    description = Path("/proc/cpuinfo")
    return description.exists() and not {"avx2", "fma"} <= set(description.read_text().split())


def instruction_sets() -> list[str]:
    """Return the instruction sets to build for the target, whatever machine does the building."""
    target = os.environ.get("_PYTHON_HOST_PLATFORM") or sysconfig.get_platform()
    x86 = target.lower().endswith(("x86_64", "amd64"))
    flags = os.environ.get("ARCHFLAGS", "").split()
    architectures = {flags[i + 1] for i, flag in enumerate(flags[:-1]) if flag == "-arch"}
    if architectures and (x86 or target.startswith("macosx")):  # only Apple's compiler obeys them
        x86 = architectures == {"x86_64"}
    available = list(SIMD_FLAGS) if x86 else ["baseline"]
    wanted = available if asked() in ("", "all") else asked().split(",")
    if not set(wanted) <= set(available):
        raise SystemExit(f"QPRICING_BUILD_SIMD must be among {available}, got {wanted}")
    return wanted


def sets_of(kernel: str, wanted: list[str]) -> list[str]:
    """Return those of the wanted sets that a kernel is built for; the narrowest always is."""
    narrowest, *wider = [simd for simd in SIMD_FLAGS if simd in wanted]
    gains = kernel in FOR_AVX512 or asked() == "all"
    return [narrowest, *(simd for simd in wider if simd != "avx512" or gains)]


def flags_of(wanted: list[str]) -> dict[str, list[str]]:
    """Return each set's flags; a baseline that nobody is known to need is only a fallback."""
    flags = {simd: FLAGS + SIMD_FLAGS[simd] for simd in wanted}
    if "avx2" in wanted and not asked() and not lacks_avx2():
        flags["baseline"] = LIGHT
    return flags


def translated() -> list[Extension]:
    """Turn each .pyx into C, and Cython's helpers into one module that they share."""
    shared = f"{PACKAGE}._cyutility"
    sources = {
        ".".join(path.with_suffix("").parts): path for path in sorted(KERNELS.rglob("*.pyx"))
    }
    sources[shared] = KERNELS / "_cyutility.c"
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    found = cythonize(
        [
            Extension(name, [str(path)], extra_compile_args=FLAGS, define_macros=MACROS)
            for name, path in sources.items()
        ],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=shared,
        build_dir="build/checked" if CHECKED else "build/cython",
    )
    gc.set_threshold(*thresholds)
    return found


def extensions() -> list[Extension]:
    """Return the builds of every module; a kernel's go into a folder per instruction set."""
    built, wanted = [], instruction_sets()
    flags = flags_of(wanted)
    for module in translated():
        kernel = module.name.removeprefix(f"{PACKAGE}.")
        if kernel.startswith("_"):  # no hot loop: one build serves every processor
            module.extra_compile_args = [*FLAGS, "-O2"]
            built.append(module)
            continue
        for simd in sets_of(kernel, wanted):
            variant = copy.copy(module)
            variant.name = f"{PACKAGE}.{simd}.{kernel}"
            variant.extra_compile_args = flags[simd]
            built.append(variant)
    return built


def written(path: Path, text: str) -> str:
    """Write a file unless it holds that text already, so that its age tells what to rebuild."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return str(path)


class BuildKernels(build_ext):
    """Compile each kernel's shell once, and link it with its loops for each instruction set."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 8)

    def build_extensions(self) -> None:
        builds: dict[str, list[Extension]] = {}
        for extension in self.extensions:
            builds.setdefault(extension.sources[0], []).append(extension)
        self.tune_for_gcc()
        self.preludes: dict[tuple[str, ...], list[str]] = {}
        stale = [group for group in builds.values() if any(map(self.is_stale, group))]
        uses = Counter(tuple(build.extra_compile_args) for group in stale for build in group)
        uses[tuple(LIGHT)] = len(stale)
        for flags, count in uses.items():
            if count >= WORTH_PRECOMPILING:
                self.precompile(list(flags))
        with ThreadPoolExecutor(self.parallel) as pool:
            list(pool.map(self.build_module, stale))

    def tune_for_gcc(self) -> None:
        version = subprocess.run([*self.compiler.compiler_so, "--version"], capture_output=True)
        if b"Free Software Foundation" not in version.stdout:
            return
        for build in self.extensions:
            if build.extra_compile_args != LIGHT:
                build.extra_compile_args = [*build.extra_compile_args, ROOM_TO_INLINE]

    def is_stale(self, extension: Extension) -> bool:
        target = Path(self.get_ext_fullpath(extension.name))
        source = Path(extension.sources[0])
        return self.force or not target.exists() or target.stat().st_mtime < source.stat().st_mtime

    def precompile(self, flags: list[str]) -> None:
        """Read Python's headers once for all files with these flags, if the compiler can."""
        header = written(Path(self.build_temp, f"prelude{len(self.preludes)}.h"), PRELUDE)
        folders = [f"-I{folder}" for folder in self.compiler.include_dirs]
        command = [*self.compiler.compiler_so, *folders, *flags, "-x", "c-header", header]
        done = subprocess.run([*command, "-o", f"{header}.gch"], capture_output=True)
        if not done.returncode:  # it fails for two architectures at once
            self.preludes[tuple(flags)] = ["-include", header]

    def with_prelude(self, flags: list[str]) -> list[str]:
        return flags + self.preludes.get(tuple(flags), [])

    def build_module(self, builds: list[Extension]) -> None:
        """Build one translated file for each of its instruction sets."""
        source = Path(builds[0].sources[0])
        text = source.read_text(encoding="utf-8")
        text = text if CHECKED else kernel_parts.without_tracebacks(text)
        is_kernel = not source.name.startswith("_")
        shell, loops = kernel_parts.cut(text) if is_kernel else (None, text)
        objects = []
        if shell:
            is_for_short_jobs = f"{source.parent.name}.{source.stem}" in FOR_SHORT_JOBS
            objects = self.compiler.compile(
                [written(source.with_suffix(".shell.c"), shell)],
                output_dir=self.build_temp,
                macros=MACROS,
                extra_postargs=self.with_prelude(LIGHT) + (["-O1"] if is_for_short_jobs else []),
            )
        for extension in builds:
            part = copy.copy(extension)
            part.extra_objects = objects
            part.sources = [written(source.with_suffix(".loops.c"), loops)]
            if shell and extension.extra_compile_args == LIGHT:
                part.sources = []  # the shell is the fallback
            part.extra_compile_args = self.with_prelude(extension.extra_compile_args)
            builder = copy.copy(self)
            builder.force = True
            builder.build_temp = os.path.join(self.build_temp, extension.name)
            build_ext.build_extension(builder, part)

    def copy_extensions_to_source(self) -> None:
        for extension in self.extensions:
            Path(*extension.name.split(".")[:-1]).mkdir(parents=True, exist_ok=True)
        super().copy_extensions_to_source()


# An installer asks twice for the metadata alone, for which one module marks the wheel as compiled.
only_metadata = len(sys.argv) > 1 and sys.argv[1] in ("egg_info", "dist_info")
modules = [Extension(f"{PACKAGE}._cpu", [])] if only_metadata else extensions()
setup(ext_modules=modules, cmdclass={"build_ext": BuildKernels})
