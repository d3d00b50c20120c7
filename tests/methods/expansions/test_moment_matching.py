"""MomentMatching, KimKunimoto and MertonBond."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_within_errors, heston, table
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import qpricing as qp
from qpricing.methods import COS, ClosedForm, KimKunimoto, MomentMatching, MonteCarlo

RATES = qp.CIR(r0=0.02, kappa=0.58, theta=0.0345, sigma=0.06)
FLAT = qp.BlackScholes(sigma=0.2)
STEPS = qp.BlackScholes(sigma=qp.Piecewise(times=[0.5, 2, 9], values=[0.3, 0.1, 0.2]))
HESTON = heston(0.034, 0.5, 0.04, 0.1, -0.34)
HULL_WHITE = qp.HullWhite(
    curve=0.02, kappa=0.1, sigma=qp.Piecewise(times=[1, 2], values=[0.005, 0.01])
)
VASICEK = qp.Vasicek(r0=0.01, kappa=0.5, theta=0.03, sigma=0.01)
OPTIONS = qp.European(strike=[80, 100, 125], expiry=[[0.25], [3]], kind=["put", "call", "call"])


def equity(vol=FLAT, rates=RATES, rho=0.5):
    return qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=rho, dividend=0.01)


def formula_21(r0, kappa, theta, eta, sigma, rho, strike, t):
    """Antonelli's (21) at spot 1, with adaptive quadrature."""
    rates = qp.CIR(r0=r0, kappa=kappa, theta=theta, sigma=eta)

    def integral(f):
        return quad(lambda s: 2 * s * f(s * s), 0, t**0.5, epsabs=1e-14, limit=200)[0]

    def mean(s):
        return theta + (r0 - theta) * np.exp(-kappa * s)

    def root(s):
        return eta * rates.process.root_mean(np.array([s]))[0]

    def h(s):
        return -np.expm1(-kappa * (t - s)) / kappa

    variance = integral(lambda s: eta**2 * mean(s) * h(s) ** 2)
    cov = integral(lambda s: root(s) * h(s))
    drift = -integral(lambda s: root(s) * rates.unshifted_coefficients(t - s)[1])
    added = variance + 2 * rho * sigma * cov
    w = np.sign(rho * sigma * t + cov) * np.sqrt((rho * sigma) ** 2 + added / t)
    m, sd = integral(mean) - np.log(strike), np.sqrt(sigma**2 * t + added)
    d1 = (m + sigma**2 * t * (0.5 - rho**2) + rho * sigma * w * t) / sd
    d2 = (m - 0.5 * sigma**2 * t + drift * w) / sd
    return norm.cdf(d1) - strike * rates.discount(t) * norm.cdf(d2)


@given(
    r0=st.sampled_from([0.0, 1e-4, 0.003, 0.05]),
    kappa=st.floats(0.01, 5.0),
    eta=st.floats(0.01, 0.3),
    rho=st.floats(-0.9, 0.9),
    t=st.floats(0.01, 10.0),
)
def test_the_kernel_matches_the_formula_within_its_error(r0, kappa, eta, rho, t):
    rates = qp.CIR(r0=r0, kappa=kappa, theta=0.03, sigma=eta)
    model = qp.Equity(spot=1, vol=FLAT, rates=rates, rho_spot_rate=rho)
    result = qp.price(model, qp.European(strike=1.05, expiry=t), MomentMatching())
    assert result.approximate
    assert abs(result.value - formula_21(r0, kappa, 0.03, eta, 0.2, rho, 1.05, t)) <= result.error


@pytest.mark.parametrize("vol", [FLAT, STEPS])
@pytest.mark.parametrize("rates", [HULL_WHITE, VASICEK, replace(RATES, curve=-0.005)])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.6])
def test_it_is_close_to_the_converged_price(vol, rates, rho):
    model = equity(vol, rates, rho)
    gap = qp.price(model, OPTIONS, MomentMatching()).value - qp.price(model, OPTIONS).value
    assert abs(gap).max() < 0.02


