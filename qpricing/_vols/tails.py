"""Black's and Bachelier's time values in logarithms, for those that a float cannot hold.

With x and y the distances of the strike in deviations under the two measures, a time value is a
multiple of n(x) (M(x) - M(y)), and far out Mills's ratio M(x) is 1 / x - 1 / x^3. Bachelier's is
the case x = y.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.options import formulas
from qpricing._vols.terms import Terms

_FAR = 30.0  # deviations, from which the series gives a vol to 1e-8
_ROUNDS = 4  # of the fixed point for x; each gains two digits
_LOG_ROOT_2PI = 0.5 * np.log(2.0 * np.pi)


def _log_prefactor(x: Array, y: Array, sd: Array) -> Array:
    """The log of the time value's factor of exp(-x^2 / 2)."""
    correction = (1.0 + x / y + (x / y) ** 2) / x**2
    return np.log(sd / (x * y)) + np.log1p(-correction) - _LOG_ROOT_2PI


def log_black(forward: Array, strike: Array, sd: Array) -> Array:
    """Return the log of Black's undiscounted time value."""
    plain = formulas.prices("black", forward, strike, sd, np.where(strike >= forward, 1.0, -1.0))
    with np.errstate(all="ignore"):  # no deviation, or no strike, leaves no time value
        x = abs(np.log(forward / strike)) / sd - 0.5 * sd
        far = np.log(np.minimum(forward, strike)) + _log_prefactor(x, x + sd, sd) - 0.5 * x**2
        return np.where((x > _FAR) & (x < np.inf), far, np.log(plain))


def vols_from_logs(terms: Terms, logs: Array) -> Array:
    """Return the vols that give these logs of time values; NaN for a strip's that underflows."""
    time_values = np.exp(logs)
    held = (time_values >= np.finfo(float).tiny) | (logs == -np.inf)
    plain = terms.vols(np.where(held, time_values, np.nan))
    if terms.is_strip or held.all():
        return plain
    distance = abs(terms.distance)
    with np.errstate(all="ignore"):  # in the entries that are not used
        share = logs - np.log(terms.annuity if terms.normal else terms.room)
        x = np.sqrt(-2.0 * share)
        for _ in range(_ROUNDS):
            y = x if terms.normal else np.sqrt(x**2 + 2.0 * distance)
            sd = 2.0 * distance / (x + y)
            x = np.sqrt(2.0 * (_log_prefactor(x, y, sd) - share))
        return np.where(held, plain, sd / np.sqrt(terms.expiry))
