"""The residuals of a fit and their Jacobian."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import held
from qpricing._core.result import Result
from qpricing.calibration.space import Space
from qpricing.calibration.targets import Prices
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo import MonteCarlo
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import Direction
from qpricing.models.parameters import Parameter
from qpricing.pricing import price


class _Point(NamedTuple):
    """What is known at one point; ``slopes`` are the quotes' derivatives, if they came free."""

    x: Array
    residuals: Array
    result: Result | None = None
    slopes: Array | None = None


_NOWHERE = _Point(np.empty(0), np.empty(0))


class Objective:
    """Weighted residuals, then one more: the distance beyond the valid correlations."""

    def __init__(
        self,
        space: Space,
        target: Prices,
        product: Any,
        quotes: Array,
        weights: Array,
        method: Method | None,
        options: dict[str, Any],
        report: Callable[[int], object],
    ) -> None:
        self.space, self.target, self.product, self.method = space, target, product, method
        self.quotes, self.roots, self.options, self.report = (
            quotes,
            np.sqrt(weights),
            options,
            report,
        )
        self.size = float(np.linalg.norm(self.roots * quotes)) or 1e-3 * self.roots.max()
        self.evaluations = 0
        self._last = _NOWHERE

    @contextmanager
    def along_edge(self) -> Iterator[None]:
        """Keep the correlations on the edge of the valid ones for a while."""
        self.space.hug_edge, self._last = True, _NOWHERE
        yield
        self.space.hug_edge, self._last = False, _NOWHERE

    def _count(self) -> None:
        self.evaluations += 1
        self.report(self.evaluations)

    def _settings(self, model: Any) -> tuple[Any, Method]:
        engine, method = select(model, self.product, self.method)
        return engine, method._for_fitting() if self.method is None else method

    def fitted(self, model: Any, method: Method | None = None) -> tuple[Array, Result]:
        """Return the model's quotes, and the Result behind them."""
        result = price(model, self.product, method or self._settings(model)[1], **self.options)
        self._count()
        return self.target.read(model, self.product, result), result

    def _with_slopes(self, model: Any, x: Array) -> tuple[Array, Result, Array | None]:
        """Like ``fitted``, with derivatives from the same transform if the engine has them."""
        engine, method = self._settings(model)
        slopes = None
        if engine.slopes and self.target.follows_price:
            directions = [
                Direction(model, self.product, [Parameter(p.keys, value, p.domain)])
                for p, value in zip(self.space.free, x.tolist(), strict=True)
            ]
            slopes = engine.slopes(model, self.product, method, directions, False)
        if slopes is None:
            return *self.fitted(model, method), None
        self._count()
        result = Result(slopes.values[0], slopes.errors[0], slopes.approximate, method)
        fitted = self.target.read(model, self.product, result)
        return fitted, result, slopes.values[3:] * self.target.per_price(fitted)

    def _evaluate(self, x: Array, method: Method | None = None) -> _Point:
        residuals, slopes = np.zeros(len(self.quotes) + 1), None
        try:
            model, valid = self.space.nearest(x)
            with held():
                if method is None and valid is x:
                    fitted, result, slopes = self._with_slopes(model, x)
                else:
                    fitted, result = self.fitted(model, method)
        except ValueError:  # the optimiser steps back from a model that cannot be priced
            return _Point(x, residuals + np.nan)
        residuals[:-1] = self.roots * (fitted - self.quotes)
        if valid is not x:
            residuals[-1] = self.size * self.space.beyond(x, valid)
        return _Point(x, residuals, result, slopes)

    def residuals(self, x: Array) -> Array:
        """Return the residuals at a point, which must not change after; NaN if it has no price."""
        if x.tobytes() != self._last.x.tobytes():
            self._last = self._evaluate(x)
        return self._last.residuals

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the residuals: the engine's own, or else differences."""
        self.residuals(x)
        _, centre, result, slopes = self._last
        rows = np.zeros((len(x), len(centre)))
        rows[:, :-1] = np.nan if slopes is None else slopes * self.roots
        missing = [j for j, entry in enumerate(rows[:, 0].tolist()) if entry != entry]
        if missing and result is not None:
            # The steps are too short to change an adaptive method's grid, but for bad luck.
            centre = centre if slopes is None else self._evaluate(x, result.method).residuals
            for j in missing:
                rows[j] = self._difference(x, j, centre, result.method)
        return rows.T

    def _difference(self, x: Array, j: int, centre: Array, method: Method) -> Array:
        parameter = self.space.free[j]._replace(value=x[j])
        step = (1e-3 if isinstance(method, MonteCarlo) else 1e-6) * parameter.scale
        for signed in (-step, step) if parameter.is_correlation and x[j] > 0.0 else (step, -step):
            moved = x.copy()
            moved[j] += signed
            column = (self._evaluate(moved, method).residuals - centre) / signed
            if not np.isfinite(column).all() and self.method is None:
                # The step may leave a special case, such as rates of no volatility.
                column = (self._evaluate(moved).residuals - centre) / signed
            if np.isfinite(column).all():
                return column
        return np.zeros(len(centre))
