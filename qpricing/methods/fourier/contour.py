"""Adaptive quadrature along Re z = 1/2, for transforms that decay too slowly for a series.

Panels double in length, and each is integrated by Filon's idea however often it oscillates. So
the cost grows with the log of the range, whatever the strike.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Indices
from qpricing._numerics.floors import ROUNDING
from qpricing._numerics.oscillatory import (
    Expansion,
    adaptive_filon,
    legendre_series,
    mean_frequencies,
)
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierOptions, price_gain

# The first panel is as long as the payoff's poles are far from the line. Beyond the last, a
# European option's tail is about 1e-14 even if the transform never decays.
_EDGES = np.append(0.0, 2.0 ** np.arange(-1, 47))
_MAX_PANELS = 4000  # bounds the work; what is then still missed counts in the error

# Shares of the allowance; what they leave is a margin, since both errors are estimates.
_TAIL_SHARE = 0.25
_PANELS_SHARE = 0.5
_INHERITED = 0.5  # of a panel's share, by each of its halves, so that the total stays

_GROWTH_SLACK = 1e-9  # by which rounding may lift the log of the modulus above its value at u = 0
_NOISE = 1e-14  # the relative rounding of a Legendre series, per unit of the logarithm's size
_LEAST_GAIN = 1e-3  # over the discount factor; it limits the allowance where all gains are small
_LEAST_ALLOWANCE = 1e-16  # the last digit of a damped price


class Diverged(Exception):
    """The transform grew again before it became negligible."""

    def __init__(self, modulus: float) -> None:
        self.modulus = modulus


def _log_integrand(options: FourierOptions, e: int, u: Array) -> ComplexArray:
    """Return the log of the model's transform times that of the damped payoff."""
    return options.transform(e, u) - np.log(0.5 + 1j * u if options.digital else u * u + 0.25)


def _truncation(options: FourierOptions, e: int, allowance: float) -> tuple[Array, float]:
    """Return the edges that are needed, and a bound on the integral beyond them."""
    # A characteristic function's modulus is largest at 0, so only the edges before one that
    # exceeds it count.
    logs = options.transform(e, _EDGES).real
    grown = np.flatnonzero(~(logs <= logs[0] + _GROWTH_SLACK))
    sound = grown[0] if grown.size else len(_EDGES)
    u = _EDGES[:sound]
    modulus = np.exp(logs[:sound])

    tails = modulus * 2.0 if options.digital else modulus / (u + 0.25)
    stops = np.flatnonzero((tails <= allowance) & (u >= options.transform.reach(e)))
    if not stops.size and grown.size and not modulus.min(initial=1.0) < NEGLIGIBLE:
        raise Diverged(modulus.min(initial=1.0))
    best = stops[0] if stops.size else tails.argmin()
    last = max(int(best), 1)
    return _EDGES[: last + 1], tails[min(last, sound - 1)]


def _damped_prices(
    options: FourierOptions, e: int, k: Array, allowance: float
) -> tuple[Array, float]:
    """Return the real part of the integral of exp(-iuk) times the integrand / pi, and its error."""

    def expand(u: Array, offsets: Array, radii: Array) -> Expansion:
        logs = _log_integrand(options, e, u)
        frequencies = mean_frequencies(logs.imag, offsets)
        series = legendre_series(np.exp(logs - 1j * frequencies[:, None] * offsets))
        noise = _NOISE * radii * abs(series[:, 0]) * (1.0 + abs(logs[:, -1]))
        return Expansion(frequencies, series[None], noise)

    edges, tail = _truncation(options, e, _TAIL_SHARE * allowance)
    (damped,), error = adaptive_filon(
        expand,
        edges,
        k,
        _PANELS_SHARE * allowance,
        inherited=_INHERITED,
        too_many=lambda used, added: used > _MAX_PANELS,
        tail=tail,
    )
    if not np.isfinite(damped).all():
        raise Diverged(np.inf)
    return damped, error + ROUNDING


def contour_prices(
    options: FourierOptions, e: int, chosen: Indices, tol: float
) -> tuple[Array, Array]:
    """Return the prices and errors of the chosen options, which have the key of index e."""
    strikes = options.chain.strikes[chosen]
    is_call = options.chain.signs[chosen] > 0.0
    asset = options.scale * np.exp(options.log_asset[e])
    discount = np.exp(options.log_discount[e])
    cash = strikes * discount

    positive = strikes > 0.0  # any other call is certain to be exercised
    moneyness = np.where(positive, cash / asset, 1.0)
    gain = np.where(positive, price_gain(asset, discount, moneyness, options.digital), 0.0)
    allowance = tol * options.tolerance_unit / max(gain.max(), _LEAST_GAIN * discount)
    damped, error = _damped_prices(options, e, np.log(moneyness), max(allowance, _LEAST_ALLOWANCE))

    if options.digital:
        call = np.where(positive, np.clip(gain * damped, 0.0, discount), discount)
        return np.where(is_call, call, discount - call), gain * error
    covered_call = np.clip(gain * damped, 0.0, np.minimum(asset, cash))  # pays min(S, K)
    return np.where(is_call, asset, cash) - covered_call, gain * error
