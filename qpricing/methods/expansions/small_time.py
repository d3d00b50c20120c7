"""Heston's implied variance at short expiries."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing.models.square_root import SquareRoot


def small_time_variance(heston: SquareRoot, x: Array, t: Array) -> tuple[Array, Array]:
    """Return the implied variance at x = log(strike / spot), and its derivative in x.

    Forde, Jacquier and Lee, "The small-time smile and term structure of implied volatility under
    the Heston model", Corollary 4.3: the limiting volatility and the term in t are quadratics.
    """
    v0, kappa, theta, sigma, rho = heston
    kappa_theta = kappa * theta
    ratio = sigma / v0
    rho2 = rho * rho

    # The limiting volatility, over the root of v0.
    skew = 0.25 * rho * ratio
    smile = (2.0 - 5.0 * rho2) * ratio**2 / 48.0
    limit = 1.0 + x * (skew + x * smile)

    # The term in t is a0 + a1 x + a2 x^2.
    a0 = 0.5 * rho * sigma * v0 - sigma**2 * (4.0 - rho2) / 24.0 + kappa_theta - kappa * v0
    a0 *= 0.5
    a1 = sigma**2 * (1.0 - rho2) + rho * sigma * v0 - 2.0 * (kappa_theta + kappa * v0)
    a1 = skew * a1 / 6.0
    a2 = (176.0 - rho2 * (712.0 - 521.0 * rho2)) * sigma**2 + 40.0 * sigma * rho * rho2 * v0
    a2 += 80.0 * ((13.0 * rho2 - 6.0) * kappa_theta - kappa * rho2 * v0)
    a2 *= ratio**2 / 7680.0

    # The square keeps the limit's sign, so that a negative volatility shows in the variance.
    variance = v0 * limit * abs(limit) + t * (a0 + x * (a1 + x * a2))
    slope = 2.0 * v0 * abs(limit) * (skew + 2.0 * x * smile) + t * (a1 + 2.0 * x * a2)
    return variance, slope
