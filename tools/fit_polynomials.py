"""Print the coefficients used in the kernels' ``vmath.pxd`` and ``andersen.pxd``.

Each is a Chebyshev interpolant computed in 60 digits; lowest power first.
"""

from collections.abc import Callable
from typing import Any

import mpmath as mp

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
