"""The rates' share of the variance at the money, as it would be without a smile."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import blocks
from qpricing._laws.forward_vol import SPOT_LOAD, forward_vol
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.models.protocols import GaussianHybrid

_LEAST_RATE = 0.05  # of the mean since the last expiry, so that the variance never stops growing


def variance_shape(model: GaussianHybrid, smiles: Smiles, edges: Array) -> Array:
    """Return the variance a year that each slice adds to the forward, over its expiry's mean.

    It is that of a Black-Scholes volatility which is constant between expiries, and fits them.
    """
    lengths = np.diff(edges)
    if model.has_deterministic_rates:
        return np.ones(len(lengths))
    added = _added_by_rates(model, edges)
    ends = edges.searchsorted(smiles.expiries)
    vols, shape = np.zeros((2, len(lengths)))
    for date, (start, end) in enumerate(zip(np.append(0, ends), ends, strict=False)):
        _require_room(added, lengths, end, smiles, date)
        own = slice(start, end)
        so_far = added.totals(vols, lengths)[end]
        missing = smiles.at_the_money[date] ** 2 * edges[end] - so_far
        span, load = lengths[own].sum(), added.loads[end, own].sum()
        vols[own] = max(math.sqrt(max(load**2 + span * missing, 0.0)) - load, 0.0) / span
        rates = np.diff(added.totals(vols, lengths))[own] / lengths[own]
        rates = np.maximum(rates, _LEAST_RATE * smiles.at_the_money[date] ** 2)
        shape[own] = rates * span / (rates @ lengths[own])
    return shape


class _Added(NamedTuple):
    """What the bonds add to the variance of the forward to each edge.

    Attributes
    ----------
    alone
        Their own variance.
    loads
        Their covariance with the asset's driver over each slice, (edge, slice).
    """

    alone: Array
    loads: Array

    def totals(self, vols: Array, lengths: Array) -> Array:
        """Return the variance of the forward to each edge, given the asset's vol in each slice."""
        return self.alone + 2.0 * self.loads @ vols + np.append(0.0, (vols**2 * lengths).cumsum())


def _added_by_rates(model: GaussianHybrid, edges: Array) -> _Added:
    lengths = np.diff(edges)
    middles = edges[:-1] + 0.5 * lengths
    alone, loads = np.empty(len(edges)), np.empty((len(edges), len(lengths)))
    for block in blocks(len(edges), len(lengths) * model.foreign_drivers.stop):
        expiries = edges[block, None]
        bonds = forward_vol(model, np.minimum(middles, expiries), expiries)
        spent = lengths * (middles < expiries)
        alone[block] = (bonds.variance * spent).sum(axis=1)
        loads[block] = bonds.loads[..., SPOT_LOAD] * spent
    return _Added(alone, loads)


def _require_room(added: _Added, lengths: Array, end: int, smiles: Smiles, date: int) -> None:
    """Refuse an expiry whose variance is below the least that any volatility leaves."""
    hedged = (np.minimum(added.loads[end], 0.0) ** 2 / lengths).sum()
    expiry, quoted = smiles.expiries[date], smiles.at_the_money[date]
    least = math.sqrt(max(added.alone[end] - hedged, 0.0) / expiry)
    if least > quoted:
        raise ValueError(
            f"the rates alone give more variance than the market has at expiry {expiry:g}: a vol "
            f"of at least {least:.2%}, where {quoted:.2%} is quoted at the money. No leverage can "
            "fit that; lower the rates' sigma or their correlation with the spot"
        )
