"""Options under a local volatility with Gaussian rates, by inverting the transform from a PDE.

The price is that of a lognormal proxy plus a correction. The correction is the Fourier integral,
along Re z = 1/2, of what the model adds to the proxy's transform; one sum serves all strikes.
Here k is the log of strike over forward.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.result import Result, shaped
from qpricing._core.stopping import checkpoint
from qpricing._kernels.options import formulas
from qpricing._kernels.pde import local_pde
from qpricing._numerics.floors import TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.local_transform import MOST_WORK, LocalTransform
from qpricing.methods.pde.settings import PDE, warn_if_inaccurate
from qpricing.models.protocols import LocalVolHybrid
from qpricing.products.vanilla import Digital, Option

# Shares of the tolerance; what they leave over is a margin.
_DOMAIN_SHARE = 0.1  # for cutting the grid in x short
_TAIL_SHARE = 0.1  # for cutting the Fourier sum short
_GRID_SHARE = 0.7  # for the grids' error in all its terms
_BATCH_SHARE = 0.6  # of what is left of that, for a batch of terms: the first matter most
_LEAST_BATCH_SHARE = 0.02  # lest one batch that overspends drive the rest to the finest grid
_LOOSEST_TOL = 1e-2  # per unit of forward, so that the grid spans the law even if that is tiny

# The Fourier sum.
_BATCH = np.arange(local_pde.SIDE_BY_SIDE, dtype=float)
_MOST_TERMS = 4096  # a transform that decays more slowly is cut off, and its tail is reported
_WINDOW = 8  # terms whose sizes are added up, so that an oscillation is not taken for decay
_MOST_SUM_WORK = 2.0 * MOST_WORK  # terms are still added, on coarse grids, once refinement ends

# Undoing the damping magnifies errors at far strikes.
_MOST_EXTRA_DECAY = 8.0  # by which the grid widens for them, which costs nodes
_LEAST_GAIN = 0.1  # so that strikes which shrink errors loosen the tolerance only so far
_LOWEST_K = -16.0  # a digital here stands for all lower strikes; the gain is already 3,000
_PROBE_K = _LOWEST_K + 2.0  # its gap to the digital here shows how much is left below
_PROBE_MARGIN = 5.0  # on that gap, since the lower strikes span many such intervals


def _tail(terms: ComplexArray, count: int) -> float:
    """Estimate the sum of the sizes of all further terms, from the latest of ``count``.

    They fall geometrically at their present rate, but add no more than twice what 1 / u^2 would.
    """
    earlier, latest = abs(terms[-2 * _WINDOW :]).reshape(2, _WINDOW).sum(axis=1).tolist()
    geometric = latest / max(earlier - latest, TINY)
    return latest * min(geometric, 2.0 * count / _WINDOW)


def _damped_corrections(
    transform: LocalTransform, k: Array, tol: float, digital: bool
) -> tuple[Array, float]:
    """Return the damped prices less the proxy's at log-moneyness k, and their error."""
    # The trapezoid rule repeats the prices with a period that must clear their range.
    step = 2.0 * math.pi / max(transform.k_high - k.min(), k.max() - transform.k_low)
    batches = []
    grid_error, unspent = 0.0, _GRID_SHARE * tol
    for first in range(0, _MOST_TERMS, len(_BATCH)):
        u = step * (first + _BATCH)
        weights = step / math.pi / (0.5 + 1j * u if digital else -0.25 - u * u)
        batch_tol = max(_BATCH_SHARE * unspent, _LEAST_BATCH_SHARE * tol)
        terms, error = transform.excess(u, weights, batch_tol)
        batches.append(terms)
        grid_error += error
        unspent -= error
        tail = _tail(terms, first + len(_BATCH))
        # The excess may yet grow as large as the proxy's own transform.
        proxy_size = math.exp(-0.5 * transform.proxy_variance * u[-1] ** 2)
        proxy_tail = proxy_size * abs(weights[-1]) * u[-1] / step
        if tail + proxy_tail <= _TAIL_SHARE * tol or transform.work > _MOST_SUM_WORK:
            break
    series = np.concatenate(batches)
    sums = local_pde.fourier_sum(series.real.copy(), series.imag.copy(), -step * k)
    return sums, grid_error + tail + proxy_tail


