"""American options under flat Black-Scholes terms, as puts with strike 1 and expiry 1.

A call is the put with the rate and the yield exchanged, and the spot and the strike (McDonald and
Schroder, 1998). Contracts of one expiry and kind share their put, and so their boundary.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.exercise import put_boundary
from qpricing._numerics.floors import SMALL
from qpricing.methods._shared.induction import AMERICAN_INTERVALS
from qpricing.methods.quadrature import boundary_rules as rules

_MOST_ROUNDS = 200  # of the iteration, on one level
_PASSAGE_STEPS = (8, *[2] * (AMERICAN_INTERVALS - 2), 6)  # in each interval of the details


class Level(NamedTuple):
    """The nodes of a boundary, and the points in each integral of its equation and of a price."""

    nodes: int
    equation_points: int
    premium_points: int


class UnitPuts(NamedTuple):
    """Puts that may be worth exercising early, below one boundary, and some contracts on them.

    Attributes
    ----------
    terms
        For each put: the rate, the yield, the volatility, and the log of the boundary's limit.
    puts, log_spots
        For each contract, its put and the log of its spot over its strike.
    """

    terms: Array
    puts: Indices
    log_spots: Array

    def first_depths(self, level: Level) -> Array:
        """Return a guess, which runs from the limit to the perpetual put's boundary."""
        rate, carry, vol, limit = self.terms.T[..., None]
        drift = (rate - carry) / vol - 0.5 * vol
        power = (drift + np.sqrt(drift**2 + 2.0 * rate)) / vol
        perpetual = np.maximum(np.log1p(1.0 / (power + SMALL)) + limit, SMALL)
        early = 1.5 * vol * rules.root_nodes(level.nodes)
        return -perpetual * np.expm1(-early / perpetual)

    def improve(self, depths: Array, level: Level, target: float) -> Array:
        """Iterate the depths in place; return by how much each put then misses its payoff."""
        rule = rules.equation_rule(level.nodes, level.equation_points)
        return put_boundary.improve(self.terms, depths, *rule, target, _MOST_ROUNDS)

    def premiums(self, depths: Array, level: Level) -> Array:
        """Return what the right to exercise early adds to each contract."""
        roots, weights, basis = rules.premium_rule(level.nodes, level.premium_points)
        ahead = rules.depths_at(depths, basis)
        return put_boundary.premiums(self.terms, ahead, roots, weights, self.puts, self.log_spots)

    def exercise(self, depths: Array, drifts: Array) -> tuple[Array, Array]:
        """Return the chances of exercise and the log boundaries, (contract, ``american_times``).

        ``drifts`` has each put's drift of the log spot, under the measure that is wanted.
        """
        times, basis, marks, sums = _passage_rule(depths.shape[1])
        vols = self.terms[:, 2:3]
        levels = self.terms[:, 3:] - rules.depths_at(depths, basis)
        boundaries = levels.take(marks, axis=1).take(self.puts, axis=0)
        at_once = self.log_spots <= boundaries[:, 0]
        starts = np.maximum(self.log_spots, boundaries[:, 0]) / vols[self.puts, 0]

        ahead = levels[:, 1:] / vols
        chances = put_boundary.passages(times, ahead, drifts / vols[:, 0], self.puts, starts)
        chances = chances.dot(sums)
        chances[at_once] = 0.0
        chances[:, 0] = at_once
        return chances, boundaries


@cache
def _passage_rule(nodes: int) -> tuple[Array, Array, Indices, Array]:
    """Return the middle and the end of each step of the first passage, and what goes with them.

    That is the basis today and at those times, the positions among these of ``american_times``,
    and the matrix that adds up the chances by them. The steps shrink towards both ends.
    """
    shares = [np.arange(1, 2 * count + 1) / (2 * count) for count in _PASSAGE_STEPS]
    shares[0], shares[-1] = shares[0] ** 3, 1.0 - (1.0 - shares[-1]) ** 2
    times = np.concatenate([i + share for i, share in enumerate(shares)]) / AMERICAN_INTERVALS
    basis = rules.basis(nodes, np.sqrt(1.0 - np.append(0.0, times)))
    marks = 2 * np.cumsum([0, *_PASSAGE_STEPS])

    intervals = np.repeat(np.arange(1, AMERICAN_INTERVALS + 1), _PASSAGE_STEPS)
    sums = np.eye(AMERICAN_INTERVALS + 1)[np.append(intervals, AMERICAN_INTERVALS)]
    return times, basis, marks, sums
