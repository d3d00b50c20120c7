"""From quotes to a leveraged model: fit a local volatility, project it, reprice, and correct."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from qpricing._core.arrays import Array
from qpricing.calibration.leverage.dupire import Shape
from qpricing.calibration.leverage.local_fit import LocalFit
from qpricing.calibration.leverage.projection import Projection, Target, project
from qpricing.calibration.leverage.rate_share import variance_shape
from qpricing.calibration.leverage.repricing import Repriced, Repricer
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.table import log_levels, slice_edges
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.leveraged import Leveraged

_MOST_TRIALS = 4
_CLOSE = 5e-4  # in vol: a model that is this near the smooth fit needs no correction
_MEDIANS = 1.5  # of the size of a normal variable, in its deviation
_LARGEST_CORRECTION = 0.1  # of a vol
_CROWDED = 0.9  # the rates' share of the local variance, from which the leverage has no room
_NEAR = 2.5  # deviations from the forward, within which that matters


class Trial(NamedTuple):
    """A fitted part, and what pricing with it gives.

    Attributes
    ----------
    gaps
        By how much that misses the smooth fit of the quotes, in vol.
    crowded
        The first expiry by which the rates leave the leverage no room, if any.
    """

    vol: Leveraged
    repriced: Repriced
    gaps: Array
    crowded: float | None


class Solution(NamedTuple):
    """The best of some trials.

    Attributes
    ----------
    smoothing
        The usual size of the smooth fit's own gaps to the quotes, which no outlier moves.
    """

    best: Trial
    trials: int
    smoothing: float


class SurfaceFit:
    """``model`` has the base as its volatility part."""

    def __init__(
        self, model: Hybrid, smiles: Smiles, repricer: Repricer, rng: np.random.Generator
    ) -> None:
        self._model, self._smiles, self._repricer = model, smiles, repricer
        self._edges = edges = slice_edges(model, smiles)
        middles = 0.5 * (edges[1:] + edges[:-1])
        log_forwards = np.log(model.forward_price(middles))
        self._levels = log_levels(smiles, middles, log_forwards)
        self._logs = self._levels - log_forwards[:, None]
        self._shape = Shape(variance_shape(cast(GaussianHybrid, model), smiles, edges))
        self._key = MonteCarlo(rng=rng).draw_key()

    def solve(self, is_clean: bool) -> Solution:
        """Make a few trials, each to correct the last; ``is_clean`` if there is no arbitrage.

        Where the rates left the leverage no room, the next local volatility is fitted on top of
        their share. Otherwise it aims off by the model's gap to the last one.
        """
        smiles, shape = self._smiles, self._shape
        local = LocalFit(smiles, self._edges, shape, is_clean)
        aim, smooth, trials = smiles, local.vols, []
        smoothing = _MEDIANS * float(np.median(abs(smooth - smiles.vols)))
        while True:
            projection, trial = self._trial(local, smooth)
            trials.append(trial)
            is_close = trial.gaps.max() <= max(_CLOSE, smoothing)
            if trial.crowded is not None and shape.added is None:
                shares = np.maximum(projection.rate_shares, 0.0)
                shape = Shape(np.ones(len(shares)), self._logs, shares)
            elif is_close:
                return Solution(trial, len(trials), smoothing)
            else:
                limit = _LARGEST_CORRECTION * smiles.vols
                aim = smiles.with_vols(
                    smiles.vols - trial.repriced.above(local.vols).clip(-limit, limit)
                )
            if len(trials) == _MOST_TRIALS:
                return Solution(min(trials, key=lambda t: t.gaps.max()), len(trials), smoothing)
            local = LocalFit(aim, self._edges, shape, is_clean)

    def _trial(self, local: LocalFit, smooth: Array) -> tuple[Projection, Trial]:
        densities = None if self._model.has_deterministic_rates else local.densities()
        variances, deviation = local.variances(self._logs), self._smiles.deviations[-1]
        target = Target(self._edges, self._levels, self._logs, variances, densities, deviation)
        projection = project(self._model, target, self._key)
        repriced = self._repricer(self._model.unchecked_copy(vol=projection.vol))
        crowded = self._first_crowded(projection.rate_shares / variances)
        return projection, Trial(projection.vol, repriced, repriced.misses(smooth), crowded)

    def _first_crowded(self, shares: Array) -> float | None:
        smiles = self._smiles
        dates = smiles.expiries.searchsorted(self._edges[1:])
        is_near = abs(self._logs) < _NEAR * smiles.deviations[dates, None]
        is_crowded = (is_near & (shares > _CROWDED)).any(axis=1)
        return float(smiles.expiries[dates[is_crowded.argmax()]]) if is_crowded.any() else None
