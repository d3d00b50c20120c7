"""What setup.py decides, how it cuts a kernel in two, and what the built kernels may hold."""

import platform
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from unittest.mock import MagicMock

import pytest

from qpricing._kernels import simd
from tools.kernel_parts import cut, without_tracebacks

SETUP = Path(__file__).parent.parent / "setup.py"
ALL, PLAIN = ["baseline", "avx2", "avx512"], ["baseline"]
# C laid out as Cython lays it out. PART tells which copy of a function has run.
KERNEL = """
#include <stdio.h>
#define CYTHON_INLINE inline
#define __Pyx_PyMODINIT_FUNC void*
typedef void PyObject;
typedef struct { int count; } __pyx_mstatetype;
static __pyx_mstatetype __pyx_mstate_global_static =
    {0};
static int __pyx_v_table[2];
static int __pyx_v_seven = 0;
static int (*__pyx_f_imported)(const char *); /*proto*/
static int __pyx_f_inner(void); /*proto*/
int __pyx_module_is_main_example = 0;
static int __pyx_f_inner(void) {
  return PART;
}
static CYTHON_INLINE int __pyx_f_inlined(void) {
  return PART;
}
static int __pyx_pf_loops(void) {
  for (int i = 0; i < 2; i++) __pyx_v_table[i] = __pyx_v_seven + __pyx_mstate_global_static.count;
  __pyx_f_imported("imported");
  return PART * __pyx_f_inner();
}
static int __pyx_pf_inlines(void) {
  return __pyx_f_inlined();
}
static int __pyx_pf_delegates(void) {
  return PART * __pyx_f_inner();
}
static int __pyx_pymod_exec(void) {
  __pyx_v_seven = 7, __pyx_mstate_global_static.count = 1, __pyx_f_imported = puts;
  int loops = __pyx_pf_loops();
  return printf("%d %d %d %d", loops, __pyx_pf_inlines(), __pyx_pf_delegates(), __pyx_v_table[1]);
}
__Pyx_PyMODINIT_FUNC PyInit_example(void) {
  return __pyx_pymod_exec;
}
"""
MAIN = "void* PyInit_example(void); int main(void) { ((int (*)(void)) PyInit_example())(); }"


@pytest.fixture
def setup(monkeypatch):
    """The names that setup.py defines; the build tools need not be installed."""
    for name in "Cython", "Cython.Build", "setuptools", "setuptools.command.build_ext":
        monkeypatch.setitem(sys.modules, name, MagicMock(build_ext=object))
    for name in "ARCHFLAGS", "_PYTHON_HOST_PLATFORM", "QPRICING_BUILD_SIMD":
        monkeypatch.delenv(name, raising=False)
    return runpy.run_path(str(SETUP))


@pytest.mark.parametrize(
    ("python", "variables", "expected"),
    [
        ("linux-x86_64", {}, ALL),
        ("linux-aarch64", {}, PLAIN),
        ("macosx-10.9-x86_64", {}, ALL),
        ("macosx-11.0-arm64", {}, PLAIN),
        ("macosx-10.9-universal2", {}, PLAIN),
        ("macosx-11.0-arm64", {"ARCHFLAGS": "-arch x86_64"}, ALL),
        ("macosx-10.9-universal2", {"ARCHFLAGS": "-arch x86_64"}, ALL),
        ("macosx-10.9-x86_64", {"ARCHFLAGS": "-arch arm64"}, PLAIN),
        ("macosx-10.9-x86_64", {"ARCHFLAGS": "-arch arm64 -arch x86_64"}, PLAIN),
        ("macosx-10.9-x86_64", {"ARCHFLAGS": "-Wno-error"}, ALL),
        ("macosx-11.0-arm64", {"_PYTHON_HOST_PLATFORM": "macosx-10.9-x86_64"}, ALL),
        ("linux-x86_64", {"_PYTHON_HOST_PLATFORM": "linux-aarch64"}, PLAIN),
        ("linux-aarch64", {"_PYTHON_HOST_PLATFORM": "linux-x86_64"}, ALL),
        ("linux-aarch64", {"ARCHFLAGS": "-arch x86_64"}, PLAIN),
    ],
)
def test_the_target_decides_the_instruction_sets(setup, monkeypatch, python, variables, expected):
    monkeypatch.setattr(sysconfig, "get_platform", lambda: python)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert setup["instruction_sets"]() == expected


