"""Black's deltas, solved for the log of the strike over the forward.

With s the total vol, w = 1 for a call and -1 for a put, and x that log, a forward delta has the
size N(w d1), or exp(x) N(w d2) once the premium is taken off; d1 = -x / s + s / 2 and d2 = d1 - s.
See Reiswich and Wystup, "A Guide to FX Options Quoting Conventions".
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.floors import ROUNDING, SMALL

_MAX_STEPS = 100  # at a call's largest delta the root is double, and a step only halves the gap
_SETTLED = 1e-14  # a relative Newton step after which only rounding is left


def plain_moneyness(size: Array, sign: Array, sd: Array) -> Array:
    """Return x, given the size of a forward delta, below 1."""
    from scipy.special import ndtri

    return sd * (0.5 * sd - sign * ndtri(size))


def largest_adjusted_delta(sd: Array) -> Array:
    """Return the peak of a call's premium-adjusted forward delta over the strikes."""
    sd = np.maximum(sd, ROUNDING)
    return np.exp(_log_adjusted_size(_peak(sd), sd))


def adjusted_moneyness(size: Array, sign: Array, sd: Array) -> Array:
    """Return x, given the size of a premium-adjusted forward delta that some strike has.

    A call has two such strikes, and the market means the higher. The log of the size is concave
    in z = w d2, so Newton's method climbs to that root from any z below it, without overshooting.
    """
    from scipy.special import log_ndtr, ndtri

    sd = np.maximum(sd, ROUNDING)
    target, tilt = np.log(size), sign * sd
    highest = np.where(sign > 0.0, _peak(sd), np.inf)

    def newton(z: Array) -> Array:
        slope = np.maximum(_mills(z) - tilt, SMALL)
        return np.minimum(z + (target - _log_adjusted_size(z, tilt)) / slope, highest)

    # A call starts at the strike of the plain delta. A put may start anywhere, as any step of a
    # concave function ends below its root.
    start = np.where(sign > 0.0, ndtri(np.minimum(size, 1.0)) - sd, newton(np.zeros(sd.shape)))
    return target - log_ndtr(_climbed(newton, np.minimum(start, highest)))


def _log_adjusted_size(z: Array, tilt: Array) -> Array:
    """Return log(exp(x) N(z)), where z = w d2 and the tilt is w s."""
    from scipy.special import log_ndtr

    return log_ndtr(z) - tilt * (z + 0.5 * tilt)


def _mills(z: Array) -> Array:
    """Return the inverse Mills ratio, N'(z) / N(z)."""
    from scipy.special import erfcx

    return np.sqrt(2.0 / np.pi) / erfcx(-z / np.sqrt(2.0))


def _peak(sd: Array) -> Array:
    """Return the d2 of a call's largest premium-adjusted delta, where the Mills ratio is s."""

    def newton(minus_d2: Array) -> Array:
        ratio = _mills(-minus_d2)
        return minus_d2 + np.log(sd / ratio) / (ratio - minus_d2)

    # The log of the ratio is concave in -d2, and below log s at this start.
    return -_climbed(newton, -np.sqrt(2.0 * np.maximum(-np.log(sd), 0.0)))


def _climbed(newton: Callable[[Array], Array], z: Array) -> Array:
    """Repeat steps that only rise, until none does by more than rounding."""
    for _ in range(_MAX_STEPS):
        z, before = np.maximum(newton(z), z), z
        if (z - before <= _SETTLED * (1.0 + abs(z))).all():
            break
    return z
