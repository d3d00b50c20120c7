"""The log of a discount curve as a piecewise polynomial in time."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Floats, Mask
from qpricing._core.times import count_before, is_after, rounding
from qpricing._kernels.bonds import curve_pieces as kernel
from qpricing.products.curves import Exposure, ExposureInOrder

Interpolation: TypeAlias = Literal["log_linear", "monotone_cubic"]

SAME_DISCOUNT = 1e-10  # relative; closer discounts at one time differ only by rounding
_LEAST_ROOM = 1e-7  # in forward rates; a cubic that changes its formula sooner has a kink
_SAME_RATE = 1e-13  # closer forward rates differ only by rounding
_SLOPE, _BY_SHIFT, _BY_SHIFT_TWICE, _ROOM = 0, 4, 5, 6  # rows of ``kernel.monotone_slopes``


class Pieces(NamedTuple):
    """log P(0, t) = sum of coefficients[k, i] (t - nodes[i])^k, after node i and up to the next.

    The first node is 0. The piece after the last is linear, so its forward rate is flat. A cubic
    also has the table of its ``slopes`` at the nodes.
    """

    nodes: Array
    coefficients: Array
    slopes: Array | None = None

    def log_discount(self, t: Floats) -> Array:
        """Return log P(0, t)."""
        times = np.asarray(t, float)
        logs = kernel.polynomial(self.nodes, self.coefficients, times.ravel())
        return logs if times.ndim == 1 else logs.reshape(times.shape)[()]

    def instantaneous_forward(self, t: Floats) -> Array:
        """Return f(0, t); at a node, even one missed by rounding, it is the earlier piece's."""
        piece = count_before(self.nodes[1:], t)
        if self.slopes is None:
            return -self.coefficients[1, piece]
        c = self.coefficients[:, piece]
        x = t - self.nodes[piece]
        return -(c[1] + x * (2.0 * c[2] + 3.0 * x * c[3]))

    def node_derivatives(
        self, times: Array, exposures: Iterable[Exposure | ExposureInOrder], count: int
    ) -> Array:
        """Turn derivatives in the log discounts at some times into those in the nodes' after 0.

        They are of ``count`` values, and come back as (sum of the terms or of their sizes, node,
        value).
        """
        sums = np.zeros((2 if self.slopes is None else 4, len(self.nodes), count))
        for terms in exposures:
            time = terms.time if isinstance(terms, Exposure) else None
            kernel.add_terms(self.nodes, times, terms[0], time, terms.amount, sums)
        if self.slopes is not None:
            kernel.fold_slopes(self.slopes, sums)
        return sums[:2, 1:]

    def shift_derivatives(self, times: Array) -> tuple[Array, Floats]:
        """Return the first two derivatives of the log discounts as every node's zero rate rises."""
        nodes, slopes = self.nodes, self.slopes
        if slopes is None:
            return -times, 0.0
        first = _cubic(nodes, -nodes, slopes[_BY_SHIFT])
        second = _cubic(nodes, 0.0 * nodes, slopes[_BY_SHIFT_TWICE])
        return kernel.polynomial(nodes, first, times), kernel.polynomial(nodes, second, times)

    @property
    def is_smooth(self) -> bool:
        """Whether the log discounts have derivatives in the nodes'."""
        return self.slopes is None or bool(self.slopes[_ROOM].min() > _LEAST_ROOM)

    def kinks(self) -> tuple[float, ...]:
        """Return the nodes at which the forward rate, or its slope, jumps."""
        nodes = self.nodes[1:]
        if len(self.coefficients) == 2:
            nodes = nodes[abs(np.diff(self.coefficients[1])) > _SAME_RATE]
        return tuple(nodes.tolist())


def interpolate(
    times: tuple[float, ...], discounts: tuple[float, ...], interpolation: Interpolation
) -> Pieces:
    """Return the pieces through these discounts, and through 1 at time 0."""
    if times[0] == 0.0:
        times, discounts = times[1:], discounts[1:]
    times = (0.0, *times)
    nodes = np.array(times)
    logs = np.log((1.0, *discounts))
    if len(times) > 2 and is_crowded(times):  # drop nodes that repeat the one before
        kept = np.append(True, is_after(nodes[1:], nodes[:-1]) | differs_from_previous(logs))
        if not kept[1:].any():  # one piece must remain
            kept[-1] = True
        nodes, logs = nodes[kept], logs[kept]
    if interpolation == "log_linear" or len(nodes) == 2:
        return Pieces(nodes, _linear(nodes, logs))
    slopes = kernel.monotone_slopes(nodes, logs)
    return Pieces(nodes, _cubic(nodes, logs, slopes[_SLOPE]), slopes)


def _linear(nodes: Array, logs: Array) -> Array:
    """Return the coefficients (power, piece)."""
    slopes = (logs[1:] - logs[:-1]) / (nodes[1:] - nodes[:-1])
    return np.array([logs, np.concatenate([slopes, slopes[-1:]])])


def _cubic(nodes: Array, logs: Array, slopes: Array) -> Array:
    """Return those of Hermite's cubics, which have these values and slopes at the nodes."""
    coefficients = np.zeros((4, len(nodes)))
    coefficients[0], coefficients[1] = logs, slopes
    widths = nodes[1:] - nodes[:-1]
    excess = (logs[1:] - logs[:-1]) / widths - slopes[:-1]
    bend = slopes[1:] - slopes[:-1] - 2.0 * excess
    coefficients[2, :-1] = (excess - bend) / widths
    coefficients[3, :-1] = bend / (widths * widths)
    return coefficients


def is_crowded(times: tuple[float, ...]) -> bool:
    """Tell cheaply whether some times may be the same but for rounding."""
    closest = min(map(operator.sub, times[1:], times), default=math.inf)
    return closest <= rounding(times[-1])


def differs_from_previous(logs: Array) -> Mask:
    """Tell whether each log discount differs from the one before by more than rounding."""
    return abs(logs[1:] - logs[:-1]) > SAME_DISCOUNT
