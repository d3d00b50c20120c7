"""Derivatives of the log of Heston's weighted transform, which share its rule in time."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform
from qpricing._kernels.transforms.heston_slopes import CrossTerm
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.heston import (
    bond_terms,
    coupled_rule,
    normal_transform,
    weighted_nodes,
)
from qpricing._numerics.floors import TINY
from qpricing.models.protocols import HestonHybrid, variance_pieces

WeightedLogs: TypeAlias = list[tuple[float, Transform]]
"""Transforms whose logs, times their weights, add up to a derivative."""

_Pair: TypeAlias = tuple[Array, Array]


class WeightedSlopes:
    """A model's weighted transform, and those near it.

    All have as many nodes, and sum their means in full, so that their differences are smooth.
    """

    def __init__(self, model: HestonHybrid, expiries: Array, tol: float) -> None:
        self._model, self._expiries = model, expiries
        self._nodes = weighted_nodes(model, expiries, tol)
        self.transform, self._rule, self._terms = self._laid(model, expiries)

    def _laid(self, model: HestonHybrid, expiries: Array) -> tuple[CrossTransform, _Pair, _Pair]:
        t, widths = rule = coupled_rule(model, expiries, self._nodes)
        variance, loads = terms = bond_terms(model, expiries, t, widths)
        process = variance_pieces(model.vol)
        return CrossTransform(process, expiries, variance, t, loads, None, widths), rule, terms

    def of(self, model: HestonHybrid, expiries: Array) -> Transform:
        """Return the transform of any model and expiries nearby."""
        return self._laid(model, expiries)[0]

    def in_rates(self, moved: HestonHybrid, weight: float) -> WeightedLogs:
        """Return a multiple of the change to other rates or correlations, with the same breaks."""
        return self._change(moved, self._expiries, np.full(len(self._expiries), weight))

    def in_time(self, share: float) -> WeightedLogs:
        """Return the bonds' part in the slope as time passes, by a step of a share of each expiry.

        The nodes stay, since a bond has no volatility at its maturity.
        """
        sooner = self._expiries * (1.0 - share)
        return self._change(self._model, sooner, 1.0 / (self._expiries - sooner + TINY))

    def _change(self, model: HestonHybrid, expiries: Array, weights: Array) -> WeightedLogs:
        """The log is linear in the bonds' variance and loads, so only those are differenced."""
        variance, loads = bond_terms(model, expiries, *self._rule)
        gaussian = normal_transform(self._expiries, weights * (variance - self._terms[0]))
        cross = CrossTerm(self.transform, weights[:, None, None] * (loads - self._terms[1]))
        return [(1.0, gaussian), (1.0, cross)]
