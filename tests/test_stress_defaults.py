"""The approximate defaults against the true model, on random desk-like markets."""

import warnings

import numpy as np
import pytest

import qpricing as qp
from qpricing.methods import COS, ControlledMonteCarlo

DEVIATIONS = np.linspace(-2, 2, 9)
BASIS_POINT = 1e-4


class Desk:
    """Heston with a vol-of-vol to 1.5 and rate correlations of -0.5 to 0.6, for 2 to 30 years."""

    def __init__(self, family, seed):
        self.rng = np.random.default_rng([seed, *family.encode()])
        self.between = self.rng.uniform
        self.family, self.expiry = family, float(self.rng.integers(2, 31))
        self.level = self.between(0.1, 0.3) ** 2

    def spread(self, low, high):
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def sometimes(self, value, otherwise):
        return value if self.rng.random() < 0.4 else otherwise

    def rates(self, family):
        between, spread = self.between, self.spread
        if family == "Gaussian":
            curve, sigma = between(0, 0.05), between(0.004, 0.015)
            return qp.HullWhite(curve=curve, kappa=spread(0.01, 0.2), sigma=sigma)
        if family == "CIR":
            levels = {"r0": between(0.01, 0.05), "theta": between(0.02, 0.05)}
            return qp.CIR(kappa=spread(0.1, 0.8), sigma=between(0.03, 0.15), **levels)
        variance = qp.Heston(v0=1, kappa=spread(0.3, 1.5), theta=1, sigma=between(0.1, 1), rho=0)
        return qp.LiborMarket(
            curve=between(0.01, 0.05), times=np.arange(self.expiry) + 1, sigma=between(0.1, 0.35),
            skew=between(0, 1), correlation=between(0.6, 0.98),
            variance=self.sometimes(variance, None),
        )  # fmt: skip

    def any_model(self):
        between = self.between
        vol = qp.Heston(
            v0=self.level * self.spread(0.6, 1.6), kappa=self.spread(0.2, 3), theta=self.level,
            sigma=between(0.2, 1.5), rho=between(-0.9, 0.1),
        )  # fmt: skip
        rates, (first, second) = self.rates(self.family), between(-0.5, 0.6, 2)
        third, fourth = (self.sometimes(between(-0.3, 0.3), 0) for _ in range(2))
        if self.family == "CIR" or self.sometimes(False, True):
            return qp.Equity(spot=1, vol=vol, rates=rates, rho_spot_rate=first, rho_vol_rate=third)
        foreign = self.rates(self.sometimes("Gaussian", self.family))
        return qp.FX(
            spot=1, vol=vol, domestic=rates, foreign=foreign,
            rho_spot_domestic=first, rho_spot_foreign=second, rho_vol_domestic=third,
            rho_vol_foreign=fourth, rho_domestic_foreign=between(0, 0.6),
        )  # fmt: skip

    def job(self):
        while True:
            try:
                model = self.any_model()
                break
            except ValueError as error:
                assert "semidefinite" in str(error)
        strikes = model.forward(self.expiry) * np.exp(
            DEVIATIONS * np.sqrt(self.level * self.expiry)
        )
        kinds = np.where(DEVIATIONS < 0, "put", "call")
        return model, qp.European(strike=strikes, expiry=self.expiry, kind=kinds)


def true_prices(family, model, options, paths):
    """Return the model's own prices, and how far off those may be."""
    if family == "Gaussian":
        with warnings.catch_warnings(action="ignore", category=qp.AccuracyWarning):
            result = qp.price(model, options, COS(approximation="exact", tol=1e-9))
        return result.value, result.error
    steps = 32 if family == "CIR" else 8
    result = qp.price(
        model, options, ControlledMonteCarlo(paths=paths, steps_per_year=steps, rng=1)
    )
    return result.value, 2 * result.error


def per_basis_point(model, options, prices):
    vols = qp.implied_vol(model, options, prices)
    terms = model.forward(options.expiry), options.strike, options.expiry
    shifted = qp.black.price(
        *terms, vols + BASIS_POINT, options.kind, model.discount(options.expiry)
    )
    return shifted - prices


@pytest.mark.parametrize(
    ("family", "quick", "long", "most_warned"),
    [("Gaussian", 60, 1000, 0.1), ("CIR", 5, 100, 0.25), ("Libor", 4, 100, 0.25)],
)
def test_approximate_defaults(family, quick, long, most_warned, thorough):
    gaps, claims, biases, warned, moved = [], [], [], [], []
    for seed in range(long if thorough else quick):
        model, options = Desk(family, seed).job()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", qp.AccuracyWarning)
            result = qp.price(model, options)
        true, doubt = true_prices(family, model, options, 2**18 if thorough else 2**14)
        unit = per_basis_point(model, options, np.maximum(true, doubt))
        gaps.append(np.maximum(abs(result.value - true) - doubt, 0) / unit)
        claims.append((result.bias + result.error) / unit)
        biases.append(result.bias / unit)
        warned.append(bool(caught))
        moved.append(result.method != COS(approximation="weighted"))
    covered, silent = np.less_equal(gaps, claims), np.array(gaps)[np.logical_not(warned)]
    print(
        f"\n{family}: of {len(moved)} models {np.mean(moved):.0%} move and {np.mean(warned):.1%} "
        f"warn; bias + error covers {covered.mean():.1%}; median bias {np.median(biases):.2f} bp; "
        f"worst unwarned gap {silent.max():.1f} bp"
    )
    assert covered.mean() >= 0.95
    assert np.median(biases) <= 3
    assert silent.max() <= 15
    assert np.mean(warned) <= most_warned


def test_the_bias_of_digitals(thorough):
    covered = []
    for seed in range(400 if thorough else 30):
        model, options = Desk("Gaussian", seed).job()
        digitals = qp.Digital(strike=options.strike, expiry=options.expiry, kind=options.kind)
        with warnings.catch_warnings(action="ignore", category=qp.AccuracyWarning):
            result = qp.price(model, digitals, COS(approximation="weighted"))
        true, doubt = true_prices("Gaussian", model, digitals, None)
        covered.append(abs(result.value - true) - doubt <= result.bias + result.error)
    print(f"\nDigitals: bias + error covers {np.mean(covered):.1%}")
    assert np.mean(covered) >= 0.95