@pytest.mark.parametrize("method", [MomentMatching(), KimKunimoto()])
def test_without_rate_volatility_it_is_black_scholes(method):
    model = equity(STEPS, qp.CIR(r0=0.01, kappa=0.0, theta=0.05, sigma=0.0))
    expected = qp.price(equity(STEPS, 0.01), OPTIONS, ClosedForm()).value
    np.testing.assert_allclose(qp.price(model, OPTIONS, method).value, expected, atol=1e-11)


def test_kim_kunimoto_is_right_to_first_order():
    def gap(eta):
        model = equity(STEPS, replace(RATES, sigma=eta, curve=0.01))
        exact = qp.price(model, OPTIONS, COS(tol=1e-10)).value
        return abs(qp.price(model, OPTIONS, KimKunimoto()).value - exact).max()

    assert gap(0.02) / gap(0.01) == pytest.approx(4.0, rel=0.05)


def test_prices_are_continuous_through_no_correlation():
    rates = qp.CIR(r0=0.001, kappa=0.6, theta=0.02, sigma=0.1)
    call = qp.European(strike=100, expiry=5)
    values = [
        qp.price(equity(rates=rates, rho=rho), call, MomentMatching()).value
        for rho in np.linspace(-0.1, 0.1, 201)
    ]
    # The slope in rho is about 1. Taking the sign of rho in (12) would jump by 0.13.
    assert 0.0 < np.diff(values).min() < np.diff(values).max() < 2e-3


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (equity(), OPTIONS),
        (equity(rates=VASICEK, rho=-0.5), OPTIONS),
        (equity(HESTON), qp.European(strike=[92, 105], expiry=0.2, kind=["put", "call"])),
        (equity(), qp.ForwardStart(moneyness=[0.9, 1.1], start=1, expiry=2)),
        (equity(), qp.MertonBond(face=[60, 95], maturity=5)),
    ],
)
def test_delta_is_the_derivative_of_the_price(model, product):
    up, down = (
        qp.price(replace(model, spot=x), product, MomentMatching()).value for x in (100.001, 99.999)
    )
    delta = qp.price(model, product, MomentMatching()).details["delta"]
    np.testing.assert_allclose(delta, (up - down) / 0.002, atol=1e-8)


@given(
    method=st.sampled_from([MomentMatching(), KimKunimoto()]),
    sigma=st.sampled_from([0.0, 0.05, 0.3, 1.5]),
    rho=st.floats(-1.0, 1.0),
    expiry=st.sampled_from([0.0, 0.003, 0.5, 2.0]),
)
def test_parity_and_bounds(method, sigma, rho, expiry):
    model = equity(qp.BlackScholes(sigma=sigma), replace(RATES, sigma=0.02), rho)
    strikes = np.array([0.0, 1.0, 70.0, 100.0, 130.0, 1e4])
    options = qp.European(strike=strikes, expiry=expiry, kind=[["call"], ["put"]])
    calls, puts = qp.price(model, options, method).value
    asset, cash = model.discount(expiry) * model.forward(expiry), model.discount(expiry) * strikes
    np.testing.assert_allclose(calls - puts, asset - cash, atol=1e-11)
    assert min(calls.min(), puts.min()) >= 0.0
    assert np.all(calls <= asset + 1e-12)


def test_leaving_the_bounds_warns():
    model = equity(qp.BlackScholes(sigma=0.05), replace(RATES, kappa=0.05, sigma=0.2), -0.9)
    with pytest.warns(qp.AccuracyWarning, match="bounds"):
        qp.price(model, qp.European(strike=np.arange(60, 300, 10), expiry=15), KimKunimoto())


@pytest.mark.parametrize("vol", [FLAT, STEPS])
def test_forward_starts_with_gaussian_rates(vol):
    model = equity(vol, HULL_WHITE)
    options = qp.ForwardStart(moneyness=[0, 0.9, 1.1], start=[[0], [1.5], [3]], expiry=3)
    value, exact = (qp.price(model, options, x).value for x in (MomentMatching(), ClosedForm()))
    np.testing.assert_allclose(value, exact, atol=0.02)  # (32) omits the bond's variance at start
    deep = qp.ForwardStart(moneyness=5, start=1.5, expiry=3, kind="put")
    assert qp.price(model, deep, MomentMatching()).value == pytest.approx(
        qp.price(model, deep, ClosedForm()).value, abs=1e-9
    )


