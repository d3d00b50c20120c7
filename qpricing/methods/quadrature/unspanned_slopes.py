"""How the transforms behind an option on a half-space change with an unspanned model's parameters.

The factors' logs add up, so only those that a parameter moves are solved again. Each is nearly a
parabola in a bond's exposure, and so is interpolated from a few exposures to all the bonds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Indices
from qpricing._kernels.transforms.unspanned import exponentials, log_transform
from qpricing._numerics.floors import SMALL
from qpricing.models.protocols import HasUnspannedVol

_SHAPE_COLUMNS = 2  # of a factor's parameters, which set its exposures
_NODES = 6  # of the interpolation, which then leaves about 1e-8 of a derivative
_CHEBYSHEV = 0.5 - 0.5 * np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))  # on [0, 1], from 0
_FROM_POWERS = np.linalg.inv(np.vander(2.0 * _CHEBYSHEV - 1.0, increasing=True))


class Nudge(NamedTuple):
    """A short step of a model, and the weight of its effect in a derivative.

    Each factor that moves has its position, its new parameters and, if they move too, its
    exposures for all the options' flows.
    """

    weight: float
    factors: list[tuple[int, Array, Array | None]]


def nudge_of(model: HasUnspannedVol, moved: HasUnspannedVol, tenors: Array, weight: float) -> Nudge:
    """Return the step from one model to another."""
    table = moved.factor_table
    differs = table != model.factor_table
    reshaped = differs[:, :_SHAPE_COLUMNS].any(axis=1)
    exposures = moved.bond_exposures(tenors) if reshaped.any() else table
    factors = np.flatnonzero(differs.any(axis=1)).tolist()
    return Nudge(
        weight, [(f, table[f], exposures[f].copy() if reshaped[f] else None) for f in factors]
    )


class Plane(NamedTuple):
    """The unmoved model's factors and exposures, X, and the pairs of bonds (2, product) in V^2."""

    factors: Array
    exposures: Array
    expiry: float
    steps: int
    line: Array
    pairs: Indices


class _Factor(NamedTuple):
    """One factor's row of parameters, the bases that are solved, and how they give the others."""

    row: Array
    bases: Array
    interpolation: Array | None


class TransformChanges:
    """The derivatives of the integrands of the bound and of the curvature term, added up.

    ``weights`` are those of the bonds in V, and ``squares`` those of their products in the term.
    ``flows`` picks the option's from a nudge's exposures.
    """

    def __init__(
        self, plane: Plane, weights: Array, squares: Array, flows: slice, nudges: Sequence[Nudge]
    ) -> None:
        self.plane, self.weights, self.squares, self.flows = plane, weights, squares, flows
        self.widths = (plane.exposures[:, -1] + SMALL).tolist()
        self.centre = [self._factor(f, plane.factors[f], b) for f, b in enumerate(plane.exposures)]
        self.moves = [
            (weight, {f: self._moved(f, row, b) for f, row, b in factors})
            for weight, factors in nudges
        ]

    def _factor(self, f: int, row: Array, b: Array) -> _Factor:
        solved, interpolation = b, None
        if len(b) > _NODES:
            solved = self.widths[f] * _CHEBYSHEV
            powers = np.vander(b * (2.0 / self.widths[f]) - 1.0, _NODES, increasing=True)
            interpolation = powers.dot(_FROM_POWERS)
        bases = np.array([solved, solved * solved])
        if self.squares.size:
            bases = np.hstack([bases, np.array([b, b * b])[:, self.plane.pairs].sum(axis=1)])
        return _Factor(row[None], bases.T.copy()[:, None], interpolation)

    def _moved(self, f: int, row: Array, exposures: Array | None) -> _Factor:
        if exposures is None:
            return _Factor(row[None], *self.centre[f][1:])
        return self._factor(f, row, exposures[self.flows])

    def _logs(self, f: int, factor: _Factor, u: Array) -> ComplexArray:
        """Return a factor's logs for each bond, and then for each product."""
        _, _, expiry, steps, line, _ = self.plane
        logs = log_transform(factor.row, expiry, steps, line[f : f + 1], factor.bases, 1j * u)
        if factor.interpolation is None:
            return logs
        of_bonds = factor.interpolation.dot(logs[:_NODES].copy().view(float)).view(complex)
        return np.concatenate([of_bonds, logs[_NODES:]]) if self.squares.size else of_bonds

    def columns(self, u: Array) -> ComplexArray:
        """Return, at each frequency, X's phase and then the derivative for each nudge."""
        bonds = len(self.weights)
        centre = [self._logs(f, factor, u) for f, factor in enumerate(self.centre)]
        logs = sum(centre[1:], centre[0])
        terms = exponentials(logs)
        terms[:bonds] *= self.weights[:, None] / (1j * u)
        terms[bonds:] *= self.squares[:, None]
        table = np.zeros((1 + len(self.moves), len(u)), complex)
        table[0] = logs[0].imag
        for row, (weight, factors) in zip(table[1:], self.moves, strict=True):
            for f, factor in factors.items():
                change = self._logs(f, factor, u) - centre[f]
                row += weight * (terms * change).sum(axis=0)
        return table.T
