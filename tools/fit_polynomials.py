"""Print the polynomial coefficients used in ``qpricing/_kernels/maths/vmath.pxd``.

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


if __name__ == "__main__":
    tiny, half = mp.mpf("1e-15"), mp.log(2) / 2
    quarter = (mp.pi / 4) ** 2
    show("expm1", lambda r: (mp.expm1(r) - r) / r**2, -half, half + tiny, 11)
    show("log", lambda w: (2 * mp.atanh(mp.sqrt(w)) / mp.sqrt(w) - 2) / w, tiny, 0.0295, 7)
    show("sin", lambda w: (mp.sinc(mp.sqrt(w)) - 1) / w, tiny, quarter, 6)
    show("cos", lambda w: (mp.cos(mp.sqrt(w)) - 1 + w / 2) / w**2, tiny, quarter, 6)
    show("atan", lambda w: (mp.atan(mp.sqrt(w)) / mp.sqrt(w) - 1) / w, tiny, 0.1716, 11)
    show("mills", scaled_mills, -1.5, 1, 27)
