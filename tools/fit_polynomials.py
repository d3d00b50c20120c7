"""Print the coefficients in the kernels' ``vmath.pxd``, ``andersen.pxd`` and ``implied.pyx``.

Those of the first are Chebyshev interpolants computed in 60 digits. The lowest power comes first.
"""

from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy.special import erfcx

mp.mp.dps = 60


def show(name: str, function: Callable[[Any], Any], low: Any, high: Any, terms: int) -> None:
    """Fit ``function`` on [low, high] and print the coefficients and the error."""
    coefficients, error = mp.chebyfit(function, [low, high], terms, error=True)
    print(name, "error", mp.nstr(error, 3))
    print("   ", ", ".join(repr(float(c)) for c in reversed(coefficients)))


def scaled_mills(u: Any) -> Any:
    """Return (x + 5) N(-x) / n(x) at u = (x - 5) / (x + 5)."""
    if u >= 1:
        return mp.mpf(1)
    x = 5 * (1 + u) / (1 - u)
    return (x + 5) * mp.ncdf(-x) / mp.npdf(x)


def show_tail_ratio(low: float, high: float, degree: int) -> None:
    """Fit N(-x) exp(x^2 / 2) by a ratio of polynomials, at Chebyshev's points in 1 / (x + 4)."""
    count, near, far = 2 * degree + 2, 1 / mp.mpf(low + 4), 1 / mp.mpf(high + 4)
    cosines = (mp.cos(mp.pi * (k + 0.5) / count) for k in range(count))
    points = [2 / (near + far + (near - far) * cosine) - 4 for cosine in cosines]
    rows, sides = [], []
    for x in points:
        value, powers = mp.ncdf(-x) * mp.exp(x * x / 2), [x**j for j in range(degree + 1)]
        rows.append(powers + [-value * power for power in powers])
        sides.append(value * x ** (degree + 1))
    solved = [repr(float(c)) for c in mp.lu_solve(mp.matrix(rows), mp.matrix(sides))]
    print("tail, numerator\n   ", ", ".join(solved[: degree + 1]))
    print("tail, denominator\n   ", ", ".join([*solved[degree + 1 :], "1.0"]))


def show_implied_guess(terms: tuple[int, ...] = (6, 6, 5, 4), rounds: int = 40) -> None:
    """Fit the P(u, v) of ``_guess`` in implied.pyx, by Lawson's reweighted least squares.

    ``terms`` counts the powers of u that go with each power of v. The fit is tight for a
    deviation up to 3 and a strike up to 8 deviations out, and loose beyond.
    """
    out, sd = np.meshgrid(40 * np.linspace(1e-3, 1, 300) ** 3, 8 * np.linspace(0.02, 1, 80) ** 2)
    left, right = (erfcx((out + side * sd / 2) / np.sqrt(2)) for side in (-1, 1))
    log_share = np.log((left - right) / 2) - (out - sd / 2) ** 2 / 2
    fitted = log_share < np.log(0.85)
    out, sd, log_share = out[fitted], sd[fitted], log_share[fitted]
    distance = out * sd
    log_term = np.logaddexp(0, np.log(distance / np.sqrt(2 * np.pi)) + distance / 2 - log_share)
    u, v = 2 / (2 + log_term), (distance / log_term) ** 2
    powers = [u**i * v**j for j, count in enumerate(terms) for i in range(count)]
    design = np.transpose(powers * (u * sd**2 / v))  # times the coefficients, it should be 1
    tight = (sd <= 3) & (out <= 8)
    care, weights = np.where(tight, 1.0, 0.02), np.ones(len(u))
    for _ in range(rounds):
        scale = care * np.sqrt(weights / weights.mean())
        coefficients = np.linalg.lstsq(design * scale[:, None], scale, rcond=None)[0]
        errors = abs(design @ coefficients - 1) / 2
        weights *= care * errors
    print(f"implied guess error {errors[tight].max():.2g}, and {errors.max():.2g} beyond")
    for row in np.split(coefficients, np.cumsum(terms)[:-1]):
        print("   ", ", ".join(f"{c:.7f}" for c in row))


if __name__ == "__main__":
    tiny, half = mp.mpf("1e-15"), mp.log(2) / 2
    quarter = (mp.pi / 4) ** 2
    show("expm1", lambda r: (mp.expm1(r) - r) / r**2, -half, half + tiny, 11)
    show("log", lambda w: (2 * mp.atanh(mp.sqrt(w)) / mp.sqrt(w) - 2) / w, tiny, 0.0295, 7)
    show("sin", lambda w: (mp.sinc(mp.sqrt(w)) - 1) / w, tiny, quarter, 6)
    show("cos", lambda w: (mp.cos(mp.sqrt(w)) - 1 + w / 2) / w**2, tiny, quarter, 6)
    show("atan", lambda w: (mp.atan(mp.sqrt(w)) / mp.sqrt(w) - 1) / w, tiny, 0.1716, 11)
    show("mills", scaled_mills, -1.5, 1, 27)
    show_tail_ratio(-0.85, 8.0, 7)
    show_implied_guess()
