"""The engines that are tried first are those that the whole table puts first."""

import pytest
from catalogue import MODELS, PRODUCTS

import qpricing as qp
from qpricing.methods import registry
from qpricing.methods.leads import LEADS


@pytest.mark.parametrize("method", [None, qp.methods.COS(), qp.methods.ClosedForm()])
@pytest.mark.parametrize("name", LEADS)
def test_the_leading_engines_begin_the_whole_list(monkeypatch, name, method):
    monkeypatch.setattr(registry, "_REGISTRY", type(registry._REGISTRY)())
    led = 0
    for model in MODELS.values():
        leading = registry._leading(model, PRODUCTS[name], method)
        assert leading == registry._suited(model, PRODUCTS[name], method)[: len(leading)]
        led += len(leading)
    assert led or method


def test_a_job_that_no_leading_engine_serves_gets_the_next(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", type(registry._REGISTRY)())
    model, product = MODELS["GaussianRates"], PRODUCTS["Swaption"]
    assert qp.price(model, product).method == qp.methods_for(model, product)[0]
