"""The table lists every engine, and users' engines take their place among them."""

import pkgutil
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from catalogue import MODELS, PRODUCTS

import qpricing as qp
from qpricing import extend
from qpricing._core.capability import is_class_of
from qpricing.methods import exotic_table, registry
from qpricing.methods.table import DIVIDEND_MODULES, ENGINE_MODULES, LEVERAGE_MODULES
from qpricing.products.proxy_puts import ProxyPuts

TABLES = ENGINE_MODULES, DIVIDEND_MODULES, LEVERAGE_MODULES, exotic_table.ENGINE_MODULES
TABLE = [item for table in TABLES for item in table.items()]
CALLS = qp.European(strike=[[90], [110]], expiry=[0.5, 2])


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", registry._Registry())


class Lewis(extend.Method):
    """The trapezoid rule along Im u = -1/2, for calls."""

    step: float = extend.field(extend.POSITIVE, default=0.05)


def by_lewis(model, product, method):
    u = np.arange(0.0, 200.0, method.step)
    values = []
    for strike, t in zip(product.flat("strike"), product.flat("expiry"), strict=True):
        forward = model.forward(t)
        logs = model.vol.log_characteristic_function(u - 0.5j, t) + 1j * u * np.log(
            forward / strike
        )
        terms = np.exp(logs).real / (u * u + 0.25)
        integral = method.step * (terms.sum() - 0.5 * terms[0]) / np.pi
        values.append(model.discount(t) * (forward - np.sqrt(forward * strike) * integral))
    return qp.Result(np.array(values), 1e-9, False, method)


LEWIS = extend.Engine(
    method=Lewis(),
    models=extend.HasTransform,
    products=(qp.European,),
    serves=lambda model, product: model.has_deterministic_rates,
    price=by_lewis,
)


def test_the_table_lists_each_module_under_all_its_products():
    modules = pkgutil.walk_packages(qp.methods.__path__, "qpricing.methods.")
    offered = {
        info.name.removeprefix("qpricing.methods."): getattr(
            import_module(info.name), "ENGINES", []
        )
        for info in modules
    }
    for product in [*map(type, PRODUCTS.values()), ProxyPuts]:
        serving = {
            name
            for name, engines in offered.items()
            if any(is_class_of(product, kind) for engine in engines for kind in engine.products)
        }
        listed = [names for kind, names in TABLE if issubclass(product, kind)]
        assert serving <= {name for names in listed for name in names}, product
    assert all(offered[name] for _, names in TABLE for name in names)


@pytest.mark.parametrize("name", ["BlackScholes", "Heston"])
def test_a_users_method_serves_every_model_with_its_capability(name):
    model = MODELS[name]
    before = qp.methods_for(model, CALLS)
    extend.register(LEWIS)
    assert qp.methods_for(model, CALLS) == [*before, Lewis()]
    result = qp.price(model, CALLS, Lewis(step=0.04))
    np.testing.assert_allclose(result.value, qp.price(model, CALLS).value, atol=1e-6)
    assert result.error.shape == result.bias.shape == CALLS.shape
    ours, theirs = (qp.greeks(model, CALLS, "delta", m)["delta"] for m in (None, Lewis()))
    np.testing.assert_allclose(theirs, ours, atol=1e-6)


def test_it_serves_no_other():
    extend.register(LEWIS)
    for name in "Heston-HullWhite", "CEV", "JDCEV":
        with pytest.raises(qp.UnsupportedError, match=r"Lewis\(\) does not price"):
            qp.price(MODELS[name], CALLS, Lewis())


def test_rank_makes_a_default_and_the_latest_of_equals_wins():
    extend.register(replace(LEWIS, rank=extend.Rank.CLOSED_FORM))
    assert qp.price(MODELS["Heston"], CALLS).method == Lewis()
    assert qp.price(MODELS["BlackScholes"], CALLS).method == qp.methods.ClosedForm()
    extend.register(replace(LEWIS, method=Lewis(step=0.1), rank=extend.Rank.CLOSED_FORM))
    assert qp.price(MODELS["Heston"], CALLS).method == Lewis(step=0.1)


def test_an_engine_for_europeans_prices_what_reduces_to_them():
    extend.register(LEWIS)
    assert Lewis() in qp.methods_for(MODELS["Heston"], PRODUCTS["MertonBond"])


def test_a_method_with_further_settings_is_not_run_as_its_base():
    class Filtered(qp.methods.COS):
        order: int = extend.field(extend.Count(1, 10), default=2)

    with pytest.raises(qp.UnsupportedError, match="Filtered"):
        qp.price(MODELS["Heston"], CALLS, Filtered())


@pytest.mark.parametrize(
    "change",
    [
        {"method": Lewis},
        {"models": qp.Heston},
        {"models": MODELS["Heston"]},
        {"products": ()},
        {"products": (CALLS,)},
        {"price": None},
        {"serves": True},
        {"rank": "first"},
    ],
)
def test_a_wrong_engine_is_refused_by_its_field(change):
    with pytest.raises(TypeError, match=f"^{next(iter(change))} must"):
        extend.register(replace(LEWIS, **change))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (np.ones(4), "must return a Result"),
        (qp.Result(np.ones(3), 0.0, False, Lewis()), "value of the product's shape"),
        (qp.Result(1.0, 0.0, False, Lewis()), "value of the product's shape"),
        (qp.Result(np.ones(4), np.zeros(2), False, Lewis()), "error of the product's shape"),
        (qp.Result(np.full(4, np.nan), 0.0, False, Lewis()), "value that is not finite"),
    ],
)
def test_a_wrong_result_is_refused(returned, message):
    extend.register(replace(LEWIS, price=lambda *job: returned))
    with pytest.raises((TypeError, ValueError), match=f"engine of Lewis for European.*{message}"):
        qp.price(MODELS["Heston"], CALLS, Lewis())


def test_a_whole_model_of_ones_own():
    class Bachelier(extend.AssetModel):
        spot: float = extend.field(extend.POSITIVE)
        sigma: float = extend.field(extend.POSITIVE)

        def log_discount(self, t):
            return 0.0 * t

        log_carry = log_discount

    class Shifted(Bachelier):
        shift: float = extend.field(extend.Real())

    def by_formula(model, option, method):
        value = qp.bachelier.price(model.spot, option.strike, option.expiry, model.sigma)
        return qp.Result(value, 1e-14, False, method)

    model, closed = Bachelier(spot=100, sigma=20), qp.methods.ClosedForm()
    assert qp.methods_for(model, CALLS) == []
    extend.register(
        extend.Engine(method=closed, models=Bachelier, products=(qp.European,), price=by_formula)
    )
    assert qp.methods_for(model, CALLS) == [closed]
    vega = qp.greeks(model, qp.European(strike=100, expiry=1))["sigma"]
    assert vega == pytest.approx((2 * np.pi) ** -0.5)
    assert qp.methods_for(Shifted(spot=100, sigma=20, shift=1), CALLS) == []
