"""The log of a discount curve as a piecewise polynomial in time."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Floats, Mask
from qpricing._core.times import count_before, is_after, rounding
from qpricing.products.curves import Exposure

Interpolation: TypeAlias = Literal["log_linear", "monotone_cubic"]

SAME_DISCOUNT = 1e-10  # relative; closer discounts at one time differ only by rounding
_CUBIC_STEP = 1e-6  # in forward rates, over which the cubic's slopes are differenced
_SAME_RATE = 1e-13  # closer forward rates differ only by rounding


class Pieces(NamedTuple):
    """log P(0, t) = sum of coefficients[k, i] (t - nodes[i])^k, after node i and up to the next.

    The first node is 0. The piece after the last is linear, so its forward rate is flat.
    """

    nodes: Array
    coefficients: Array

    def log_discount(self, t: Floats) -> Array:
        """Return log P(0, t)."""
        piece = self.nodes[1:].searchsorted(t)
        x = t - self.nodes[piece]
        c = self.coefficients.take(piece, axis=1)
        if len(c) == 2:
            return c[0] + x * c[1]
        return c[0] + x * (c[1] + x * (c[2] + x * c[3]))

    def instantaneous_forward(self, t: Floats) -> Array:
        """Return f(0, t); at a node, even one missed by rounding, it is the earlier piece's."""
        piece = count_before(self.nodes[1:], t)
        c = self.coefficients[:, piece]
        if len(c) == 2:
            return -c[1]
        x = t - self.nodes[piece]
        return -(c[1] + x * (2.0 * c[2] + 3.0 * x * c[3]))

    def node_derivatives(self, times: Array, exposures: Iterable[Exposure], count: int) -> Array:
        """Turn derivatives in the log discounts at some times into those in the nodes' after 0.

        They are of ``count`` values, and come back as (value, node).
        """
        piece = self.nodes[1:].searchsorted(times)
        offset = times - self.nodes[piece]
        powers, pieces = self.coefficients.shape
        moments = np.zeros((powers, count * pieces))
        for owner, time, amount in exposures:
            cell, x = owner * pieces + piece[time], offset[time]
            for power in range(powers):
                amount = amount * x if power else amount
                moments[power] += np.bincount(cell, amount, count * pieces)
        by_value = moments.reshape(powers, count, pieces)
        return (by_value @ self._coefficient_slopes()).sum(axis=0)

    def _coefficient_slopes(self) -> Array:
        """Return the derivatives (power, piece, node) of the coefficients in the nodes' logs."""
        each = np.eye(len(self.nodes))[:, 1:]
        if len(self.coefficients) == 2:
            return _linear(self.nodes, each)
        logs, step = self.coefficients[0, :, None], _CUBIC_STEP * np.diff(self.nodes).min()
        up, down = (_cubic(self.nodes, logs + side * step * each) for side in (1.0, -1.0))
        return (up - down) / (2.0 * step)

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
    return Pieces(nodes, (_linear if interpolation == "log_linear" else _cubic)(nodes, logs))


def _linear(nodes: Array, logs: Array) -> Array:
    """Return the coefficients (power, piece); ``logs`` may have curves along a second axis."""
    slopes = ((logs[1:] - logs[:-1]).T / (nodes[1:] - nodes[:-1])).T
    return np.array([logs, np.concatenate([slopes, slopes[-1:]])])


def _cubic(nodes: Array, logs: Array) -> Array:
    from scipy.interpolate import PchipInterpolator

    spline = PchipInterpolator(nodes, logs)
    beyond = np.array([logs[-1], spline(nodes[-1], nu=1), 0.0 * logs[-1], 0.0 * logs[-1]])
    return np.concatenate([spline.c[::-1], beyond[:, None]], axis=1)


def is_crowded(times: tuple[float, ...]) -> bool:
    """Tell cheaply whether some times may be the same but for rounding."""
    closest = min(map(operator.sub, times[1:], times), default=math.inf)
    return closest <= rounding(times[-1])


def differs_from_previous(logs: Array) -> Mask:
    """Tell whether each log discount differs from the one before by more than rounding."""
    return abs(logs[1:] - logs[:-1]) > SAME_DISCOUNT
