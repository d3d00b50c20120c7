"""Run SciPy's least squares from one start, to the local minimum."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.floors import ROUNDING
from qpricing.calibration.objective import Objective

MAX_STEPS = 1000
EXACT = 1e-6**2  # a sum of squares, over that of the quotes, that nothing could improve
_ROUND = 50  # steps between two looks at the progress
_MAX_REBUFFS = 4  # steps out of bounds, after which the method that heeds them takes over
_MARGIN = 1e-3  # from a start to a bound, in the parameter's scale
_TOLERANCE = 1e-7  # on the relative change in the sum of squares
_OUT_OF_BOUNDS = 1e30  # a residual that makes any step be taken back, yet can be squared
_STEP_TOLERANCE = 1e-10  # relative; far below _TOLERANCE, so that it stops only an exact fit
_SINGULAR = 1e-9  # a direction this much weaker than the strongest is noise in the differences
_LEFT_TO_GAIN = 1e2 * _TOLERANCE  # a promise above this share of the cost shows a stall, no minimum
_NEARLY_SETTLED = 1e2 * _TOLERANCE  # a step that gains less than this share may be the last
_SETTLED = 0.1 * _TOLERANCE  # it is, if the next promises less than this
_NOTHING = 1e-20  # a sum of squares that is all rounding
_OUT_OF_REACH = 500.0  # scales from 0, where no parameter of a sound fit goes
_BOUNDED_TOLERANCE = 10.0 * _TOLERANCE  # that method creeps as it nears a bound
_CREEPING = 0.995  # a whole round that leaves more of the cost than this is in a flat valley
_STALLED_STEPS = 3  # that do not halve an exact fit's cost: they only fit the prices' own errors


class Minimum(NamedTuple):
    """Where a descent ended. Residuals are relative to the quotes' norm, as is ``first_cost``."""

    x: Array
    residuals: Array
    jacobian: Array
    converged: bool
    first_cost: float

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


def descend(objective: Objective, start: Array, scale: Array) -> Minimum | None:
    """Return the local minimum from a start, or None if the start has no price."""
    scaled = _Scaled(objective, scale)
    y = scaled.inside(start)
    first = scaled.residuals(y)
    if not np.isfinite(first).all():
        return None
    try:
        run = scaled.minimise(y)
    except _Finished as stop:
        run = stop.run
    jacobian = run.jacobian[:-1] / scaled.scale
    x = run.y * scaled.scale
    first_cost = float(first @ first)
    return Minimum(x, run.residuals[:-1], jacobian, bool(run.success), first_cost)


class _Run(NamedTuple):
    y: Array
    residuals: Array
    jacobian: Array
    success: bool


class _Finished(Exception):
    """Ends a search that has settled, or that has more parameters than the quotes can fix."""

    def __init__(self, run: _Run) -> None:
        self.run = run


class _Scaled:
    """The problem in units in which every parameter starts near 1, as does the quotes' norm."""

    def __init__(self, objective: Objective, scale: Array) -> None:
        self.objective = objective
        self.scale = 2.0 ** np.rint(np.log2(scale))  # so that scaling is exact
        self.low, self.high = objective.space.low / self.scale, objective.space.high / self.scale
        self.rebuffs = 0
        self.costs = [np.inf] * _STALLED_STEPS  # at each Jacobian
        self._per_size = self.scale / objective.size

    def residuals(self, y: Array) -> Array:
        return self.objective.residuals(y * self.scale) / self.objective.size

    def _linearised(self, y: Array) -> _Run:
        jacobian = self.objective.jacobian(y * self.scale) * self._per_size
        residuals = self.residuals(y)
        cost = float(residuals.dot(residuals))
        run = _Run(y.copy(), residuals, jacobian, success=True)
        if 0.5 * self.costs[-_STALLED_STEPS] < cost < EXACT and not self.objective.space.hug_edge:
            raise _Finished(run)
        self.costs.append(cost)
        return run

    def jacobian(self, y: Array) -> Array:
        return self._linearised(y).jacobian

    def _jacobian_unless_settled(self, y: Array) -> Array:
        """Spare a last step that is known to gain nothing."""
        run = self._linearised(y)
        before, cost = self.costs[-2:]
        if 0.0 < before - cost < _NEARLY_SETTLED * cost and _gain(run) <= _SETTLED * cost:
            raise _Finished(run)
        return run.jacobian

    def _fenced(self, y: Array) -> Array:
        residuals = self.residuals(y)
        if math.isfinite(residuals.dot(residuals)):
            return residuals
        self.rebuffs += 1
        if self.rebuffs > _MAX_REBUFFS:
            raise StopIteration
        return np.full(len(residuals), _OUT_OF_BOUNDS)

    def _unbounded(self, y: Array) -> _Run | None:
        """Run Levenberg-Marquardt, which is quick, for as long as no bound gets in its way."""
        from scipy.optimize import leastsq

        self.rebuffs = 0
        try:
            y, _, info, _, _ = leastsq(
                self._fenced, y, Dfun=self._jacobian_unless_settled, full_output=True,
                ftol=_TOLERANCE, xtol=_STEP_TOLERANCE, maxfev=2 * _ROUND, factor=1.0,
                diag=np.ones(len(y)),
            )  # fmt: skip
        except StopIteration:
            return None
        run = _Run(y, info["fvec"], self.jacobian(y), success=False)
        cost = float(run.residuals @ run.residuals)
        return run._replace(success=_gain(run) <= _LEFT_TO_GAIN * cost + _NOTHING)

    def _bounded(self, y: Array) -> _Run:
        """Run a round of the trust-region reflective method."""
        from scipy.optimize import least_squares

        # A bound that is out of reach would only distort the trust region.
        low = np.where(self.low < -_OUT_OF_REACH, -np.inf, self.low)
        high = np.where(self.high > _OUT_OF_REACH, np.inf, self.high)
        run = least_squares(
            self.residuals, y, self.jacobian, (low, high),
            ftol=_BOUNDED_TOLERANCE, xtol=_STEP_TOLERANCE, gtol=ROUNDING, max_nfev=_ROUND,
        )  # fmt: skip
        valid = self.objective.space.nearest(run.x * self.scale)[1] / self.scale
        return _Run(np.clip(valid, self.low, self.high), run.fun, run.jac, bool(run.success))

    def _settled(self, run: _Run) -> _Run:
        """Go on in rounds, until converged or only creeping along a flat valley."""
        for _ in range(MAX_STEPS // _ROUND):
            if run.success:
                break
            before, run = _cost(run), self._bounded(run.y)
            run = run._replace(success=run.success or _cost(run) > _CREEPING * before)
        return run

    def inside(self, start: Array) -> Array:
        """Return a start in these units, moved off any bound, on which it would stay."""
        margin = np.minimum(_MARGIN, 0.25 * (self.high - self.low))
        return np.minimum(np.maximum(start / self.scale, self.low + margin), self.high - margin)

    def minimise(self, y: Array) -> _Run:
        """Return the local minimum from a start that has a price."""
        space = self.objective.space
        run = self._unbounded(y) if len(self.residuals(y)) >= len(y) else None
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


def _gain(run: _Run) -> float:
    """Return the fall in the sum of squares that a further full step promises."""
    change = run.jacobian.dot(np.linalg.lstsq(run.jacobian, run.residuals, rcond=_SINGULAR)[0])
    return float(change.dot(change))


def _cost(run: _Run) -> float:
    return float(run.residuals[:-1] @ run.residuals[:-1])
