"""Rebates that are paid at the hit, by every method."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from helpers import assert_within_errors, heston, table
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods import PDE, ClosedForm, Fortet, MonteCarlo, StoppingTime

SOLVERS = [StoppingTime(), Fortet(), PDE()]
CURVE = qp.Curve.from_zero_rates([1, 2.5, 10], [0.02, 0.05, 0.07])
HULL_WHITE = qp.HullWhite(curve=CURVE, kappa=0.05, sigma=0.02)


def stock(sigma, rates, **fields):
    return qp.Equity(spot=100, vol=qp.BlackScholes(sigma=sigma), rates=rates, **fields)


def one_touch(levels, expiry):
    """Knock-outs that can end in the money only beyond their barriers, with a rebate of 1."""
    up = np.greater(levels, 100)
    return qp.Barrier(
        strike=levels, expiry=expiry, barrier=levels, kind=np.where(up, "call", "put"),
        knock=np.where(up, "up-and-out", "down-and-out"), rebate=1, rebate_at="hit",
    )  # fmt: skip


def discounted_density(sigma, rate, dividend, level, expiry):
    """The integral of the discount factor against the inverse Gaussian density of the hit."""
    distance, drift = mp.log(level / 100), rate - dividend - sigma**2 / 2

    def density(t):
        return mp.exp(-rate * t) * abs(distance) / t * mp.npdf(distance, drift * t, sigma * t**0.5)

    return float(mp.quad(density, np.append(0, np.geomspace(1e-4, 1, 9)) * expiry))


@pytest.mark.parametrize("method", [ClosedForm(), *SOLVERS], ids=repr)
def test_the_table(method):
    for row in table("barrier_rebates.csv"):
        spot, rate, dividend, sigma, price = map(
            row.pop, ["spot", "rate", "dividend", "sigma", "price"]
        )
        model = replace(stock(sigma, rate, dividend=dividend), spot=spot)
        result = qp.price(model, qp.Barrier(**row), method)
        assert abs(result.value - price) < result.error + 1e-11
        assert result.error < 1e-6 * spot


@pytest.mark.parametrize(
    ("sigma", "rate", "dividend"), [(0.2, 0.05, 0), (0.1, -0.03, -0.035), (0.05, -0.02, -0.06)]
)
def test_the_closed_form_matches_quadrature_whatever_the_sign_of_its_root(sigma, rate, dividend):
    levels = [60, 99, 101, 130]
    result = qp.price(stock(sigma, rate, dividend=dividend), one_touch(levels, 20))
    expected = [discounted_density(sigma, rate, dividend, level, 20) for level in levels]
    assert result.method == ClosedForm()
    np.testing.assert_allclose(result.value, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sigma", [0, 1e-9, 1e-5])
@pytest.mark.parametrize("rates", [0.08, CURVE, -0.08], ids=["flat", "curve", "negative"])
def test_without_noise_the_forward_hits(sigma, rates):
    """Without dividends the discount factor at the hit is the spot over the barrier."""
    model, levels = stock(sigma, rates), np.array([50, 80, 101, 130, 200])
    reached = (levels - 100) * (model.forward(5) - levels) > 0
    for method in qp.methods_for(model, one_touch(levels, 5)):
        method = MonteCarlo(paths=512, rng=1) if isinstance(method, MonteCarlo) else method
        result = qp.price(model, one_touch(levels, 5), method)
        np.testing.assert_allclose(result.value, reached * 100 / levels, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model", [stock(0.2, 0.05), stock(0.2, HULL_WHITE)])
def test_touched_expired_and_unreachable_barriers(model):
    product = one_touch([100, 100, 110, 0], [0, 3, 0, 3])
    for method in qp.methods_for(model, product):
        method = MonteCarlo(paths=512, rng=1) if isinstance(method, MonteCarlo) else method
        np.testing.assert_allclose(qp.price(model, product, method).value, [1, 1, 0, 0], atol=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        stock(qp.Piecewise(times=[1, 3], values=[0.3, 0.15]), CURVE, dividend=0.02),
        stock(0.2, HULL_WHITE, rho_spot_rate=-0.5, dividend=0.02),
        stock(0.2, qp.AffineRates(level=0.03, weights=-2, reversion=0.1, sigma=0.01)),
        qp.FX(
            spot=100, vol=qp.BlackScholes(sigma=0.15), domestic=0.04, foreign=HULL_WHITE,
            rho_spot_foreign=0.4,
        ),
    ],
    ids=["curves", "domestic", "negative weight", "foreign"],
)  # fmt: skip
def test_the_methods_agree(model):
    product = one_touch([75, 99, 130], 6)
    pde, fortet = (qp.price(model, product, method) for method in (PDE(), Fortet()))
    assert np.all(abs(pde.value - fortet.value) < np.minimum(pde.error + fortet.error, 1e-5))
    assert_within_errors(qp.price(model, product, MonteCarlo(paths=40_000, rng=2)), pde.value)
    stopping_time = qp.price(model, product, StoppingTime())
    bias = 0.03 if stopping_time.approximate else 1e-5
    np.testing.assert_allclose(stopping_time.value, pde.value, rtol=bias)


def test_the_stopping_time_method_discounts_with_every_factor():
    halves = qp.GaussianRates(curve=CURVE, kappa=[0.05, 0.05], sigma=0.01, correlation=1)
    product = one_touch([75, 130], 6)
    one, two = (qp.price(stock(0.2, r), product, StoppingTime()) for r in (HULL_WHITE, halves))
    np.testing.assert_allclose(two.value, one.value, atol=1e-9)


def test_the_closed_form_needs_interest_in_proportion_to_the_variance():
    model, product = stock(0.2, CURVE, dividend=CURVE), one_touch(120, 5)
    assert ClosedForm() in qp.methods_for(model, replace(product, rebate_at="expiry"))
    assert qp.price(model, product).method == StoppingTime()
    with pytest.raises(qp.UnsupportedError):
        qp.price(model, product, ClosedForm())


@pytest.mark.parametrize(
    "model",
    [
        qp.Equity(spot=100, vol=heston(0.04, 2, 0.04, 0.3, -0.5), rates=HULL_WHITE),
        qp.Equity(spot=100, vol=qp.CEV(scale=2, elasticity=-0.5), rates=0.1),
        stock(0.2, qp.CIR(r0=0.08, kappa=0.3, theta=0.1, sigma=0.1), rho_spot_rate=0.3),
    ],
    ids=["Heston", "CEV", "CIR"],
)
def test_a_stock_that_is_sold_at_the_barrier_is_worth_its_spot(model):
    sold = qp.Barrier(
        strike=0, expiry=3, barrier=[80, 125], knock=["down-and-out", "up-and-out"],
        rebate=[80, 125], rebate_at="hit",
    )  # fmt: skip
    result = qp.price(model, sold, MonteCarlo(paths=20_000, rng=3))
    assert_within_errors(result, 100)
    assert result.error.max() < 0.2


def test_a_default_is_a_hit():
    model = qp.JDCEV(spot=100, rates=0.1, scale=25, elasticity=-1, hazard=0.3, hazard_slope=0.5)
    protection = qp.EDS(trigger=70, maturity=2, spread=0, recovery=0)
    simulated = qp.price(model, one_touch(70, 2), MonteCarlo(paths=100_000, rng=4))
    assert_within_errors(simulated, qp.price(model, protection).value)


def test_a_quanto_is_discounted_at_home():
    fx = qp.FX(spot=1.3, vol=qp.BlackScholes(sigma=0.1), domestic=0.09, foreign=0.01)
    model = qp.ForeignEquity(equity=stock(0.2, 0.01), fx=fx, rho_equity_fx=0.5, quanto=True)
    product = one_touch([80, 120], 4)
    expected = qp.price(stock(0.2, 0.09, dividend=0.08 + 0.5 * 0.1 * 0.2), product).value
    assert_within_errors(qp.price(model, product, MonteCarlo(paths=40_000, rng=5)), expected)


def test_the_bridge_times_an_early_hit_within_its_step():
    """The middle of a step of a year would be off by 4% of the rebate."""
    model, product = stock(0.3, 0.1), one_touch(100.1, 1)
    simulated = qp.price(model, product, MonteCarlo(paths=20_000, rng=6, steps_per_year=1))
    assert simulated.value == pytest.approx(qp.price(model, product).value, abs=2e-4)


@pytest.mark.parametrize("method", [ClosedForm(), *SOLVERS], ids=repr)
def test_the_field_broadcasts_and_leaves_knock_ins_alone(method):
    model = stock(0.2, 0.05)
    terms = {"strike": 100, "expiry": 2, "barrier": 85, "rebate": 4}
    knocks = [["down-and-out"], ["down-and-in"]]
    both = qp.Barrier(**terms, knock=knocks, rebate_at=["expiry", "hit"])
    (out, out_at_hit), knock_ins = qp.price(model, both, method).value
    plain = qp.price(model, qp.Barrier(**terms, knock=knocks)).value.ravel()
    np.testing.assert_allclose([out, *knock_ins], plain[[0, 1, 1]], atol=1e-4)
    alone = qp.price(model, qp.Barrier(**terms, knock="down-and-out", rebate_at="hit"))
    assert out_at_hit == pytest.approx(alone.value, abs=1e-4)
    assert qp.loads(qp.dumps(both)) == both


def test_a_wrong_word_names_the_field():
    with pytest.raises(ValueError, match="rebate_at"):
        replace(one_touch(120, 1), rebate_at="touch")


def test_greeks_validation_and_a_fit():
    model, product = stock(0.2, 0.05), one_touch([85, 120], 2)
    step, levels = 1e-4, product.barrier
    up, down = (
        np.array([discounted_density(0.2, 0.05, 0, level * 100 / spot, 2) for level in levels])
        for spot in (100 + step, 100 - step)
    )
    delta = qp.greeks(model, product, ["delta"])["delta"]
    np.testing.assert_allclose(delta, (up - down) / (2 * step), rtol=1e-6)
    gaps = qp.validate(model, product, paths=20_000, rng=7).gaps
    assert len(gaps) == 5 and np.abs(list(gaps.values())).max() < 4
    near = one_touch([99, 101], 10)  # worth more than a rebate at expiry could be
    fit = qp.calibrate(stock(0.3, 0.05), near, prices=qp.price(model, near), free="vol.sigma")
    assert fit.model.vol.sigma == pytest.approx(0.2)


@given(sigma=st.floats(0, 2), rate=st.floats(-0.1, 0.2), level=st.floats(1, 400))
def test_a_rebate_at_the_hit_lies_between_one_now_and_one_at_expiry(sigma, rate, level):
    model, product = stock(sigma, rate, dividend=0.01), one_touch(level, [1, 2, 5])
    at_hit = qp.price(model, product).value
    at_expiry = qp.price(model, replace(product, rebate_at="expiry")).value
    low, high = np.sort([at_expiry, at_expiry / model.discount(product.expiry)], axis=0)
    assert np.all((low - 1e-11 <= at_hit) & (at_hit <= high + 1e-11))
    assert np.diff(at_hit).min() > -1e-11
