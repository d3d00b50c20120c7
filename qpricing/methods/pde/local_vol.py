"""Local volatility with Gaussian rates, by a PDE for the transform of the log-forward.

Gaussian rates integrate out of the transform, so the equation (see _kernels/local_pde.pyx) has one
space dimension whatever the number of factors. It is solved on finer and finer grids, which are
extrapolated. What it adds to the transform of the lognormal proxy is inverted for all strikes.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result, shaped
from qpricing._core.stopping import checkpoint
from qpricing._kernels.options import formulas
from qpricing._kernels.pde import local_pde
from qpricing._laws.forward_vol import rates_speed
from qpricing._laws.local_hybrid import bond_terms
from qpricing._numerics.time_rules import time_rule
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.settings import PDE
from qpricing.models.protocols import LocalVolHybrid
from qpricing.products.vanilla import Digital, Option

_LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # multiples of the coarsest grid
_DEPTH = 4  # grids that one extrapolation uses
_SPACING = 0.6  # of the coarsest grid, in asinh(x / deviation)
_STEPS = 3.0  # of the coarsest grid
_MAX_TERMS = 4096
_MAX_WORK = 2e7  # nodes times steps for one expiry, after which no grid is refined
_LOWEST = -16.0  # log-moneyness at which a digital stands for all lower strikes
_BATCH = np.arange(local_pde.SIDE_BY_SIDE, dtype=float)


@cache
def _shares(last: int) -> Array:
    """Weights on the grids up to ``last`` that give the limit, and its change since the last."""
    shares = np.zeros((2, last + 1))
    for row, stop in enumerate((last + 1, last)):
        chosen = range(max(stop - _DEPTH, 0), stop)
        for i in chosen:
            others = (1.0 - (_LEVELS[j] / _LEVELS[i]) ** 2 for j in chosen if j != i)
            shares[row, i] = 1.0 / math.prod(others)
    shares[1] -= shares[0]
    return shares


class _Expiry:
    """The grids for one expiry, on which the asset stays with a chance of 1 - exp(-depth)."""

    def __init__(
        self, model: LocalVolHybrid, expiry: float, breaks: tuple[float, ...], depth: float
    ) -> None:
        self.model, self.expiry, self.work = model, expiry, 0
        inside = sorted({t for t in breaks if t < expiry}, reverse=True)
        panels = (
            [] if model.vol.is_time_homogeneous else (expiry * np.arange(1, 16) ** 2 / 256).tolist()
        )
        t, weights = time_rule(np.array([expiry]), breaks=inside + panels, late=rates_speed(model))
        t, weights = t[0], weights[0]
        variance, load, home = bond_terms(model, t, expiry)
        vol = model.vol.local_vol(model.spot, t, np.zeros(1))
        own, bonds = (vol * vol * weights).sum(), variance @ weights
        self.apart = max(bonds - load**2 @ weights, 0.0)  # the variance that the equation omits
        self.variance = self.apart + (vol + load) ** 2 @ weights
        self.frozen = own < 1e-24  # the asset never leaves the spot
        distance = math.sqrt(2.0 * depth * expiry) + abs(home) @ weights
        ends = model.vol.reach(model.spot, expiry, np.array([-distance, distance]), depth)
        low, high = ends.tolist()
        self.scale = min(max(math.sqrt(own), 1e-12), 1.0)
        self.sides = [
            max(math.ceil(math.asinh(x / self.scale) / _SPACING), 1) for x in (-low, high)
        ]
        self.ends, self.absorbing = (low, high), max(-low, high) >= depth
        # Beyond these, the time value over the root of the moneyness is negligible.
        spread = math.sqrt(2.0 * depth * bonds)
        proxy = math.sqrt(2.0 * depth * self.variance)
        self.low = -min(max(spread - low, proxy) if -low < depth else math.inf, 2.0 * depth)
        self.high = min(max(spread + high, proxy) if high < depth else math.inf, 2.0 * depth)
        self.knots = np.sqrt([0.0, *(1.0 - t / expiry for t in inside), 1.0])
        counts = np.ceil((self.knots[1:] - self.knots[:-1]) * _STEPS)
        self.marks = np.append(0.0, counts.cumsum())
        self.grids: list[tuple[Array, int, Array, Array, Array, Array]] = []

    def _add_grids(self, levels: tuple[int, ...]) -> None:
        """Steps are even in the root of the time to expiry, and nodes in the asinh of x."""
        model, total = self.model, int(self.marks[-1])
        places = np.concatenate([np.arange(total * level + 1) / level for level in levels])
        edges = self.expiry * np.interp(places, self.marks, self.knots) ** 2
        steps = edges[1:] - edges[:-1]
        t = self.expiry - edges[1:] + 0.5 * steps
        _, load, home = bond_terms(model, t, self.expiry)
        start, (below, above) = 0, self.sides
        for level in levels:
            own = slice(start, start + total * level)
            x = self.scale * np.sinh(
                np.arange(-below * level, above * level + 1) * (_SPACING / level)
            )
            vol = model.vol.local_vol(model.spot, t[own, None], x.clip(*self.ends)[None])
            self.grids.append((x, below * level, vol, steps[own], load[own], home[own]))
            start = own.stop + 1

    def converge(self, u: Array, weights: Array, allowance: float) -> tuple[ComplexArray, float]:
        """Return the weighted excess of the transform over the proxy's, and its summed error."""
        weights = weights * np.exp(-0.5 * self.apart * (u * u + 0.25))
        solutions, change = [], math.inf
        for last, level in enumerate(_LEVELS):
            if last == len(self.grids):
                self._add_grids((level,) if last else _LEVELS[:_DEPTH])
            checkpoint()
            grid = self.grids[last]
            solutions.append(local_pde.excess(*grid, self.absorbing, u))
            self.work += len(grid[0]) * len(grid[3])
            if last < _DEPTH - 1:
                continue
            limit, changes = _shares(last) @ solutions * weights
            previous, change = change, float(abs(changes).sum())
            # A function may have kinks, which make the changes erratic.
            error = change if self.model.vol.is_time_homogeneous else max(change, 0.3 * previous)
            if error <= allowance or (self.work > _MAX_WORK and error < math.inf):
                break
        return limit, error

    def corrections(self, k: Array, allowance: float, digital: bool) -> tuple[Array, float]:
        """Return the damped prices less the proxy's at log-moneyness k, and their error."""
        step = 2.0 * math.pi / max(self.high - k.min(), k.max() - self.low)
        parts, error, left = [], 0.0, 0.7 * allowance
        for first in range(0, _MAX_TERMS, len(_BATCH)):
            u = step * (first + _BATCH)
            weights = step / math.pi / (0.5 + 1j * u if digital else -0.25 - u * u)
            terms, missed = self.converge(u, weights, max(0.6 * left, 0.02 * allowance))
            parts.append(terms)
            error, left = error + missed, left - missed
            # The terms fall at their present rate, or at least as a power of u.
            earlier, latest = abs(terms[-16:]).reshape(2, 8).sum(axis=1).tolist()
            tail = latest * min(latest / max(earlier - latest, 1e-300), first / 4.0 + 8.0)
            proxy = math.exp(-0.5 * self.variance * u[-1] ** 2) * abs(weights[-1]) * u[-1] / step
            if tail + proxy <= 0.1 * allowance or self.work > 2.0 * _MAX_WORK:
                break
        series = np.concatenate(parts)
        sums = local_pde.fourier_sum(series.real.copy(), series.imag.copy(), -step * k)
        return sums, error + tail + proxy


