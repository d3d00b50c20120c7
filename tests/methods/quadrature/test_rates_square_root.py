"""Options on bonds under unspanned volatility and under CIR."""

import mpmath
import numpy as np
import pytest
from helpers import assert_mean, assert_within_errors, heston
from rates_twins import put_by_joint_density, riccati_logs

import qpricing as qp
from qpricing._kernels.transforms.unspanned import log_transform
from qpricing.methods import COS, FRFT, MonteCarlo, Quadrature

TWO_FACTORS = qp.UnspannedVol(
    curve=0.03,
    kappa=[0.05, 0.8],
    sigma=[0.01, 0.015],
    variance=[heston(1.0, 0.5, 1.2, 1.5, -0.6), heston(0.5, 2.0, 1.0, 1.0, 0.7)],
)


def closed_form_transform(factor, expiry, p, q):
    """D = -2 u' / (eta^2 u), where u is a Bessel function of exp(-beta t), or else Kummer's."""
    beta, delta, v0, kappa, theta, eta, rho = map(mpmath.mpf, factor)
    force = eta**2 * (p * p - q) / (2 * beta) ** 2
    b = 1 - (kappa + rho * eta * delta / beta) / beta
    if rho:
        lean = rho * eta * (p - delta / beta) / beta
        m = -mpmath.sqrt(lean**2 - 4 * force)
        h = (lean - m) / 2
        a = -b * h / m
        basis = [
            lambda s: mpmath.exp(h * s) * mpmath.hyp1f1(a, b, m * s),
            lambda s: mpmath.exp(h * s) * s ** (1 - b) * mpmath.hyp1f1(a - b + 1, 2 - b, m * s),
        ]
    else:
        nu, scale = (1 - b) / 2, mpmath.sqrt(force)
        basis = [lambda s, n=n: s**nu * mpmath.besselj(n, scale * s) for n in (nu, -nu)]

    slopes = [mpmath.diff(f, 1) for f in basis]

    def u(s):
        return slopes[1] * basis[0](s) - slopes[0] * basis[1](s)

    end = mpmath.exp(-beta * expiry)
    d = 2 * beta * end * mpmath.diff(u, end) / (eta**2 * u(end))
    return mpmath.exp(v0 * d) * (u(end) / u(mpmath.mpf(1))) ** (-2 * kappa * theta / eta**2)


@pytest.mark.parametrize("rho", [0.0, -0.6, 0.9])
@pytest.mark.parametrize("z", [2.5, 0.5 + 3j, 0.5 + 40j, 200j])
def test_the_transform_against_bessel_and_kummer_forms(rho, z):
    factor, b = [0.3, 0.02, 0.8, 0.5, 1.0, 1.0, rho], 0.05  # 2 kappa theta / eta^2 is whole
    line = np.array([[b, b * b]])
    ours = log_transform(np.array([factor]), 3.0, 32, line, np.zeros((1, 1, 2)), np.array([z]))
    with mpmath.workdps(40):
        expected = complex(
            closed_form_transform(factor, 3, z * mpmath.mpf(b), z * mpmath.mpf(b) ** 2)
        )
    assert np.exp(ours[0, 0]) == pytest.approx(expected, rel=1e-10)
    assert np.exp(riccati_logs(factor, 3.0, z * b, z * b * b)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("rho", "strike"), [(-0.6, 0.02), (0.5, 0.04)])
def test_swaptions_against_the_exact_boundary(rho, strike):
    model = qp.UnspannedVol(
        curve=0.03, kappa=0.08, sigma=0.015, variance=heston(1, 1.5, 1, 0.6, rho)
    )
    payer = qp.Swaption(strike=strike, expiry=4, tenor=20)
    result = qp.price(model, payer)
    assert abs(result.value - put_by_joint_density(model, payer)) <= result.error


def test_the_curvature_term_recovers_two_gaussian_factors():
    terms = {"curve": 0.03, "kappa": [0.03, 0.4], "sigma": [0.012, 0.02]}
    swaptions = qp.Swaption(strike=[-0.01, 0.03, 0.06], expiry=5, tenor=20)
    model = qp.UnspannedVol(variance=heston(1, 1, 1, 0, 0), **terms)
    with pytest.warns(qp.AccuracyWarning):  # the next term is estimated at 2e-10
        result = qp.price(model, swaptions, Quadrature(tol=2e-11))
    exact = qp.price(qp.GaussianRates(**terms), swaptions, Quadrature(tol=1e-13)).value
    assert np.all(abs(result.value - exact) <= np.minimum(result.error, Quadrature().tol))


@pytest.mark.parametrize(
    "model",
    [
        TWO_FACTORS,
        qp.UnspannedVol(curve=-0.01, kappa=0, sigma=0.02, variance=heston(0.3, 0, 0, 2, 0.9)),
        qp.CIR(r0=0.03, kappa=0.2, theta=0.02, sigma=0.3),
        qp.RandomField(curve=0.03, kappa=0.1, sigma=0.05, decay=0.5),
    ],
    ids=["two_factors", "absorbed", "cir", "field"],
)
def test_fourier_methods_agree_with_quadrature(model):
    forward = model.discount(5) / model.discount(2)
    options = qp.ZeroBondOption(
        strike=forward * np.array([0.8, 1, 1.03, 1.2]), expiry=2, maturity=5
    )
    exact = qp.price(model, options, Quadrature(tol=1e-11))
    for method in (COS(tol=1e-10), FRFT()):
        result = qp.price(model, options, method)
        assert np.all(abs(result.value - exact.value) <= result.error + exact.error), method


def test_unspanned_paths():
    swaptions = qp.Swaption(strike=[0.01, 0.03, 0.05], expiry=2, tenor=10)
    simulated = qp.price(TWO_FACTORS, swaptions, MonteCarlo(paths=100_000, rng=1))
    assert_within_errors(simulated, qp.price(TWO_FACTORS, swaptions).value)
    paths = qp.simulate(TWO_FACTORS, [1, 3], MonteCarlo(paths=20_000, rng=1))
    assert_mean(paths.discount * paths.bond(20), TWO_FACTORS.discount(20))
    assert_mean(paths["variance_1"], 1.0 - 0.5 * np.exp(-2.0 * paths.times))


def test_flows_with_several_boundaries_are_left_to_other_methods():
    option = qp.CouponBondOption(strike=1, expiry=1, times=[5, 10], amounts=[3, -2])
    for model in (TWO_FACTORS, qp.CIR(r0=0.03, kappa=0.2, theta=0.02, sigma=0.1)):
        assert qp.methods_for(model, option)[0] == MonteCarlo()
