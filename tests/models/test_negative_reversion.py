"""Gaussian rates whose mean reversion is negative, alone and in hybrids."""

from dataclasses import replace
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from helpers import assert_mean, assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

import qpricing as qp
from qpricing.methods import COS, PDE, Fortet, MonteCarlo

BLACK = qp.BlackScholes(sigma=0.2)
VOLS = {
    "BlackScholes": BLACK,
    "Heston": heston(0.04, 0.3, 0.05, 0.3, -0.4),  # these two speeds are minus the rate's
    "SchobelZhu": qp.SchobelZhu(vol0=0.2, kappa=0.3, theta=0.2, sigma=0.1, rho=-0.4),
    "CEV": qp.CEV(scale=2, elasticity=-0.5),
}
SWAPTIONS = qp.Swaption(strike=[0.02, 0.03, 0.045], expiry=3, tenor=5)
GRID = qp.Swaption(strike=0.03, expiry=[[1], [3], [7]], tenor=[2, 5, 10])


def hull_white(kappa, sigma=0.008):
    return qp.HullWhite(curve=0.03, kappa=kappa, sigma=sigma)


def growing_bond_vol(kappas, sigmas, t, maturity):
    return [s * -np.expm1(-k * (maturity - t)) / k for k, s in zip(kappas, sigmas, strict=True)]


def twin(kappas, sigmas):
    """The same independent factors, in a model that knows nothing of their speeds."""
    return qp.GaussianHJM(curve=0.03, bond_vol=partial(growing_bond_vol, kappas, sigmas))


def bond_call(model, variance, expiry, maturity, strike):
    near, far = model.discount([expiry, maturity])
    sd = mp.sqrt(variance)
    d = mp.log(far / (strike * near)) / sd + sd / 2
    return float(far * mp.ncdf(d) - strike * near * mp.ncdf(d - sd))


def assert_bond_option(model, variance, rel=1e-11):
    price = qp.price(model, qp.ZeroBondOption(strike=0.85, expiry=4, maturity=9)).value
    assert price == pytest.approx(bond_call(model, variance, 4, 9, 0.85), rel=rel)


def assert_methods_agree(model, other, product, atol):
    """Every method that both models have, but for simulation, gives them one price."""
    methods = [m for m in qp.methods_for(model, product) if m in qp.methods_for(other, product)]
    for method in (m for m in methods if not isinstance(m, MonteCarlo)):
        ours, theirs = (qp.price(m, product, method) for m in (model, other))
        assert np.all(abs(ours.value - theirs.value) <= ours.error + theirs.error + atol), method
    return len(methods)


@pytest.mark.parametrize("kappa", [-1, -0.3, -0.03, -1e-7, -1e-100, -5e-324])
@pytest.mark.filterwarnings("ignore:the least eigenvalue")
def test_one_factor_against_its_integrals(kappa):
    def loading(t):
        return -mp.expm1(-mp.mpf(kappa) * t) / kappa

    sigma = 0.01 * np.exp(6 * kappa)
    variance = sigma**2 * mp.quad(lambda t: (loading(9 - t) - loading(4 - t)) ** 2, [0, 4])
    assert_bond_option(hull_white(kappa, sigma), variance)
    vasicek = qp.Vasicek(r0=0.03, kappa=kappa, theta=0.0301, sigma=sigma)
    assert_bond_option(vasicek, variance)
    affine = qp.AffineRates(level=0.0301, reversion=kappa, sigma=sigma, state=-1e-4)
    for t in (0.2, 0.9, 8.0, 9.0):
        convexity = sigma**2 / 2 * mp.quad(lambda s: loading(s) ** 2, [0, t])
        expected = float(mp.exp(convexity - 0.0301 * t + 1e-4 * loading(t)))
        assert vasicek.discount(t) == pytest.approx(expected, rel=1e-12)
        assert affine.discount(t) == pytest.approx(expected, rel=1e-12)
        assert vasicek.forward_rate(t) == pytest.approx(affine.forward_rate(t), abs=1e-13)


def test_a_bond_option_matches_quantlib():
    today = ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    vol, reversion = (ql.QuoteHandle(ql.SimpleQuote(x)) for x in (0.008, -0.1))
    gsr = ql.Gsr(curve, [], [vol], [reversion], 30.0)
    sd = np.log(gsr.zerobond(9.0, 4.0, 0.0) / gsr.zerobond(9.0, 4.0, 1.0))
    assert_bond_option(hull_white(-0.1), sd**2, rel=1e-9)