def test_the_kernels_leave_a_free_threaded_python_without_its_gil(setup):
    assert setup["cythonize"].call_args.kwargs["compiler_directives"]["freethreading_compatible"]


@pytest.mark.parametrize(
    ("kernel", "wanted", "expected"),
    [
        ("simulation.paths", ALL, ALL),
        ("a.new_kernel", ALL, ["baseline", "avx2"]),
        ("a.new_kernel", ["avx512", "avx2"], ["avx2"]),
        ("a.new_kernel", ["avx512"], ["avx512"]),
        ("a.new_kernel", ["baseline", "avx512"], PLAIN),
        ("simulation.paths", PLAIN, PLAIN),
    ],
)
def test_every_kernel_is_built_for_the_narrowest_set(setup, kernel, wanted, expected):
    assert setup["sets_of"](kernel, wanted) == expected


@pytest.mark.parametrize(
    ("asked", "wanted", "is_old", "is_light"),
    [
        ("", ALL, False, True),
        ("", ALL, True, False),
        ("", PLAIN, False, False),
        ("all", ALL, False, False),
        ("baseline,avx2", ALL[:2], False, False),
    ],
)
def test_the_baseline_is_light_unless_it_is_needed_or_asked_for(
    setup, monkeypatch, asked, wanted, is_old, is_light
):
    monkeypatch.setenv("QPRICING_BUILD_SIMD", asked)
    monkeypatch.setitem(setup["flags_of"].__globals__, "lacks_avx2", lambda: is_old)
    assert (setup["flags_of"](wanted)["baseline"] == setup["LIGHT"]) == is_light


def test_all_builds_every_kernel_for_every_set(setup, monkeypatch):
    monkeypatch.setenv("QPRICING_BUILD_SIMD", "all")
    assert setup["sets_of"]("a.new_kernel", ALL) == ALL


def test_the_listed_kernels_exist(setup):
    folder = Path(simd.__file__).parent
    listed = setup["FOR_AVX512"] | setup["FOR_SHORT_JOBS"]
    stubs = [folder / f"{name.replace('.', '/')}.pyi" for name in listed]
    assert [stub for stub in stubs if not stub.exists()] == []


@pytest.mark.parametrize(("chosen", "expected"), [("avx512", ALL[::-1]), ("baseline", PLAIN)])
def test_a_kernel_is_sought_in_no_wider_set_than_the_chosen(monkeypatch, chosen, expected):
    monkeypatch.setattr(simd, "AVAILABLE", tuple(ALL))
    monkeypatch.setattr(simd, "SIMD", chosen)
    folders = simd.compiled_folders("qpricing._kernels.pde")
    assert [Path(folder).parts[-2:] for folder in folders] == [(name, "pde") for name in expected]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(("parts", "expected"), [(1, "1 1 1 8"), (2, "4 2 2 8")])
def test_the_loops_replace_those_of_the_shell_and_share_its_variables(tmp_path, parts, expected):
    (tmp_path / "0.c").write_text(MAIN)
    for number, text in enumerate(cut(KERNEL)[:parts], 1):
        (tmp_path / f"{number}.c").write_text(f"#define PART {number}\n{text}")
    subprocess.run(["cc", "-O1", "-w", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    shown = subprocess.run([tmp_path / "a.out"], capture_output=True, text=True).stdout
    assert shown == f"imported\n{expected}"


@pytest.mark.parametrize(
    "source",
    [
        f"#ifdef __AVX2__\n#endif\n{KERNEL}",
        KERNEL.replace("table[2]", "table[QP_W]"),
        KERNEL.replace("global_static", "of_a_later_cython"),
    ],
)
def test_a_kernel_whose_parts_might_disagree_stays_whole(source):
    assert cut(source) == (None, source)


def test_only_the_calls_that_add_to_a_traceback_are_dropped():
    definition = "static void __Pyx_AddTraceback(const char *name) {\n"
    call = '  __Pyx_AddTraceback("f", 0, 1, "f.pyx");\n'
    assert without_tracebacks(definition + call) == definition + "  ;\n"


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("objdump"), reason="reads x86 code"
)
def test_no_module_for_any_processor_holds_an_avx_instruction():
    folder = Path(simd.__file__).parent
    modules = [*folder.glob("*.so"), *folder.glob("baseline/*/*.so")]
    command = ["objdump", "-d", "--no-show-raw-insn", *modules]
    code = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "%xmm" in code
    assert re.findall(r"\tv\w+\s.*%[xyz]mm", code) == []
