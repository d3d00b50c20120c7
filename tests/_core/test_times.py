"""Two times that differ only by rounding are the same time."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import MODELS

import qpricing as qp
from qpricing.methods import MonteCarlo
from qpricing.products.flows import Flows

HW = qp.HullWhite(curve=0.035, kappa=0.04, sigma=0.009)
FEW = MonteCarlo(paths=64, rng=1)
SUM = 0.1 + 0.2
SECOND = 1 / (365 * 86_400)
BOTH_WAYS = pytest.mark.parametrize(("one", "other"), [(0.3, SUM), (SUM, 0.3)])


def coupon_option(expiry, coupon):
    return qp.CouponBondOption(strike=0.98, expiry=expiry, times=[coupon, 2], amounts=[0.05, 1.05])


@BOTH_WAYS
def test_a_coupon_at_expiry_is_left_out(one, other):
    without = qp.price(HW, qp.CouponBondOption(strike=0.98, expiry=0.3, times=2, amounts=1.05))
    assert qp.price(HW, coupon_option(one, other)).value == pytest.approx(without.value, abs=1e-14)
    assert qp.price(HW, coupon_option(one, other + SECOND)).value > without.value + 0.04
    with pytest.raises(ValueError, match="expiry must be before"):
        qp.CouponBondOption(strike=1, expiry=one, times=other, amounts=1)


def test_days_added_one_by_one_reach_the_year():
    days = np.cumsum(np.full(50 * 365, 1 / 365))[364::365]
    steps = qp.Piecewise(times=np.arange(1, 51), values=np.arange(50))
    np.testing.assert_equal(steps(days), np.arange(50))


@BOTH_WAYS
@pytest.mark.parametrize(
    ("model", "product", "earlier", "later"),
    [
        ("Heston", qp.ForwardStart(moneyness=[0.9, 1], start=0.3, expiry=0.3), "start", "expiry"),
        ("CIR", qp.ZeroBondOption(strike=[0.9, 1], expiry=0.3, maturity=0.3), "expiry", "maturity"),
        (
            "Heston-HullWhite",
            qp.Diversification(expiry=0.3, maturity=0.3, asset_weight=0.01, bond_weight=-1),
            "expiry",
            "maturity",
        ),
    ],
)
def test_dates_that_coincide(model, product, earlier, later, one, other):
    rounded = replace(product, **{earlier: one, later: other})
    for method in (None, FEW):
        found, exact = (qp.price(MODELS[model], p, method).value for p in (rounded, product))
        np.testing.assert_allclose(found, exact, rtol=0, atol=1e-12)
    with pytest.raises(ValueError, match=f"{earlier}|{later}"):
        replace(product, **{earlier: 0.3 + SECOND})


def test_a_difference_of_equal_times_is_today():
    assert qp.European(strike=1, expiry=0.3 - SUM).expiry == 0
    assert qp.European(strike=1, expiry=[0.3 - SUM, 1]).expiry[0] == 0
    with pytest.raises(ValueError, match="expiry"):
        qp.European(strike=1, expiry=-SECOND)


@BOTH_WAYS
def test_a_step_holds_up_to_its_end(one, other):
    assert qp.Piecewise(times=[one, 1], values=[1, 2])([other, other + SECOND]).tolist() == [1, 2]
    curve = qp.Curve.from_zero_rates([one, 1], [0.01, 0.03])
    assert curve.forward_rate(other) == pytest.approx(0.01)


@pytest.mark.parametrize("interpolation", ["log_linear", "monotone_cubic"])
def test_a_node_given_twice_counts_once(interpolation):
    times, t = np.array([SUM - 0.3, 0.3, SUM, 1, 2]), np.linspace(0, 3, 31)
    twice, once = (
        qp.Curve.from_zero_rates(nodes, 0.02 + 0.01 * nodes, interpolation)
        for nodes in (times, times[[1, 3, 4]])
    )
    np.testing.assert_allclose(twice.forward_rate(t), once.forward_rate(t), rtol=1e-12)


def test_two_values_for_one_time_do_not_pass_in_silence():
    with pytest.warns(qp.InputWarning, match="times has 0.3 twice"):
        qp.Curve(times=[0.3, SUM], discounts=[0.99, 0.98])
    with pytest.raises(ValueError, match="tenors has 0.3 twice"):
        qp.Curve.from_par_swaps([0.3, SUM], [0.02, 0.03])


@BOTH_WAYS
@pytest.mark.parametrize("model", ["HullWhite", "RandomField", "LiborMarket"])
def test_a_simulated_bond_matures_on_its_date(model, one, other):
    paths = qp.simulate(MODELS[model], [0.1, one, 1], FEW)
    np.testing.assert_equal(paths.bond(other), paths.bond(one))


@BOTH_WAYS
def test_schedules_gain_no_period(one, other):
    libors = qp.LiborMarket(curve=0.03, times=[0.1, 0.2, one], sigma=0.3, skew=0.5, correlation=0.9)
    for model, build in [
        (libors, lambda end: qp.Cap(strike=0.03, start=0.1, maturity=end, frequency=10)),
        (MODELS["JDCEV"], lambda end: qp.CDS(maturity=end, spread=0.02, frequency=10)),
    ]:
        found, exact = (qp.price(model, build(end)) for end in (other, one))
        assert found.value == pytest.approx(exact.value, abs=1e-13)
        assert found.method == exact.method


@pytest.mark.parametrize(
    ("model", "build"),
    [
        (HW, lambda today: qp.Cap(strike=0.01, start=today, maturity=2)),
        (HW, lambda today: coupon_option(1, today)),
        (MODELS["Heston"], lambda today: qp.ForwardStart(moneyness=1, start=today, expiry=2)),
        (MODELS["Heston"], lambda today: qp.European(strike=[100, 90], expiry=[1, today])),
    ],
)
def test_theta_takes_what_is_left_of_a_difference_as_today(model, build):
    found, exact = (qp.greeks(model, build(today), "theta")["theta"] for today in (SUM - 0.3, 0))
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-9)


def test_a_simulated_variance_holds_up_to_its_break():
    vol = qp.BlackScholes(sigma=qp.Piecewise(times=[0.3, 1], values=[0.2, 0.4]))
    paths = qp.simulate(qp.Equity(spot=1, rates=0, vol=vol), [SUM, 1], FEW)
    np.testing.assert_allclose(paths.variance[0], [0.04, 0.16])


def test_options_are_grouped_by_all_their_dates():
    times = np.array([1.0, 2, 5, 1, 4, 5, 1, 2, 5])
    flows = Flows(np.arange(0, 10, 3), times, times - 1, np.ones(9), np.ones(3), np.ones(3))
    groups = [(options.tolist(), index.tolist()) for options, index in flows.schedules()]
    assert groups == [([0, 2], [[0, 1, 2], [6, 7, 8]]), ([1], [[3, 4, 5]])]