@pytest.mark.parametrize("kappa", [(-0.2, 0.2), (0.2, -0.2), (-0.1, -0.1), (-0.2, 0), (0, -0.005)])
@pytest.mark.parametrize("kind", [qp.GaussianRates, qp.CascadeRates])
def test_two_factors_against_matrix_exponentials(kind, kappa):
    sigma, feeds = np.array([0.006, 0.001]), kind is qp.CascadeRates
    drift = [[-kappa[0], feeds, 0], [0, -kappa[1], 0], [1, not feeds, 0]]

    def variance_rate(t):
        vols = sigma * (expm(np.multiply(drift, 9 - t)) - expm(np.multiply(drift, 4 - t)))[2, :2]
        return vols @ vols - 2 * 0.6 * vols.prod()

    model = kind(curve=0.03, kappa=kappa, sigma=sigma, correlation=-0.6)
    assert_bond_option(model, quad(variance_rate, 0, 4)[0])
    stepped = replace(model, sigma=[qp.Piecewise(times=[1, 2], values=[s, s]) for s in sigma])
    assert_methods_agree(model, stepped, SWAPTIONS, 1e-12)
    paths = qp.simulate(model, [4], MonteCarlo(paths=4000, rng=1))
    assert_mean(paths.discount * paths.bond(9), model.discount(9))


@pytest.mark.parametrize("on", ["bonds", "forwards"])
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("decay", [0.05, 0.2, 1.0])
def test_a_random_field_against_its_integrals(on, smooth, decay):
    kappa, (x, w) = -0.2, np.polynomial.legendre.leggauss(24)
    x, w = (x + 1) / 2, w / 2

    def correlation(gap):
        return (1 + smooth * decay * gap) * np.exp(-decay * gap)

    if on == "bonds":
        far, near = (-np.expm1(-kappa * (end - 4 * x)) / kappa for end in (9, 4))
        variance = 4 * w @ (far**2 + near**2 - 2 * far * near * correlation(5))
    else:  # over the triangle v < u of the tenors at expiry
        u, v = 5 * x[:, None], 5 * x[:, None] * x
        at_expiry = 2 * 5 * w @ (u * np.exp(-kappa * (u + v)) * correlation(u - v)) @ w
        variance = at_expiry * -np.expm1(-2 * kappa * 4) / (2 * kappa)
    model = qp.RandomField(curve=0.03, kappa=kappa, sigma=0.003, decay=decay, smooth=smooth, on=on)
    assert_bond_option(model, 0.003**2 * variance)
    paths = qp.simulate(model, [4, 9], MonteCarlo(paths=20_000, rng=2))
    assert np.log(paths.bond(9)[:, 0]).var() == pytest.approx(0.003**2 * variance, rel=0.06)


@pytest.mark.parametrize("kappas", [(-0.15,), (-0.15, 0.15)])
def test_every_method_for_swaptions_and_caps(kappas):
    sigmas = (0.004, 0.006)[: len(kappas)]
    model = qp.GaussianRates(curve=0.03, kappa=kappas, sigma=sigmas)
    assert assert_methods_agree(model, twin(kappas, sigmas), SWAPTIONS, 1e-5) > 7
    for product in (SWAPTIONS, qp.Cap(strike=0.03, start=1, maturity=8)):
        expected = qp.price(twin(kappas, sigmas), product).value
        np.testing.assert_allclose(qp.price(model, product).value, expected, atol=1e-10)
        assert_within_errors(qp.price(model, product, MonteCarlo(paths=10_000, rng=3)), expected)


@pytest.mark.parametrize("vol", VOLS)
@pytest.mark.filterwarnings("ignore::qpricing.AccuracyWarning")  # of the approximations' bias
def test_every_method_for_hybrids(vol):
    def stock(rates):
        return qp.Equity(spot=100, vol=VOLS[vol], rates=rates, rho_spot_rate=0.4, rho_vol_rate=0.2)

    def currency(rates):
        return qp.FX(
            spot=100, vol=VOLS[vol], domestic=hull_white(0.3), foreign=rates,
            rho_spot_foreign=-0.3, rho_vol_foreign=0.2, rho_domestic_foreign=0.4,
        )  # fmt: skip

    puts = qp.European(strike=[80, 130], expiry=7, kind="put")
    later = qp.ForwardStart(moneyness=1.1, start=4, expiry=7)
    for build in (stock, currency):
        model, other = build(hull_white(-0.3, 0.004)), build(twin([-0.3], [0.004]))
        assert assert_methods_agree(model, other, puts, 1e-6) > 1
        assert_methods_agree(model, other, later, 1e-6)
        exact = qp.price(model, puts, COS(approximation="exact") if vol == "Heston" else None)
        simulated = qp.price(model, puts, MonteCarlo(paths=10_000, rng=4))
        assert_within_errors(simulated, exact.value)


