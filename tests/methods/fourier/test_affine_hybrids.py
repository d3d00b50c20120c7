"""Schobel-Zhu, H2 and forward starts, against the ODEs under the risk-neutral measure."""

import numpy as np
import pytest
from helpers import assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import qpricing as qp
from qpricing.methods import COS, ClosedForm, MonteCarlo

VASICEK = qp.Vasicek(r0=0.02, kappa=0.15, theta=0.04, sigma=0.025)
SCHOBEL_ZHU = qp.SchobelZhu(vol0=0.25, kappa=0.5, theta=0.15, sigma=0.2, rho=-0.4)
HESTON = heston(0.05, 0.8, 0.07, 0.4, -0.4)
CIR = qp.CIR(r0=0.03, kappa=0.3, theta=0.05, sigma=0.2)
MONEYNESS = np.array([0.6, 1.0, 1.5])


def slopes(model, z, c, d, e):
    """The derivatives of A, C, D and E in exp(A + z x + C r + D v + E sqrt v)."""
    vol, rates = model.vol, model.rates
    eta, tie = rates.sigma, model.rho_vol_rate * rates.sigma
    da, dc = rates.kappa * rates.theta * c, z - 1 - rates.kappa * c
    if isinstance(rates, qp.CIR):
        dc = dc + (eta * c) ** 2 / 2
    else:
        da = da + (eta * c) ** 2 / 2
    speed = vol.kappa - vol.rho * vol.sigma * z
    if isinstance(vol, qp.Heston):
        dd = z * (z - 1) / 2 - speed * d + (vol.sigma * d) ** 2 / 2
        return da + vol.kappa * vol.theta * d, dc, dd, 0 * e
    level = vol.kappa * vol.theta + tie * vol.sigma * c
    dd = z * (z - 1) / 2 - 2 * speed * d + 2 * (vol.sigma * d) ** 2
    de = model.rho_spot_rate * eta * z * c + 2 * level * d - (speed - 2 * vol.sigma**2 * d) * e
    return da + level * e + vol.sigma**2 * (d + e**2 / 2), dc, dd, de


def twin(model, start, expiry):
    """Forward-start calls and puts on a spot of 1, by Lewis's integral of the ODEs' solution."""
    u = 0.1 * np.arange(900)
    z = np.append(0.5 + 1j * u, 0.0)
    state = np.zeros(4 * len(z), complex)
    for power, length in ((z, expiry - start), (1.0, start)):
        if length:
            state = solve_ivp(
                lambda _, y, p=power: np.concatenate(slopes(model, p, *y.reshape(4, -1)[1:])),
                (0, length), state, "DOP853", rtol=1e-11, atol=1e-12,
            ).y[:, -1]  # fmt: skip
    a, c, d, e = state.reshape(4, -1)
    root = model.vol.vol0 if isinstance(model.vol, qp.SchobelZhu) else model.vol.v0**0.5
    transform = np.exp(a + c * model.rates.r0 + d * root**2 + e * root)
    terms = (transform[:-1] * MONEYNESS[:, None] ** (0.5 - 1j * u)).real / (u**2 + 0.25)
    capped = 0.1 / np.pi * (terms.sum(axis=1) - terms[:, 0] / 2)
    capped -= (1 + MONEYNESS * transform[-1].real) / np.expm1(10 * np.pi)  # the rule's aliasing
    return np.array([1 - capped, MONEYNESS * transform[-1].real - capped])


@pytest.mark.parametrize(
    ("vol", "rates", "rho"),
    [
        (SCHOBEL_ZHU, VASICEK, (0.5, 0.3)),
        (qp.SchobelZhu(vol0=0.3, kappa=0.1, theta=0.3, sigma=0.3, rho=0.6), VASICEK, (-0.4, -0.5)),
        (qp.SchobelZhu(vol0=0.1, kappa=6, theta=0.3, sigma=0.4, rho=-0.7), VASICEK, (0.5, 0)),
        (HESTON, VASICEK, (0, 0)),
        (HESTON, CIR, (0, 0)),
    ],
)
def test_transforms_match_the_odes(vol, rates, rho):
    model = qp.Equity(spot=1, vol=vol, rates=rates, rho_spot_rate=rho[0], rho_vol_rate=rho[1])
    kind = [["call"], ["put"]]
    for start in (0, 3):
        options = qp.ForwardStart(moneyness=MONEYNESS, start=start, expiry=8, kind=kind)
        result, expected = qp.price(model, options), twin(model, start, 8)
        assert isinstance(result.method, COS)
        assert not result.approximate
        assert np.all(np.abs(result.value - expected) <= result.error + 1e-10)
        if not start and rates is VASICEK:
            value = qp.price(model, qp.European(strike=MONEYNESS, expiry=8, kind=kind)).value
            np.testing.assert_allclose(value, expected, atol=1e-8)


