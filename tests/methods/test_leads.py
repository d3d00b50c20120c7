"""The engines that are tried first are those that the whole table puts first."""

import pytest
from catalogue import BLACK, HESTON, MODELS, PRODUCTS, equity

import qpricing as qp
from qpricing.methods import registry
from qpricing.methods.leads import LEADS


@pytest.mark.parametrize("method", [None, qp.methods.COS(), qp.methods.ClosedForm()])
@pytest.mark.parametrize("name", LEADS)
def test_a_leading_engine_is_the_one_that_the_table_chooses(monkeypatch, name, method):
    monkeypatch.setattr(registry, "_REGISTRY", type(registry._REGISTRY)())
    product, led = PRODUCTS[name], 0
    for model in [*MODELS.values(), equity(HESTON, "HullWhite"), equity(BLACK, "HullWhite")]:
        leading, whole = (
            [engine for engine in find(model, product, method) if engine.serves(model, product)]
            for find in (registry._leading, registry._suited)
        )
        assert leading == whole[: len(leading)]
        led += len(leading)
    assert led or method


def test_a_job_that_no_leading_engine_serves_gets_the_next(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", type(registry._REGISTRY)())
    model, product = MODELS["GaussianRates"], PRODUCTS["Swaption"]
    assert qp.price(model, product).method == qp.methods_for(model, product)[0]