@pytest.mark.parametrize("vol", ["BlackScholes", "SchobelZhu"])
def test_panels_resolve_the_most_growth_that_is_allowed(vol):
    steps = qp.Piecewise(times=np.arange(1, 40) / 2, values=np.full(39, 4e-6))
    model, finer = (
        qp.Equity(spot=100, vol=VOLS[vol], rates=hull_white(-0.6, sigma), rho_spot_rate=0.4)
        for sigma in (4e-6, steps)
    )
    later = qp.ForwardStart(moneyness=1, start=[0, 2, 16], expiry=19.9)
    np.testing.assert_allclose(*(qp.price(m, later).value for m in (model, finer)), atol=1e-8)


def test_two_assets_keep_their_forwards():
    rates = hull_white(-0.1)
    stock = qp.Equity(spot=50, vol=BLACK, rates=rates, rho_spot_rate=0.3)
    fx = qp.FX(spot=2, vol=BLACK, domestic=hull_white(-0.05), foreign=rates, rho_spot_foreign=-0.3)
    method = MonteCarlo(paths=20_000, rng=5)
    converted = qp.simulate(qp.ForeignEquity(equity=stock, fx=fx, rho_equity_fx=0.2), [8], method)
    assert_mean(converted.discount * converted.spot, 100)
    pair = qp.simulate(qp.AssetPair(first=stock, second=stock, rho=0.5), [8], method)
    assert_mean(pair.discount * pair["second"], 50)


@pytest.mark.parametrize(("kappa", "sigma"), [(-0.05, 0.01), (-0.3, 0.003), (-1, 1e-5)])
def test_the_pde_and_first_passage(kappa, sigma):
    model = qp.Equity(spot=100, vol=BLACK, rates=hull_white(kappa, sigma), rho_spot_rate=0.4)
    puts = qp.European(strike=[100, 200], expiry=10, kind="put")
    solved = qp.price(model, puts, PDE())
    assert np.all(abs(solved.value - qp.price(model, puts).value) < solved.error)
    barrier = qp.Barrier(
        strike=120, expiry=10, barrier=150, knock="up-and-out", kind="put", rebate=5,
        rebate_at=["expiry", "hit"],
    )  # fmt: skip
    pde, fortet = (qp.price(model, barrier, method) for method in (PDE(), Fortet()))
    assert np.all(abs(pde.value - fortet.value) < np.minimum(pde.error + fortet.error, 1e-4))
    assert_within_errors(qp.price(model, barrier, MonteCarlo(paths=10_000, rng=6)), pde.value)
    spot = qp.simulate(model, np.arange(1, 401) / 40, MonteCarlo(paths=4000, rng=7)).spot
    watched = 150 * np.exp(-0.5826 * 0.2 / 40**0.5)  # Broadie, Glasserman and Kou's shift
    assert_mean(1.0 * (spot.max(axis=1) > watched), qp.first_passage(model, 150, 10).probability)


@given(kappa=st.floats(-0.4, 0.4), strike=st.floats(0, 0.06))
def test_less_reversion_makes_a_swaption_dearer_and_keeps_parity(kappa, strike):
    sides = qp.Swaption(strike=strike, expiry=3, tenor=5, kind=["payer", "receiver"])
    lower, higher = (qp.price(hull_white(k), sides).value for k in (kappa - 0.01, kappa))
    assert np.all(lower >= higher - 1e-15)
    assert lower[0] - lower[1] == pytest.approx(higher[0] - higher[1], abs=1e-14)


def test_greeks_pass_through_zero():
    up, down = (qp.price(hull_white(kappa), SWAPTIONS).value for kappa in (1e-6, -1e-6))
    for kappa in (0, -1e-12):
        slope = qp.greeks(hull_white(kappa), SWAPTIONS, ["kappa"])["kappa"]
        np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-7)


def test_the_domain():
    assert qp.loads(qp.dumps(hull_white(-0.03))) == hull_white(-0.03)
    with pytest.warns(qp.InputWarning, match="kappa=-3 looks like a percentage"):
        hull_white(-3)
    with pytest.warns(qp.InputWarning, match="reversion.*wrong sign"):
        qp.AffineRates(level=0.03, reversion=[[-0.6, 0.1], [0, -0.1]], sigma=0.01)
    for build in (
        lambda: hull_white(-11),
        lambda: qp.CIR(r0=0.03, kappa=-0.1, theta=0.03, sigma=0.1),
        lambda: replace(VOLS["Heston"], kappa=-0.1),
        lambda: replace(VOLS["SchobelZhu"], kappa=-0.1),
    ):
        with pytest.raises(ValueError, match="kappa"):
            build()


