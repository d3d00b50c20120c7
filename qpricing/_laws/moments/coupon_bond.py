"""Cumulants of a coupon bond at expiry, by routes that keep their digits at low volatility.

Each route says how many cumulants it can give for some effort, and gives them as (measure, n).
The measures are the expiry's own and, if asked for, that of every payment date.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import blocks
from qpricing._core.stopping import checkpoint
from qpricing._kernels.bonds import bond_moments
from qpricing._kernels.maths import hermite
from qpricing._kernels.transforms.unspanned import log_transform
from qpricing._numerics.exponentials import decay
from qpricing._numerics.gauss import gauss_hermite
from qpricing.models.protocols import HasLognormalBonds, HasUnspannedVol

_MOST_NODES = 200  # along one factor
_LARGEST_LOG = 30.0  # of a covariance; a larger one is cut, to keep the rest finite
_ROUNDING = 1e-14  # a variance below this share of the largest is noise
_USUAL_RANK = 16  # of a skeleton; room for more bonds is made as they come


def skeleton(weights: Array, loads: Array, tol: float) -> tuple[Indices, Array, float]:
    """Return a few bonds, and weights on them that replicate the sum up to a constant.

    The third result is the deviation of what is left, at most ``tol`` of the sum's own. The
    bonds are taken as lognormal with these loads, and chosen by Cholesky's method with pivots.
    """
    pivots, root, unexplained = _cholesky(loads)
    exposures = root @ weights
    # Entry k is the variance that the first k pivots leave of the sum.
    left = np.append(exposures**2, weights**2 @ unexplained)[::-1].cumsum()[::-1]
    count = min(1 + int((left[1:] > tol**2 * left[0]).sum()), len(pivots))
    if count in (0, len(weights)):
        return np.arange(len(weights)), weights, 0.0
    chosen = pivots[:count]
    shares: Any = np.linalg.solve(np.triu(root[:count, chosen]), exposures[:count])
    return chosen, shares, math.sqrt(left[count])


def _cholesky(loads: Array) -> tuple[Indices, Array, Array]:
    """Factor the covariance of lognormal bonds down to rounding, forming only the pivots' rows.

    Returns the pivots, the root as (pivot, bond), and what it leaves of each bond's variance.
    """
    variances = np.expm1(np.minimum((loads**2).sum(axis=0), _LARGEST_LOG))
    noise, pivot = _ROUNDING * variances.max(), int(variances.argmax())
    pivots: list[int] = []
    root = np.empty((_USUAL_RANK, len(variances)))
    while variances[pivot] > noise:
        checkpoint()
        rank = len(pivots)
        if rank == len(root):
            root = np.concatenate([root, np.empty_like(root)])
        row = np.expm1(np.minimum(loads[:, pivot] @ loads, _LARGEST_LOG))
        row -= root[:rank, pivot] @ root[:rank]
        root[rank] = row / math.sqrt(variances[pivot])
        variances -= root[rank] ** 2
        variances[pivot] = 0.0
        pivots.append(pivot)
        pivot = int(variances.argmax())
    return np.array(pivots, dtype=np.intp), root[: len(pivots)], abs(variances)


def _from_wide(moments: Array, size: float) -> Array:
    """Convert moments (measure, 2, n); a cumulant that is lost in rounding is too small to tell."""
    found = hermite.cumulants(moments[:, 0].copy(), moments[:, 1].copy())
    noise = 1e-29 * (2.0 * size) ** np.arange(1, found.shape[1] + 1)
    return np.where(abs(found) < noise, 0.0, found)


class Route:
    """A way to the cumulants of the sum of ``weights`` times bonds over their forwards."""

    slack = 0.0  # a bound on what the route's own approximations do to a price

    def effort(self, count: int) -> float:
        """Return roughly the nanoseconds that so many cumulants take; infinite if they are."""
        raise NotImplementedError

    def cumulants(self, count: int) -> Array:
        raise NotImplementedError


class Nodes(Route):
    """Central moments by a product of Gauss-Hermite rules; its cost is linear in the flows."""

    def __init__(self, weights: Array, loads: Array, measures: bool) -> None:
        self.weights, self.measures = weights, measures
        gradient = loads @ weights
        size = np.linalg.norm(gradient)
        first = gradient / size if size else gradient
        rest = loads - np.outer(first, first @ loads)
        axes = np.linalg.eigh((rest * abs(weights)) @ rest.T)[1]
        self.loads = np.vstack([first @ loads, axes.T[::-1] @ rest])
        self.gain = min(abs(weights) @ abs(self.loads).max(axis=0) / (size + 1e-300), 1e3)

    def _counts(self, count: int) -> list[int]:
        """The nodes that each factor needs: q of them miss E[exp(cz)] by c^2q q! / (2q)!."""
        reaches = (count + 1) * abs(self.loads).max(axis=1)
        counts = [int(count / 2 + 8 + reaches[0] * (3.0 + 0.5 * reaches[0]))]
        for reach in (max(self.gain, 1.0) * reaches[1:]).tolist():
            nodes, miss = 1, 0.5 * reach**2
            while miss > 1e-12 and nodes <= _MOST_NODES:
                nodes, miss = nodes + 1, miss * reach**2 / (4 * nodes + 2)
            counts.append(nodes)
        return counts

    def effort(self, count: int) -> float:
        counts, flows = self._counts(count), len(self.weights)
        if max(counts) > _MOST_NODES:
            return 1e300
        nodes = math.exp(min(sum(map(math.log, counts)), 100.0))
        return 20.0 * nodes * (flows + count) * (1 + self.measures)

    def cumulants(self, count: int) -> Array:
        rules = [
            (load, *gauss_hermite(size))
            for load, size in zip(self.loads, self._counts(count), strict=True)
            if size > 1
        ]
        moments = self._moments(np.zeros((1, len(self.weights))), np.ones(1), rules, count)
        found = hermite.cumulants(moments)
        found[:, 0] += self.weights.sum()
        return found

    def _moments(
        self, logs: Array, mass: Array, rules: list[tuple[Array, Array, Array]], count: int
    ) -> Array:
        """Sum the powers over some nodes, given as log bonds, times the other factors' rules."""
        if rules:
            (load, nodes, weights), *others = rules
            shifts = load * (nodes[:, None] - 0.5 * load)
            total: Any = 0.0
            for rows in blocks(len(mass), len(nodes) * (len(load) + count)):
                moved = (logs[rows, None] + shifts).reshape(-1, len(load))
                shares = np.outer(mass[rows], weights).ravel()
                total = total + self._moments(moved, shares, others, count)
            return total
        moves = np.expm1(logs, out=logs)
        deviations = moves @ self.weights
        powers = np.vander(deviations, count + 1, increasing=True)[:, 1:] * mass[:, None]
        moments = powers.sum(axis=0)[None]
        return np.vstack([moments, moments + moves.T @ powers]) if self.measures else moments