def test_forward_starts_with_a_shifted_cir_rate():
    model = equity(STEPS, replace(RATES, curve=0.05))
    options = qp.ForwardStart(moneyness=[0.9, 1.1], start=1, expiry=2.5, kind=["put", "call"])
    simulated = qp.price(model, options, MonteCarlo(rng=1))
    assert_within_errors(simulated, qp.price(model, options, MomentMatching()).value)


def test_simulated_forward_starts_reach_the_converged_column():
    for row in table("antonelli_forward_start.csv")[::6]:
        rates = replace(RATES, r0=row["r0_printed"], sigma=row["eta_printed"])
        vol = qp.BlackScholes(sigma=row["sigma"])
        model = qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=row["rho"])
        option = qp.ForwardStart(moneyness=1, start=0.25, expiry=1)
        simulated = qp.price(model, option, MonteCarlo(paths=50_000, rng=1))
        assert_within_errors(simulated, row["converged_printed_inputs"])


def test_the_small_time_expansion_knows_its_domain():
    with pytest.warns(qp.AccuracyWarning, match="small-time"):
        qp.price(equity(HESTON), qp.European(strike=100, expiry=2), MomentMatching())
    steep = equity(heston(0.04, 1.0, 0.04, 0.4, -0.9), rho=0.2)
    with pytest.raises(qp.ApproximationError, match="COS"):
        qp.price(steep, qp.European(strike=200, expiry=0.1), MomentMatching())


def test_the_proxy_gives_way_where_it_has_no_fit():
    model = equity(rates=qp.CIR(r0=0.0183, kappa=0.6, theta=0.02, sigma=0.1))
    with pytest.warns(qp.AccuracyWarning, match="proxy"):
        value = qp.price(model, OPTIONS, MomentMatching(sqrt_mean="proxy")).value
    np.testing.assert_array_equal(value, qp.price(model, OPTIONS, MomentMatching()).value)


def test_merton_bond_values():
    rates = qp.CIR(r0=0.03, kappa=0.58, theta=0.05, sigma=0.06)
    firm = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.1), rates=rates, rho_spot_rate=0.3)
    bond = qp.MertonBond(face=95, maturity=5)
    matched = qp.price(firm, bond, MomentMatching(sqrt_mean="proxy"))
    assert matched.value == pytest.approx(75.1857, abs=1e-4)
    result = qp.price(firm, bond)
    assert result.value == pytest.approx(75.1885, abs=1e-4)
    spread = np.log(95 * firm.discount(5) / result.value) / 5
    assert result.details["credit_spread"] == pytest.approx(spread, abs=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        equity(),
        equity(rates=VASICEK),
        equity(HESTON, 0.02),
        equity(qp.CEV(scale=2, elasticity=-0.5), 0.02),
    ],
)
def test_merton_bond_is_the_firm_less_a_call_by_every_method(model):
    bonds = qp.MertonBond(face=[60, 95], maturity=[[0], [0.4]])
    calls = qp.European(strike=bonds.face, expiry=bonds.maturity)
    methods = qp.methods_for(model, calls)
    assert qp.methods_for(model, bonds) == methods
    firm = 100 * np.exp(-0.01 * bonds.maturity)
    for method in methods:
        method = MonteCarlo(paths=4000, rng=1) if method == MonteCarlo() else method
        result, equity_value = qp.price(model, bonds, method), qp.price(model, calls, method)
        assert np.all(abs(result.value + equity_value.value - firm) <= result.error + 1e-12)
        assert np.all(result.details["credit_spread"][0] == 0.0)
        assert result.details["credit_spread"][1, 1] > 0.0


def test_merton_bond_needs_a_face():
    with pytest.raises(ValueError, match="face"):
        qp.MertonBond(face=0, maturity=1)
