"""The package as a whole: its layers, its public names, and what importing it does."""

import ast
import inspect
import shutil
from pathlib import Path

import pytest
from helpers import run_python as run

import qpricing as qp
from qpricing._kernels.simd import AVAILABLE

PACKAGE = Path(qp.__file__).parent
LAYERS = {
    "_core": 0,
    "_kernels": 1,
    "_numerics": 2,
    "products": 3,
    "models": 3,
    "_laws": 5,
    "methods": 5,
}
TOP = 7


def test_imports_run_one_way():
    upwards = []
    for path in PACKAGE.rglob("*.py"):
        own = LAYERS.get(path.relative_to(PACKAGE).parts[0], TOP)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                continue
            for package, _, rest in (name.partition(".") for name in names):
                if package == "qpricing" and LAYERS.get(rest.partition(".")[0], TOP) > own:
                    upwards.append((path.name, rest))
    assert upwards == []


@pytest.mark.parametrize("package", [qp, qp.methods, qp.black, qp.bachelier, qp.edgeworth, qp.plot])
def test_public_names_exist_and_are_documented(package):
    for name in package.__all__:
        found = getattr(package, name)
        assert found.__doc__, name
        if inspect.isclass(found) and hasattr(found, "checkers"):
            documented = " ".join(base.__doc__ or "" for base in found.__mro__)
            assert [field for field in found.checkers if field not in documented] == [], name


def test_pricing_a_surface_imports_no_scipy_and_no_extra():
    code = (
        "import sys, qpricing as qp\n"
        "vol = qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.5, rho=-0.5)\n"
        "qp.price(qp.Equity(spot=1, vol=vol, rates=0), qp.European(strike=1, expiry=1))\n"
        "print({'scipy', 'pandas', 'matplotlib', 'tqdm', 'dask'} & set(sys.modules))"
    )
    assert run(code).stdout == "set()\n"


def test_the_instruction_set_can_be_chosen():
    for name in AVAILABLE:
        shown = run("import qpricing; qpricing.show_config()", QPRICING_SIMD=name).stdout
        assert f"simd: {name}\n" in shown
    assert "QPRICING_SIMD must be one of" in run("import qpricing", QPRICING_SIMD="mmx").stderr


def test_an_unbuilt_source_tree_says_what_to_do(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "qpricing", ignore=shutil.ignore_patterns("*.so"))
    assert "pip install ." in run("import qpricing", tmp_path).stderr