@pytest.mark.parametrize("vol", [SCHOBEL_ZHU, qp.BlackScholes(sigma=0.2)])
def test_fx_with_a_full_correlation_matrix_matches_simulation(vol):
    model = qp.FX(
        spot=1.3,
        vol=vol,
        domestic=qp.GaussianRates(curve=0.03, kappa=[0.1, 1], sigma=0.02, correlation=0.3),
        foreign=qp.HullWhite(curve=0.01, kappa=0.3, sigma=0.04),
        rho_spot_domestic=[0.4, 0.1],
        rho_spot_foreign=-0.3,
        rho_vol_domestic=0.3,
        rho_vol_foreign=0.4,
        rho_domestic_foreign=0.3,
    )
    for product in (
        qp.European(strike=1.3 * MONEYNESS, expiry=4),
        qp.Digital(strike=1.3 * MONEYNESS, expiry=4, kind="put"),
        qp.ForwardStart(moneyness=MONEYNESS, start=[[1], [3]], expiry=5, kind="put"),
    ):
        simulated = qp.price(model, product, MonteCarlo(paths=30_000, steps_per_year=16, rng=1))
        assert_within_errors(simulated, qp.price(model, product).value)


def test_schobel_zhu_collapses_to_black_scholes_and_to_heston():
    rates = {"rates": VASICEK, "rho_spot_rate": 0.4}
    still = qp.SchobelZhu(vol0=0.2, kappa=1, theta=0.2, sigma=0, rho=-0.4)
    level = qp.SchobelZhu(vol0=0.2, kappa=0.5, theta=0, sigma=0.2, rho=-0.4)
    pairs = [
        (still, qp.BlackScholes(sigma=0.2), rates),
        (level, heston(0.04, 1.0, 0.04, 0.4, -0.4), {"rates": VASICEK}),
    ]
    for product in (
        qp.European(strike=MONEYNESS, expiry=[[0], [0.01], [20]]),
        qp.ForwardStart(moneyness=MONEYNESS, start=[[0], [2], [5]], expiry=5),
    ):
        for *vols, rest in pairs:
            a, b = (qp.price(qp.Equity(spot=1, vol=x, **rest), product).value for x in vols)
            np.testing.assert_allclose(a, b, atol=1e-8)


def test_forward_start_is_black_on_the_later_variance():
    sigma = qp.Piecewise(times=[1, 2], values=[0.5, 0.2])
    model = qp.Equity(spot=80, vol=qp.BlackScholes(sigma=sigma), rates=0.03, dividend=0.01)
    options = qp.ForwardStart(moneyness=MONEYNESS, start=1, expiry=3)
    expected = 80 * np.exp(-0.07) * qp.black.price(np.exp(0.04), MONEYNESS, 2, 0.2)
    for method in (ClosedForm(), COS()):
        np.testing.assert_allclose(qp.price(model, options, method).value, expected, atol=1e-6)
    np.testing.assert_allclose(qp.implied_vol(model, options, expected), 0.2, rtol=1e-10)


def test_forward_start_falls_back_on_simulation_and_checks_its_dates():
    model = qp.Equity(spot=1, vol=HESTON, rates=VASICEK, rho_spot_rate=0.3)
    assert qp.methods_for(model, qp.ForwardStart(moneyness=1, start=1, expiry=2)) == [MonteCarlo()]
    with pytest.raises(ValueError, match="start must not be after expiry"):
        qp.ForwardStart(moneyness=1, start=[1, 3], expiry=2)


def test_h2_warns_when_the_variance_of_the_root_falls():
    vol = heston(0.3, 1.0, 0.04, 0.6, -0.4)
    model = qp.Equity(spot=1, vol=vol, rates=VASICEK, rho_spot_rate=0.3)
    calls = qp.European(strike=MONEYNESS, expiry=5)
    with pytest.warns(qp.AccuracyWarning, match="weighted"):
        result = qp.price(model, calls, COS(approximation="h2"))
    assert result.approximate
    np.testing.assert_allclose(result.value, qp.price(model, calls).value, atol=3e-3)


@given(
    vol0=st.floats(0, 0.6),
    kappa=st.floats(0, 5),
    theta=st.floats(0.05, 0.5),
    sigma=st.floats(0, 0.5),
    rho=st.floats(-0.8, 0.8),
    link=st.floats(-0.55, 0.55),
    expiry=st.floats(0.01, 20),
)
def test_schobel_zhu_prices_are_free_of_arbitrage(vol0, kappa, theta, sigma, rho, link, expiry):
    vol = qp.SchobelZhu(vol0=vol0, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
    model = qp.Equity(spot=1, vol=vol, rates=VASICEK, rho_spot_rate=link)
    strikes = np.linspace(0, 3, 13)
    options = qp.European(strike=strikes, expiry=expiry, kind=[["call"], ["put"]])
    calls, puts = qp.price(model, options).value
    np.testing.assert_allclose(calls - puts, 1 - strikes * model.discount(expiry), atol=1e-12)
    assert np.all(np.diff(calls) <= 2e-8)
    assert np.all(np.diff(calls, 2) >= -4e-8)
    assert np.all((calls >= 0) & (calls <= 1 + 1e-12))