class Multisets(Route):
    """Raw moments of lognormal bonds in double-double arithmetic, for any number of factors."""

    def __init__(self, weights: Array, loads: Array, measures: bool) -> None:
        self.chosen, self.shares, self.slack = skeleton(weights, loads, 1e-7)
        self.constant = weights.sum() - self.shares.sum()
        numeraires = loads if measures else loads[:, :0]
        self.loads, self.numeraires = loads[:, self.chosen], np.pad(numeraires, ((0, 0), (1, 0)))

    def effort(self, count: int) -> float:
        return 20.0 * math.comb(len(self.shares) + count, count) * self.numeraires.shape[1]

    def _moments(self, numeraire: Array, count: int) -> Array:
        weights = self.shares * np.exp(numeraire @ self.loads)
        return bond_moments.lognormal(weights, np.expm1(self.loads.T @ self.loads), count)

    def cumulants(self, count: int) -> Array:
        moments = np.array([self._moments(x.copy(), count) for x in self.numeraires.T])
        found = _from_wide(moments, abs(self.shares).sum())
        found[:, 0] += self.constant
        return found


class Unspanned(Multisets):
    """The same under unspanned volatility, with a Riccati equation for every multiset."""

    def __init__(
        self, model: HasUnspannedVol, times: Array, weights: Array, measures: bool
    ) -> None:
        self.factors, self.expiry = model.factor_table, times[0]
        proxy = model.proxy_loads(times[0], times[1:])
        super().__init__(weights, proxy, measures)
        b = model.bond_exposures(times - times[0])
        self.loads, self.numeraires = b[:, 1 + self.chosen], b if measures else b[:, :1]
        beta, delta, _, kappa, _, eta, rho = self.factors.T
        rates = (
            2.0 * beta + kappa + eta * (abs(rho) * delta * decay(beta, times[0]) + 8.0 * b[:, -1])
        )
        efolds = rates.max() * times[0]
        self.steps = 16 * math.ceil(max(min(efolds, 12.0 + 0.1 * efolds), 2.0))
        self.slack += math.hypot(*proxy @ weights) * (1e-7 + 1e-3 * (efolds / self.steps) ** 4)

    def effort(self, count: int) -> float:
        # The longest bond has the first infinite moment.
        longest, extra = self.loads.max(axis=1), self.numeraires[:, -1]
        line = np.column_stack([count * longest + extra, count * longest**2 + extra**2])
        logs = log_transform(self.factors, self.expiry, 16, line, line[None], np.zeros(1))
        if not np.isfinite(logs).all():
            return math.inf
        return 2.0 * super().effort(count) * self.steps * len(self.factors)

    def _moments(self, numeraire: Array, count: int) -> Array:
        loads = np.ascontiguousarray(self.loads)
        return bond_moments.unspanned(
            self.shares, loads, numeraire, self.factors, self.expiry, self.steps, count
        )


def route(
    model: HasLognormalBonds | HasUnspannedVol,
    times: Array,
    loads: Array,
    weights: Array,
    measures: bool,
    count: int,
) -> Route:
    """Return the cheapest route to ``count`` cumulants; ``times`` starts with the expiry."""
    if isinstance(model, HasUnspannedVol):
        return Unspanned(model, times, weights, measures)
    nodes = Nodes(weights, loads, measures)
    if nodes.effort(count) < 3e7 or len(weights) > 1500:
        return nodes
    return min(nodes, Multisets(weights, loads, measures), key=lambda way: way.effort(count))