def _proxy_values(variance: float, k: Array, moneyness: Array, digital: bool) -> Array:
    """Return the proxy's time values per unit of forward, or its chances to end above."""
    ones = np.ones(len(k))
    sd = math.sqrt(variance) * ones
    if not digital:
        return formulas.prices("black", ones, moneyness, sd, np.copysign(ones, k))
    if not variance:
        return (k < 0.0).astype(float)
    return formulas.prices("digital", ones, moneyness, sd, ones)


def _smile(
    model: LocalVolHybrid,
    expiry: float,
    breaks: tuple[float, ...],
    k: Array,
    tol: float,
    digital: bool,
) -> tuple[Array, Array]:
    """Return time values per unit of forward, or the chances to end above, and their errors."""
    damping = -0.5 if digital else 0.5  # a price is exp(damping k) times the damped one
    extra_decay = min(max(float((damping * k).max()), 0.0), _MOST_EXTRA_DECAY)
    decay = math.log(1.0 / _DOMAIN_SHARE / tol) + extra_decay
    transform = LocalTransform(model, expiry, breaks, decay)
    moneyness = np.exp(k)
    value = _proxy_values(transform.proxy_variance, k, moneyness, digital)
    error = np.full(len(k), _DOMAIN_SHARE * tol)

    # Absorbed paths count for a digital however low its strike, but the damping hides them.
    deep = (k < _LOWEST_K) & (digital and transform.k_low < 2.0 * _LOWEST_K)
    in_range = (transform.k_low < k) & (k < transform.k_high)
    corrected = np.flatnonzero(in_range | deep)
    if corrected.size and transform.diffuses:
        points = np.where(deep, _LOWEST_K, k)[corrected]
        probed = deep.any()
        if probed:
            points = np.append(points, [_LOWEST_K, _PROBE_K])
        gain = np.exp(damping * points)
        damped_tol = tol / max(gain.max(), _LEAST_GAIN)
        damped, damped_error = _damped_corrections(transform, points, damped_tol, digital)
        corrections = gain * damped
        value[corrected] += corrections[: corrected.size]
        error[corrected] += gain[: corrected.size] * damped_error
        if probed:
            at_lowest, at_probe = corrections[corrected.size :]
            error[deep] += _PROBE_MARGIN * abs(at_lowest - at_probe)
    return value.clip(0.0, 1.0 if digital else np.minimum(moneyness, 1.0)), error


def _price(model: LocalVolHybrid, product: Option, method: PDE) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    digital = isinstance(product, Digital)
    bond = np.exp(model.log_discount(expiries))
    asset = model.spot * np.exp(model.log_carry(expiries))
    k = np.log(np.maximum(strikes * (bond / asset)[group], TINY))
    unit = bond if digital else asset  # today's value of 1 in a smile
    notional = 1.0 if digital else model.spot  # what the tolerance is a share of

    value = (k < 0.0).astype(float) if digital else np.zeros(len(k))  # if the expiry is today
    error = np.zeros(len(k))
    horizon = float(expiries[-1])
    breaks = (*model.breaks, *model.vol.jump_times(model.spot, horizon)) if horizon else ()
    for i, expiry in enumerate(expiries.tolist()):
        checkpoint()
        if expiry:
            own = group == i
            tol = min(method.tol * notional / max(unit[i], TINY), _LOOSEST_TOL)
            value[own], error[own] = _smile(model, expiry, breaks, k[own], tol, digital)

    unit = unit[group]
    if digital:
        value = unit * np.where(signs > 0.0, value, 1.0 - value)
    else:
        value = unit * value + np.maximum(signs * (unit - strikes * bond[group]), 0.0)
    error *= unit
    warn_if_inaccurate(method, float(error.max()) / notional)
    return shaped(product.shape, value, error, method)


ENGINES = [
    Engine(
        method=PDE(),
        models=LocalVolHybrid,
        products=(Option,),
        price=_price,
        rank=Rank.CONVERGED,
    )
]
