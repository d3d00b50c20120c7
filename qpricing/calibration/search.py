"""Run SciPy's least squares from each start, and judge the best point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing.calibration.objective import Objective

_MAX_STEPS = 1000
_ROUND = 50
_MAX_REBUFFS = 4
_TOLERANCE = 1e-7  # on the relative change in the sum of squares
_NOISE = 5e-4  # quotes are taken to be no more exact than this, relative to their size


class Solution(NamedTuple):
    """The best point, with a standard error and two flags for each parameter."""

    x: Array
    success: bool
    message: str
    errors: Array
    at_bound: Any
    loose: Any


class _Run(NamedTuple):
    y: Array
    residuals: Array
    jacobian: Array
    success: bool


class _Scaled:
    """The problem in units in which every parameter starts near 1, as does the quotes' norm."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.scale = 2.0 ** np.round(np.log2(objective.space.scale))  # so that scaling is exact
        self.low, self.high = objective.space.low / self.scale, objective.space.high / self.scale
        self.rebuffs = 0

    def residuals(self, y: Array) -> Array:
        return self.objective.residuals(y * self.scale) / self.objective.size

    def jacobian(self, y: Array) -> Array:
        return self.objective.jacobian(y * self.scale) * (self.scale / self.objective.size)

    def _fenced(self, y: Array) -> Array:
        residuals = self.residuals(y)
        if math.isfinite(residuals.sum()):
            return residuals
        self.rebuffs += 1
        if self.rebuffs > _MAX_REBUFFS:
            raise StopIteration
        return np.full(len(residuals), 1e30)

    def _unbounded(self, y: Array) -> _Run | None:
        """Run Levenberg-Marquardt, which is quick, for as long as no bound gets in its way."""
        from scipy.optimize import leastsq

        self.rebuffs = 0
        try:
            y, _, info, _, _ = leastsq(
                self._fenced, y, Dfun=self.jacobian, full_output=True, ftol=_TOLERANCE,
                xtol=1e-10, maxfev=2 * _ROUND, factor=1.0, diag=np.ones(len(y)),
            )  # fmt: skip
        except StopIteration:
            return None
        residuals, jacobian = info["fvec"], self.jacobian(y)
        step = np.linalg.lstsq(jacobian, residuals, rcond=1e-9)[0]
        gain = np.sum((jacobian @ step) ** 2)  # that a further full step promises
        return _Run(
            y, residuals, jacobian, gain <= 1e2 * _TOLERANCE * residuals @ residuals + 1e-20
        )

    def _bounded(self, y: Array) -> _Run:
        """Run a round of the trust-region reflective method."""
        from scipy.optimize import least_squares

        # A bound that is out of reach would only distort the trust region.
        low = np.where(self.low < -500.0, -np.inf, self.low)
        high = np.where(self.high > 500.0, np.inf, self.high)
        with np.errstate(divide="ignore", invalid="ignore"):  # for a Jacobian of rank 0
            run = least_squares(
                self.residuals, y, self.jacobian, (low, high),
                ftol=10.0 * _TOLERANCE, xtol=1e-10, gtol=1e-15, max_nfev=_ROUND,
            )  # fmt: skip
        valid = self.objective.space.nearest(run.x * self.scale)[1] / self.scale
        return _Run(np.clip(valid, self.low, self.high), run.fun, run.jac, bool(run.success))

    def _settled(self, run: _Run) -> _Run:
        """Go on in rounds, until converged or only creeping along a flat valley."""
        for _ in range(_MAX_STEPS // _ROUND):
            if run.success:
                break
            before, run = _cost(run), self._bounded(run.y)
            run = run._replace(success=run.success or _cost(run) > 0.995 * before)
        return run

    def minimise(self, start: Array) -> _Run | None:
        """Return the local minimum from a start, or None if the start has no price."""
        space = self.objective.space
        margin = np.minimum(1e-3, 0.25 * (self.high - self.low))  # a start on a bound would stay
        y = np.clip(start / self.scale, self.low + margin, self.high - margin)
        residuals = self.residuals(y)
        if not np.isfinite(residuals).all():
            return None
        run = self._unbounded(y) if len(residuals) >= len(y) else None
        if run and run.success:
            return run
        run = self._bounded(run.y if run else y)
        if not space.on_edge(run.y * self.scale):
            run = self._settled(run)
        if not space.on_edge(run.y * self.scale):
            return run
        # The residuals have a kink at the edge of the valid correlations, so search along it,
        # and then see whether the way leads back inside.
        with self.objective.along_edge():
            along = self._settled(self._bounded(run.y))
        after = self._bounded(along.y)
        if not space.on_edge(after.y * self.scale):
            return self._settled(after)
        return min(along, after._replace(success=along.success), key=_cost)


def _cost(run: _Run) -> float:
    return float(run.residuals[:-1] @ run.residuals[:-1])


def search(objective: Objective, starts: Sequence[Array]) -> Solution:
    """Return the best of the local minima."""
    space, problem = objective.space, _Scaled(objective)
    runs = [run for run in map(problem.minimise, starts) if run]
    if not runs:
        objective.fitted(space.nearest(space.start)[0])  # raises the reason, if there is one
        raise ValueError("model gives a price with no implied vol; start from other parameters")
    best = min(runs, key=_cost)
    x = best.y * problem.scale
    errors = problem.scale * _standard_errors(best.jacobian[:-1], best.residuals[:-1])
    at_bound = np.minimum(best.y - problem.low, problem.high - best.y) < 1e-5
    message = "converged" if best.success else f"did not converge in {_MAX_STEPS} steps"
    if space.on_edge(x):
        message += "; the correlation matrix is on the edge of the valid ones"
    sizes = np.array([p._replace(value=v).scale for p, v in zip(space.free, x, strict=True)])
    return Solution(x, bool(best.success), message, errors, at_bound, errors > 0.5 * sizes)


def _standard_errors(jacobian: Array, residuals: Array) -> Array:
    quotes, count = jacobian.shape
    noise = max(residuals @ residuals / max(quotes - count, 1), _NOISE**2 / quotes)
    padded = np.vstack([jacobian, np.zeros((max(count - quotes, 0), count))])
    _, strengths, axes = np.linalg.svd(padded, full_matrices=False)
    variances = ((axes / np.maximum(strengths, 1e-13)[:, None]) ** 2).sum(axis=0)
    return np.where(variances > 1e20, np.inf, np.sqrt(noise * variances))
