"""Swaptions that are settled in cash, against a direct integral over the model's one factor."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import qpricing as qp


def direct(law, bonds, discount, strike, sign):
    """``bonds`` gives the annual bonds at expiry, in a state with that law."""

    def rate(x):
        return (1 - bonds(x)[-1]) / bonds(x).sum()

    def paid(x):
        annuity = ((1 + rate(x)) ** -np.arange(1.0, len(bonds(x)) + 1)).sum()
        return max(sign * (rate(x) - strike), 0) * annuity * law.pdf(x)

    low, high = law.ppf(1e-17), law.isf(1e-17)
    kink = optimize.brentq(lambda x: rate(x) - strike, low, high, xtol=1e-15)
    return discount * integrate.quad(paid, low, high, points=[kink], epsabs=1e-14, epsrel=1e-13)[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("kappa", "expiry", "tenor", "strike"),
    [(0.03, 5, 10, 0.03), (0.1, 0.25, 2, 0.022), (0.04, 10, 30, 0.005), (-0.02, 2, 5, 0.06)],
)
def test_hull_white(kappa, expiry, tenor, strike, sign):
    model = qp.HullWhite(curve=0.025, kappa=kappa, sigma=0.01)
    years = np.arange(1, tenor + 1)
    deviation = 0.01 * np.sqrt(-np.expm1(-2 * kappa * expiry) / (2 * kappa))
    loads = deviation * -np.expm1(-kappa * years) / kappa

    def bonds(x):
        return np.exp(-0.025 * years - loads * x - loads**2 / 2)

    expected = direct(stats.norm(), bonds, model.discount(expiry), strike, sign)
    terms = {"strike": strike, "expiry": expiry, "tenor": tenor}
    kind = "payer" if sign > 0 else "receiver"
    both = qp.price(model, qp.Swaption(**terms, kind=kind, settlement=["cash", "physical"]))
    assert abs(both.value[0] - expected) <= both.error[0] < 2e-9
    assert both.value[1] == pytest.approx(qp.price(model, qp.Swaption(**terms, kind=kind)).value)


@pytest.mark.parametrize("sign", [1, -1])
def test_cir(sign):
    """Under the measure of the bond to T = 3 the rate is a scaled non-central chi-square."""
    r0, kappa, theta, sigma = 0.02, 0.4, 0.03, 0.08
    h = np.sqrt(kappa**2 + 2 * sigma**2)
    rho, psi = 2 * h / (sigma**2 * np.expm1(3 * h)), (kappa + h) / sigma**2
    centrality = 2 * rho**2 * r0 * np.exp(3 * h) / (rho + psi)
    law = stats.ncx2(4 * kappa * theta / sigma**2, centrality, scale=0.5 / (rho + psi))

    def bonds(r):
        return qp.CIR(r0=r, kappa=kappa, theta=theta, sigma=sigma).discount(np.arange(1, 6))

    model = qp.CIR(r0=r0, kappa=kappa, theta=theta, sigma=sigma)
    kind = "payer" if sign > 0 else "receiver"
    found = qp.price(
        model, qp.Swaption(strike=0.03, expiry=3, tenor=5, kind=kind, settlement="cash")
    )
    assert (
        abs(found.value - direct(law, bonds, model.discount(3), 0.03, sign)) <= found.error < 1e-9
    )


def test_on_a_flat_annual_curve_without_volatility_cash_is_physical():
    options = qp.Swaption(strike=0.01, expiry=2, tenor=7, settlement=["cash", "physical"])
    cash, physical = qp.price(0.03, options).value
    assert cash == pytest.approx(physical, abs=1e-15)
