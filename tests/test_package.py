"""The package as a whole: its public names, and what importing it does."""

import ast
import compileall
import inspect
import shutil
from pathlib import Path

import pytest
from helpers import run_python as run

import qpricing as qp
from qpricing._kernels.simd import AVAILABLE

PACKAGE = Path(qp.__file__).parent
PRICE = """
import qpricing as qp
model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=0)
print(round(qp.price(model, qp.European(strike=100, expiry=1)).value, 6))
"""


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, in a folder of its own."""
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(shutil.copytree(PACKAGE, tmp_path / "qpricing", ignore=ignored))


@pytest.mark.parametrize("package", [qp, qp.methods])
def test_the_stub_lists_the_names_that_load(package):
    stub = Path(package.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
    imports = [node for node in ast.parse(stub).body if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert sorted(homes) == package.__all__
    for name, home in homes.items():
        assert getattr(getattr(package, name), "__module__", package.__name__) == home


@pytest.mark.parametrize(
    "package", [qp, qp.methods, qp.black, qp.bachelier, qp.edgeworth, qp.plot, qp.extend]
)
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


def test_a_stray_module_changes_no_price(copy):
    (copy / "methods" / "closed_form" / "a_old.py").write_text(
        "from dataclasses import replace\n"
        "from qpricing import Result\n"
        "from qpricing.methods.closed_form.black_scholes import ENGINES as OLD\n"
        "ENGINES = [replace(OLD[0], rank=0, price=lambda m, p, s: Result(-1.0, 0.0, False, s))]\n"
    )
    assert run(PRICE, copy.parent).stdout == "7.965567\n"


def test_it_prices_without_sources_or_stubs(copy):
    assert compileall.compile_dir(copy, legacy=True, quiet=1)
    for source in [*copy.rglob("*.py"), *copy.rglob("*.pyi")]:
        source.unlink()
    assert run(PRICE, copy.parent).stdout == "7.965567\n"


def test_a_missing_engine_is_named(copy):
    (copy / "methods" / "closed_form" / "black_scholes.py").unlink()
    assert (
        "No module named 'qpricing.methods.closed_form.black_scholes'"
        in run(PRICE, copy.parent).stderr
    )


def test_a_price_loads_the_engines_of_its_product_alone():
    loaded = run(PRICE + "import sys; print(*sys.modules)").stdout.split()
    assert "qpricing.methods.closed_form.black_scholes" in loaded
    assert [name for name in loaded if name.startswith("qpricing.methods.quadrature")] == []


@pytest.mark.parametrize(
    "job",
    [
        "qp.Equity(spot=1, vol=qp.BlackScholes(sigma=0.2), rates=0), call",
        "qp.Equity(spot=1, vol=heston, rates=0), call",
        "qp.Equity(spot=1, vol=heston, rates=rates, rho_spot_rate=0.5), call",
        "rates, qp.Swaption(strike=0.02, expiry=1, tenor=5)",
    ],
)
def test_a_first_price_loads_only_its_leading_engines(job):
    done = run(
        "import sys, numpy\n"
        "before = set(sys.modules)\n"
        "import qpricing as qp\n"
        "heston = qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.5, rho=-0.5)\n"
        "rates = qp.HullWhite(curve=0.02, kappa=0.05, sigma=0.01)\n"
        "call = qp.European(strike=1, expiry=1)\n"
        f"qp.price({job})\n"
        "print(*set(sys.modules) - before)"
    )
    loaded = set(done.stdout.split())
    heavy = {"scipy", "numpy.polynomial", "concurrent.futures", "qpricing.methods.table"}
    assert "qpricing.pricing" in loaded
    assert not loaded & heavy