def _smile(
    model: LocalVolHybrid,
    expiry: float,
    breaks: tuple[float, ...],
    k: Array,
    tol: float,
    digital: bool,
) -> tuple[Array, Array]:
    """Return time values per unit of forward, or the chances to end above, and their errors."""
    lean = -0.5 if digital else 0.5
    depth = math.log(10.0 / tol) + min(max(float((lean * k).max()), 0.0), 8.0)
    solver = _Expiry(model, expiry, breaks, depth)
    ones, moneyness = np.ones(len(k)), np.exp(k)
    sd = math.sqrt(solver.variance) * ones
    if digital:
        value = formulas.prices("digital", ones, moneyness, sd, ones) if sd[0] else 1.0 * (k < 0.0)
    else:
        value = formulas.prices("black", ones, moneyness, sd, np.copysign(ones, k))
    error = 0.1 * tol * ones
    # Absorbed paths count for a digital however low its strike, but the damping hides them.
    deep = (k < _LOWEST) & (digital and solver.low < 2.0 * _LOWEST)
    inside = np.flatnonzero((solver.low < k) & (k < solver.high) | deep)
    if inside.size and not solver.frozen:
        points = np.where(deep, _LOWEST, k)[inside]
        points = np.append(points, [_LOWEST, _LOWEST + 2.0] if deep.any() else [])
        gain = np.exp(lean * points)
        sums, missed = solver.corrections(points, tol / max(gain.max(), 0.1), digital)
        value[inside] += (gain * sums)[: inside.size]
        error[inside] += gain[: inside.size] * missed
        if deep.any():
            lowest, higher = (gain * sums)[-2:]
            error[deep] += 5.0 * abs(lowest - higher)
    return value.clip(0.0, 1.0 if digital else np.minimum(moneyness, 1.0)), error


def _price(model: LocalVolHybrid, product: Option, method: PDE) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    digital = isinstance(product, Digital)
    bond = np.exp(model.log_discount(expiries))
    asset = model.spot * np.exp(model.log_carry(expiries))
    k = np.log(np.maximum(strikes * (bond / asset)[group], 1e-300))
    unit, scale = (bond, 1.0) if digital else (asset, model.spot)
    value, error = 1.0 * (k < 0.0) * digital, np.zeros(len(k))
    horizon = float(expiries[-1])
    breaks = (*model.breaks, *model.vol.jump_times(model.spot, horizon)) if horizon else ()
    for e, expiry in enumerate(expiries.tolist()):
        checkpoint()
        if expiry:
            own, tol = group == e, min(method.tol * scale / max(unit[e], 1e-300), 1e-2)
            value[own], error[own] = _smile(model, expiry, breaks, k[own], tol, digital)
    unit = unit[group]
    if digital:
        value = unit * np.where(signs > 0.0, value, 1.0 - value)
    else:
        value = unit * value + np.maximum(signs * (unit - strikes * bond[group]), 0.0)
    error *= unit
    warn_if_missed(method, float(error.max()) / scale, method.tol)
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
