"""The quotes' time values under a local volatility and fixed rates, and their derivatives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.stopping import checkpoint
from qpricing._kernels.pde import dupire, stencils
from qpricing._numerics.floors import SMALL
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.splines import Period
from qpricing.calibration.leverage.table import reach

_DENSITY = 10  # nodes in a unit of the angle, at level 1
_WIDTH = 0.7  # of the part of the axis that is about uniform, in the first expiry's deviations

# A step is two of the kernel's, with these explicit and implicit weights. That is the L-stable
# scheme of second order in Alexander, "Diagonally implicit Runge-Kutta methods for stiff O.D.E.'s".
_IMPLICIT = 1.0 - math.sqrt(0.5)
_STAGES = np.array([[0.0, _IMPLICIT], [1.0 - 2.0 * _IMPLICIT, _IMPLICIT]])


class Shape(NamedTuple):
    """How the local variance in each slice follows from the spline's: gain x that + added.

    Attributes
    ----------
    gains
        For each slice.
    logs, added
        Logs of moneyness, and what is added there, both (slice, point); None if nothing is.
    """

    gains: Array
    logs: Array | None = None
    added: Array | None = None


class Densities(NamedTuple):
    """The logs of x^2 times the density of the moneyness x, (step, node), at some logs of x."""

    logs: Array
    values: Array

    def at(self, step: int, logs: Array) -> Array:
        """Return that product after a step, at some other logs."""
        return np.exp(np.interp(logs, self.logs, self.values[step]))


class _Leg(NamedTuple):
    """The steps up to an expiry, and how its quotes are read off the nodes."""

    weights: Array
    gains: Array
    added: Array | float
    quotes: Indices
    nodes: Indices
    shares: Array

    def variances(self, of_spline: Array) -> Array:
        return self.gains[:, None] * of_spline + self.added


class DupireGrid:
    """Dupire's equation in the moneyness, on the nodes and steps of one level.

    The level is also the number of steps in a slice.
    """

    def __init__(
        self, smiles: Smiles, periods: list[Period], edges: Array, shape: Shape, level: int
    ) -> None:
        self._smiles, self._periods = smiles, periods
        width = _WIDTH * smiles.deviations[0]
        cells = level * math.ceil(_DENSITY * math.asinh(reach(smiles) / width))
        self._logs = width * np.sinh(np.arange(-cells, cells + 1) / (_DENSITY * level))
        self._x = np.exp(self._logs)
        self._bases = [period.basis(self._logs) for period in periods]
        ends = edges.searchsorted(smiles.expiries).tolist()
        self._legs = [
            self._leg(np.diff(edges), shape, slice(start, end), quotes, level)
            for start, end, quotes in zip([0, *ends], ends, smiles.members, strict=False)
        ]

    def _leg(
        self, lengths: Array, shape: Shape, slices: slice, quotes: Indices, steps: int
    ) -> _Leg:
        stages = steps * len(_STAGES)
        weights = ((lengths[slices] / steps).repeat(steps)[:, None, None] * _STAGES).reshape(-1, 2)
        added: Array | float = 0.0
        if shape.logs is not None and shape.added is not None:
            rows = zip(shape.logs[slices], shape.added[slices], strict=True)
            added = np.array([np.interp(self._logs, *row) for row in rows]).repeat(stages, axis=0)
        reading = stencils.lagrange(self._x, self._smiles.moneyness[quotes])
        return _Leg(weights, shape.gains[slices].repeat(stages), added, quotes, *reading)

    def _march(self, parameters: Array, with_slopes: bool) -> Iterator[tuple[_Leg, Array, Array]]:
        """Yield each leg, with its quotes' time values and with the slopes at the nodes."""
        checkpoint()
        smiles, calls = self._smiles, np.maximum(1.0 - self._x, 0.0)
        slopes = shapes = np.empty((len(calls), 0))
        for period, basis in zip(self._periods, self._bases, strict=True):
            variance = np.exp(2.0 * (basis @ parameters[period.own]))
            if with_slopes:
                slopes, shapes = np.hstack([slopes, 0.0 * basis]), 2.0 * variance[:, None] * basis
            for date in period.dates:
                leg = self._legs[date]
                variances = leg.variances(variance)
                dupire.march(self._x, leg.weights, variances, calls, slopes, shapes, leg.gains)
                intrinsic = np.maximum(1.0 - smiles.moneyness[leg.quotes], 0.0)
                yield leg, (calls[leg.nodes] * leg.shares).sum(axis=1) - intrinsic, slopes

    def time_values(self, parameters: Array) -> Array:
        """Return those of the quotes."""
        values = np.empty(len(self._smiles.vols))
        for leg, own, _ in self._march(parameters, False):
            values[leg.quotes] = own
        return values

    def densities(self, parameters: Array) -> Densities:
        """Return the law after each step."""
        x, calls, none = self._x, np.maximum(1.0 - self._x, 0.0), np.empty((len(self._x), 0))
        rows = []
        for period, basis in zip(self._periods, self._bases, strict=True):
            variance = np.exp(2.0 * (basis @ parameters[period.own]))
            for leg in (self._legs[date] for date in period.dates):
                variances = leg.variances(variance)
                for first in range(0, len(variances), len(_STAGES)):
                    own = slice(first, first + len(_STAGES))
                    dupire.march(
                        x, leg.weights[own], variances[own], calls, none, none, leg.gains[own]
                    )
                    rows.append(calls.copy())
        bends = 2.0 * np.diff(np.diff(rows) / np.diff(x)) / (x[2:] - x[:-2])
        return Densities(self._logs[1:-1], np.log(np.maximum(bends * x[1:-1] ** 2, SMALL)))

    def slopes(self, parameters: Array) -> Iterator[tuple[Indices, Array, Array]]:
        """Yield each expiry's quotes, time values and derivatives in the parameters so far."""
        for leg, values, slopes in self._march(parameters, True):
            yield leg.quotes, values, np.einsum("qs,qsp->qp", leg.shares, slopes[leg.nodes])
