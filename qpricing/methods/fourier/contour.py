"""Adaptive quadrature along Re z = 1/2, for transforms that decay too slowly for a series.

Panels double in length. On each the transform's mean rate of turning is taken out, the rest is
expanded in Legendre polynomials, and the oscillation is integrated exactly (Filon's idea). So
the cost grows with the log of the range, whatever the strike.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Indices
from qpricing._kernels.maths import filon
from qpricing._numerics.gauss import legendre_projection
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierOptions

_EDGES = np.append(0.0, 2.0 ** np.arange(-1, 47))
_MAX_PANELS = 4000


class Diverged(Exception):
    """The transform grew again before it became negligible."""

    def __init__(self, modulus: float) -> None:
        self.modulus = modulus


def _integrand(options: FourierOptions, e: int, u: Array) -> ComplexArray:
    """The log of the transform of the damped payoff."""
    return options.transform(e, u) - np.log(0.5 + 1j * u if options.digital else u * u + 0.25)


def _reach(options: FourierOptions, e: int, allowance: float) -> tuple[int, float]:
    """Return how many of the edges are needed, and a bound on the integral beyond."""
    logs = options.transform(e, _EDGES).real
    grown = np.flatnonzero(~(logs <= logs[0] + 1e-9))
    modulus = np.exp(logs[: grown[0] if grown.size else None])
    tails = modulus * 2.0 if options.digital else modulus / (_EDGES[: len(modulus)] + 0.25)
    may_stop = _EDGES[: len(modulus)] >= options.transform.reach(e)
    small = np.flatnonzero((tails <= allowance) & may_stop)
    if not small.size and grown.size and not modulus.min(initial=1.0) < NEGLIGIBLE:
        raise Diverged(modulus.min(initial=1.0))
    last = max(int(small[0] if small.size else tails.argmin()), 1)
    return last + 1, tails[last]


def _integral(options: FourierOptions, e: int, k: Array, allowance: float) -> tuple[Array, float]:
    """Return the real part of the integral of exp(-iuk) times the integrand, and its error."""
    count, error = _reach(options, e, 0.25 * allowance)
    x, project = legendre_projection(filon.TERMS)
    radii = 0.5 * np.diff(_EDGES[:count])
    centres = _EDGES[: count - 1] + radii
    shares = np.full(len(radii), 0.5 * allowance / len(radii))
    total, used = np.zeros(len(k)), 0
    while len(radii):
        offsets = radii[:, None] * x
        logs = _integrand(options, e, centres[:, None] + offsets)
        slopes = (logs[:, -1] - logs[:, 0]).imag / (offsets[:, -1] - offsets[:, 0])
        series = np.exp(logs - 1j * slopes[:, None] * offsets) @ project
        misses = radii * abs(series[:, -2:]).sum(axis=1)
        noise = 1e-14 * radii * abs(series[:, 0]) * (1.0 + abs(logs[:, -1]))
        used += len(radii)
        done = ~(misses > shares + noise) | (used > _MAX_PANELS)
        total += filon.integrate(centres[done], radii[done], slopes[done], series[done], k)
        error += misses[done].sum()
        half = 0.5 * radii[~done]
        centres = np.concatenate([centres[~done] - half, centres[~done] + half])
        radii, shares = np.tile(half, 2), np.tile(0.5 * shares[~done], 2)
    if not np.isfinite(total).all():
        raise Diverged(np.inf)
    return total / np.pi, error / np.pi + 1e-15


def contour_prices(
    options: FourierOptions, e: int, chosen: Indices, tol: float
) -> tuple[Array, Array]:
    """Return the prices and errors of the chosen options, which have the key of index e."""
    strikes, signs = options.chain.strikes[chosen], options.chain.signs[chosen]
    asset = options.scale * np.exp(options.log_asset[e])
    discount = np.exp(options.log_discount[e])
    moneyness = np.where(strikes > 0.0, strikes * discount / asset, 1.0)
    gain = (strikes > 0.0) * (
        discount * moneyness**-0.5 if options.digital else asset * moneyness**0.5
    )
    allowance = tol * (1.0 if options.digital else options.scale) / max(gain.max(), 1e-3 * discount)
    integral, error = _integral(options, e, np.log(moneyness), max(allowance, 1e-16))
    if options.digital:
        above = np.where(strikes > 0.0, np.clip(gain * integral, 0.0, discount), discount)
        return np.where(signs > 0.0, above, discount - above), gain * error
    capped = np.clip(gain * integral, 0.0, np.minimum(asset, strikes * discount))
    return np.where(signs > 0.0, asset, strikes * discount) - capped, gain * error
