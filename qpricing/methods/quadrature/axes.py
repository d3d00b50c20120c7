"""The axes of each date's grid for a Gaussian state: their directions, lengths and spacings.

Along them the noises of the step to that date are independent, and each coordinate depends only
on itself and those ahead of it at the date before. So an expectation is one sum for each axis.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.spec import derived
from qpricing._kernels.exercise.lattice import Lattice
from qpricing._laws.gaussian_state import GaussianState
from qpricing._numerics.cardinal import cardinal_tables
from qpricing._numerics.floors import SMALL

_NO_VARIANCE = 1e-13  # of a coordinate's whole variance; so little may be rounding
_WIDEST_FEATURE = 0.5  # of the state's deviation, where there are axes for an edge to bend between
_STEP_TAILS = 0.1  # what all the steps together leave out, as a share of what a grid does
_UNTRUSTED = 1.6  # deviations from a grid's end, within which values feel it


def _rotations(flows: Array) -> Array:
    """Return orthogonal axes for each date, between which the flows are lower triangles."""
    rotations = np.tile(np.eye(flows.shape[1]), (len(flows), 1, 1))
    if np.triu(flows, 1).any():
        for date in range(1, len(flows)):
            reversed_axes = (flows[date] @ rotations[date - 1])[:, ::-1]
            rotations[date] = np.linalg.qr(reversed_axes)[0][:, ::-1]
    return rotations


def _whitened(state: GaussianState) -> tuple[Array, Array, Array, Array]:
    """Return the axes as columns, their inverse, and the step's and the state's variances."""
    if state.size == 1:
        ones = np.ones_like(state.flows)
        whole, step = state.covariances[:, 0], state.step_covariances[:, 0]
        return ones, ones, step * (step > _NO_VARIANCE * whole), whole

    def variances(rows: Array, covariances: Array) -> Array:
        return ((rows @ covariances) * rows).sum(axis=-1)

    # Gram and Schmidt's process, which leaves a coordinate without noise as it is.
    inverse = _rotations(state.flows).swapaxes(1, 2).copy()
    rounding = _NO_VARIANCE * variances(abs(inverse), abs(state.covariances))
    for axis in range(state.size - 1):
        shared = inverse[:, axis:] @ state.step_covariances @ inverse[:, axis, :, None]
        own = np.where(shared[:, :1] > rounding[:, axis, None, None], shared[:, :1], np.inf)
        inverse[:, axis + 1 :] -= shared[:, 1:] / own * inverse[:, axis, None]

    rounding = _NO_VARIANCE * variances(abs(inverse), abs(state.covariances))
    step, whole = (variances(inverse, c) for c in (state.step_covariances, state.covariances))
    directions = np.linalg.inv(inverse).astype(float, copy=False)
    return directions, inverse, step * (step > rounding), whole * (whole > rounding)


class Axes:
    """Every array has the dates along its first axis, from today on, and the axes along its last.

    Parameters
    ----------
    state
    edge_slopes
        (date, any, state): directions across the edges at which values have kinks or jumps. The
        first is the one that matters most.
    growth_slopes
        Likewise, the g for which values may grow like exp(g . state).

    Attributes
    ----------
    directions, inverse
        The matrices from coordinates to the state, and back.
    flows
        The lower triangles that carry the coordinates to each date from the one before.
    """

    def __init__(self, state: GaussianState, edge_slopes: Array, growth_slopes: Array) -> None:
        self.directions, self.inverse, step_variances, variances = _whitened(state)
        self.flows = self.inverse @ state.flows
        self.flows[1:] = self.flows[1:] @ self.directions[:-1]
        self._noises, self._spreads = np.sqrt(step_variances), np.sqrt(variances)
        self._is_live = variances > 0.0

        # Growth moves the bulk of an integral, and the risk-neutral measure moves that of a law.
        tilts = growth_slopes @ state.covariances
        centres = np.concatenate([tilts, state.neutral_means[:, None]], axis=1)
        centres = centres @ self.inverse.swapaxes(1, 2)
        self._lowest, self._highest = centres.min(1, initial=0.0), centres.max(1, initial=0.0)
        growths = abs(growth_slopes @ self.directions).max(axis=1)
        self._step_tilts = growths * self._noises

        edges = edge_slopes @ self.directions
        self._steepest = np.maximum(growths, abs(edges[:, 0]))
        self._features = np.minimum(self._edge_widths(edges), 1.0 / (self._steepest + SMALL))

        # A single axis is cheap, and runs on so that early dates find their boundaries too.
        self._padding = np.zeros_like(variances)
        if state.size == 1:
            self._padding = np.minimum.accumulate(self._noises[::-1])[::-1]

    def _edge_widths(self, edges: Array) -> Array:
        """Return how far along each axis an edge is blurred, by its own step or by the next."""
        blurs = np.sqrt(((edges * self._noises[:, None]) ** 2).sum(axis=2, keepdims=True))

        def widths(blurs: Array, slopes: Array) -> Array:
            return ((blurs + SMALL) / (abs(slopes) + SMALL**2)).min(axis=1)

        own = widths(blurs, edges)
        across = np.arange(len(own)), (abs(edges[:, 0]) * self._noises).argmax(axis=1)
        own[across] = self._noises[across]
        own[:-1] = np.minimum(own[:-1], widths(blurs[1:], edges[1:] @ self.flows[1:]))
        return own if own.shape[1] == 1 else np.minimum(own, _WIDEST_FEATURE * self._spreads)

    @derived
    def dimension(self) -> int:
        """The most axes along which the state can move at one date."""
        return int(self._is_live.sum(axis=1).max())

    @derived
    def sharpness(self) -> float:
        """The largest ratio of the state's deviation to the width of a feature."""
        return float((self._spreads / (self._features + SMALL)).max())

    def largest_exponent(self, reach: float) -> float:
        """Return a bound on the log of a bond or of the asset over its forward, on the grids."""
        lengths = np.maximum(self._highest, -self._lowest) + self._half_lengths(reach)
        return float((self._steepest * lengths).sum(axis=1).max())

    def _half_lengths(self, reach: float) -> Array:
        return reach * (self._spreads + self._padding)

    def rays(self, headings: Array, reach: float) -> Array:
        """Return how far values are accurate from the origin, in one direction for each date."""
        spans = (reach - _UNTRUSTED) * self._spreads + 0.5 * reach * self._padding
        along = self._is_live * (self.inverse @ headings[..., None])[..., 0]
        return along / ((abs(along) / (spans + SMALL)).max(axis=1, keepdims=True) + SMALL)

    def lattice(self, density: float, reach: float, sharpness: float) -> tuple[Lattice, Indices]:
        """Return the grids, and the number of nodes in each.

        They run for ``reach`` deviations, with ``density`` nodes in a feature's width. A feature
        that is narrower than a deviation over ``sharpness`` counts as being that wide.
        """
        widths = np.maximum(self._features, self._spreads / sharpness)
        spacings = np.where(self._is_live, widths / density, 1.0)
        half, per_length = self._half_lengths(reach), self._is_live / spacings
        below = np.ceil((half - self._lowest) * per_length).astype(np.intp)
        counts = np.ceil((half + self._highest) * per_length).astype(np.intp) + below + 1
        reaches = self._step_tilts + math.sqrt(reach**2 + 2.0 * math.log(len(counts) / _STEP_TAILS))
        tables = cardinal_tables()
        lattice = Lattice(tables, spacings, below, counts, self.flows, self._noises, reaches)
        return lattice, counts.prod(axis=1)
