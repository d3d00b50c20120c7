"""Who has which capability; an engine never serves a subclass whose dynamics it does not know."""

from dataclasses import fields, replace

import numpy as np
import pytest
from catalogue import HESTON, MODELS, PRODUCTS, every_spec

import qpricing as qp
from qpricing import extend
from qpricing.models import protocols as can

CALL = qp.European(strike=100, expiry=1)
PARTS = {name: spec for name, spec in every_spec().items() if not isinstance(spec, extend.Method)}


def as_instance_of(kind, spec):
    return kind(**{field.name: getattr(spec, field.name) for field in fields(spec)})


def with_field(spec):
    class Changed(type(spec)):
        intensity: float = extend.field(extend.Real(), default=0.5)

    return as_instance_of(Changed, spec)


def with_helper(spec):
    class Same(type(spec)):
        label = "desk 4"

        def feller(self):
            return True

        def validate(self):
            super().validate()

    return as_instance_of(Same, spec)


def variants(spec, change):
    """Yield the object with itself, and then each of its parts at any depth, changed."""
    yield change(spec)
    for name, value in spec.field_values().items():
        if hasattr(value, "field_values"):
            yield from (spec.unchecked_copy(**{name: part}) for part in variants(value, change))


@pytest.mark.parametrize(
    ("capability", "names"),
    [
        (
            can.HasGaussianFactors,
            "Curve BootstrappedCurve HullWhite Vasicek GaussianRates CascadeRates AffineRates",
        ),
        (can.HasLibors, "LiborMarket"),
        (can.HasSquareRootRate, "CIR"),
        (can.HasUnspannedVol, "UnspannedVol"),
        (can.HasDeterministicVol, "BlackScholes"),
        (can.HasSquareRootVariance, "Heston"),
        (can.HasGaussianVol, "SchobelZhu"),
        (can.HasLocalVol, "CEV LocalVol"),
        (can.HasCharacteristicFunction, "BlackScholes Heston"),
        (can.HasJumpToDefault, "JDCEV"),
        (can.HasForeignStock, "ForeignEquity"),
        (can.HasAsset, "Equity FX ForeignEquity AssetPair JDCEV"),
    ],
)
def test_who_has_a_capability(capability, names):
    assert {n for n, spec in PARTS.items() if isinstance(spec, capability)} == set(names.split())
    assert not isinstance(0.02, capability)


def test_a_hybrid_has_what_its_parts_allow():
    def having(capability):
        return {name for name, model in MODELS.items() if isinstance(model, capability)}

    assert having(can.HestonHybrid) == {"Heston", "Heston-HullWhite", "FX"}
    assert having(can.CirHybrid) == {"BlackScholes-CIR", "Heston-CIR"}
    assert having(can.BondVolHybrid) - having(can.GaussianHybrid) == {"Heston-Libor"}


@pytest.mark.parametrize("name", MODELS)
def test_a_further_field_anywhere_in_a_model_leaves_no_method(name):
    for model in variants(MODELS[name], with_field):
        assert [p for p in PRODUCTS if qp.methods_for(model, PRODUCTS[p])] == [], model
        with pytest.raises(qp.UnsupportedError, match="Changed differs from .* in intensity"):
            qp.simulate(model, [1])
        with pytest.raises(qp.UnsupportedError):
            qp.first_passage(model, 80, 1)


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_further_field_in_a_product_leaves_no_method(name):
    product = with_field(PRODUCTS[name])
    assert [m for m in MODELS if qp.methods_for(MODELS[m], product)] == []


def test_a_subclass_that_changes_nothing_keeps_every_method():
    def methods(model, products):
        return [qp.methods_for(model, product) for product in products]

    same_products = [with_helper(product) for product in PRODUCTS.values()]
    for model in MODELS.values():
        expected = methods(model, PRODUCTS.values())
        assert methods(model, same_products) == expected
        for same in variants(model, with_helper):
            assert methods(same, PRODUCTS.values()) == expected
    model = replace(MODELS["Heston"], vol=with_helper(HESTON))
    assert qp.price(model, CALL).value == qp.price(MODELS["Heston"], CALL).value


@pytest.mark.parametrize("call", [qp.price, qp.greeks, qp.validate])
def test_heston_with_jumps_is_refused_with_the_reason(call):
    model = replace(MODELS["Heston"], vol=with_field(HESTON))
    with pytest.raises(qp.UnsupportedError, match="Changed differs from Heston in intensity"):
        call(model, CALL)


def test_an_override_that_engines_would_ignore_counts_as_a_change():
    class Bumped(qp.Curve):
        def discount(self, t):
            return 0.99 * super().discount(t)

    with pytest.raises(qp.UnsupportedError, match="Bumped differs from Curve in discount"):
        qp.price(Bumped(times=[1], discounts=[0.98]), PRODUCTS["Cap"])


def test_a_subclass_has_what_it_defines_itself_and_no_more():
    class Jumps(qp.Heston, extend.HasCharacteristicFunction):
        extra: float = extend.field(extend.VARIANCE)

        def log_characteristic_function(self, u, t):
            return super().log_characteristic_function(u, t) - 0.5 * self.extra * t * u * (u + 1j)

    class MoreJumps(Jumps):
        more: float = extend.field(extend.VARIANCE, default=0.0)

    terms = {"v0": 0.03, "kappa": 1, "theta": 0.03, "sigma": 0, "rho": 0, "extra": 0.01}
    model = qp.Equity(spot=100, vol=Jumps(**terms), rates=0)
    assert qp.methods_for(model, CALL) == [qp.methods.COS(), qp.methods.FRFT()]
    assert qp.price(model, CALL).value == pytest.approx(qp.black.price(100, 100, 1, 0.2), abs=1e-6)
    assert isinstance(model.vol, Jumps) and not isinstance(HESTON, Jumps)
    assert qp.methods_for(replace(model, vol=MoreJumps(**terms)), CALL) == []


def test_a_template_or_a_mixin_passes_its_members_on():
    class Mixin:
        def log_characteristic_function(self, u, t):
            return t * self.exponent(u)

    class Levy(extend.Volatility):
        log_characteristic_function = Mixin.log_characteristic_function

    for bases in (Levy,), (Mixin, extend.Volatility):

        class Brownian(*bases):
            sigma: float = extend.field(extend.VOL)

            def exponent(self, u):
                return -0.5 * self.sigma**2 * u * (u + 1j)

        result = qp.price(qp.Equity(spot=100, vol=Brownian(sigma=0.2), rates=0), CALL)
        assert abs(result.value - qp.black.price(100, 100, 1, 0.2)) <= result.error


def test_hestons_characteristic_function_has_its_moments():
    u, t, step = np.array([0, -1j]), 2.0, 1e-5
    np.testing.assert_allclose(HESTON.log_characteristic_function(u, t), 0, atol=1e-15)
    slope = HESTON.log_characteristic_function(np.array([step + 0j]), t)[0].imag / step
    assert slope == pytest.approx(-0.5 * HESTON.mean_variance(np.array(t)))


def test_a_field_needs_a_checker_and_a_free_name():
    with pytest.raises(TypeError, match=r"Jumps\.intensity has no checker"):

        class Jumps(qp.Heston):
            intensity: float = 0.1

    with pytest.raises(TypeError, match=r"would hide Product\.size"):

        class Sized(extend.Product):
            size: float = extend.field(extend.POSITIVE)

    with pytest.raises(TypeError, match="check must be a checker"):
        extend.field(0.1)
