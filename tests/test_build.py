"""What setup.py decides, without building anything."""

import runpy
import sys
import sysconfig
from pathlib import Path
from unittest.mock import MagicMock

import pytest

SETUP = Path(__file__).parent.parent / "setup.py"
ALL, PLAIN = ["baseline", "avx2", "avx512"], ["baseline"]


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