def test_an_explosion_is_refused_by_name():
    rates = hull_white(-0.5)
    stock = qp.Equity(spot=100, vol=BLACK, rates=rates)
    fx = qp.FX(spot=1, vol=BLACK, domestic=hull_white(-0.01), foreign=rates)
    call, few = qp.European(strike=100, expiry=1000), MonteCarlo(paths=256)
    field = qp.RandomField(curve=0.03, kappa=[0.1, -0.5], sigma=0.01, decay=1)
    vasicek = qp.Vasicek(r0=0.03, kappa=-0.5, theta=0.03, sigma=0.01)
    affine = qp.AffineRates(level=0.03, reversion=-0.2, sigma=0.01)
    jobs = [
        ("^kappa=-0.5", lambda: qp.price(rates, qp.Swaption(strike=0.03, expiry=5, tenor=20))),
        ("^kappa=-0.5", lambda: qp.price(field, qp.Cap(strike=0.03, start=1, maturity=30))),
        ("kappa=-0.5", lambda: qp.price(rates, qp.Swaption(strike=0.03, expiry=4, tenor=20), few)),
        ("^rates.kappa", lambda: qp.greeks(stock, call)),
        (
            "^equity.rates.kappa",
            lambda: qp.price(qp.ForeignEquity(equity=stock, fx=fx), call),
        ),
        ("^foreign.kappa", lambda: qp.first_passage(fx, 2, 100)),
        ("^kappa", lambda: qp.simulate(rates, [1000], few)),
        ("^kappa", lambda: qp.simulate(rates, [1], few).bond(1000)),
        ("^kappa.*deviation", lambda: qp.simulate(rates, [20], few)),
        ("^kappa.*deviation", lambda: qp.simulate(field, [5, 20], few)),
        ("^kappa.*discount factor for 20", lambda: vasicek.discount([1, 20, 21])),
        ("^kappa", lambda: vasicek.forward_rate(1000)),
        ("^reversion", lambda: affine.discount(50)),
    ]
    for pattern, job in jobs:
        with pytest.raises(ValueError, match=pattern):
            job()
    assert rates.discount(100) == pytest.approx(np.exp(-3))


def test_a_bond_that_paths_cannot_sample_warns():
    model = qp.Equity(spot=100, vol=BLACK, rates=hull_white(-1, 0.005))
    product = qp.Diversification(expiry=2, maturity=8, asset_weight=-1, bond_weight=100)
    with pytest.warns(qp.AccuracyWarning, match="fat a tail"):
        qp.price(model, product, MonteCarlo(paths=1000, rng=8))


@pytest.mark.parametrize(
    ("start", "bounds", "expected"),
    [
        (0.05, None, 0),
        (0.0, None, 0),
        (0.05, (None, 1), 0),
        (0.05, (-0.02, 1), -0.02),
        (0.05, (-0.2, 1), -0.04),
        (0.05, (-10, 10), -0.04),
        (0.05, (-np.inf, np.inf), -0.04),
        (0.05, (None, 0), -0.04),
        (-0.01, None, -0.04),
        (-0.3, None, -0.04),
        (-0.01, (0, 1), 0),
    ],
)
def test_a_fit_goes_below_zero_only_when_told_to(start, bounds, expected):
    prices = qp.price(hull_white(-0.04), GRID)
    fit = qp.calibrate(
        hull_white(start, 0.01), GRID, prices=prices, free=["kappa", "sigma"],
        bounds=bounds and {"kappa": bounds},
    )  # fmt: skip
    assert fit.success
    assert fit.model.kappa == pytest.approx(expected, abs=1e-6)
    assert ("kappa" in fit.at_bound) == (expected != -0.04)


def test_a_fit_from_a_negative_start_may_end_positive():
    prices = qp.price(hull_white(0.2), GRID)
    fit = qp.calibrate(
        hull_white(-0.1), GRID, prices=prices, free=["kappa", "sigma"], starts=3, rng=1
    )
    assert fit.model.kappa == pytest.approx(0.2)


def test_a_fit_of_a_reversion_matrix_stays_stable_unless_told_otherwise():
    start = qp.AffineRates(level=0.03, reversion=0.05, sigma=0.008)
    prices = qp.price(replace(start, reversion=-0.04), GRID)
    fit = partial(qp.calibrate, start, GRID, prices=prices, free="reversion")
    assert fit().model.reversion == pytest.approx(0, abs=1e-4)
    assert fit().model.reversion >= 0
    assert fit(bounds={"reversion": (-0.1, 1)}).model.reversion == pytest.approx(-0.04)
