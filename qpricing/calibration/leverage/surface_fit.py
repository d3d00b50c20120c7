"""From quotes to a leveraged model: fit a local volatility, project it, reprice, and correct."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import held
from qpricing._core.limits import SEEDS
from qpricing._numerics.floors import SMALL
from qpricing._vols.terms import Terms
from qpricing.calibration.leverage.dupire import Shape
from qpricing.calibration.leverage.local_fit import LocalFit
from qpricing.calibration.leverage.projection import Projection, Target, project
from qpricing.calibration.leverage.rate_share import variance_shape
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.table import log_levels, slice_edges
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.pde.backward.asset_equation import further_axes
from qpricing.methods.pde.settings import PDE
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.leveraged import Leveraged
from qpricing.pricing import price

SIGNIFICANT = 3.0
"""The standard errors from which a simulated gap is taken for real."""

_REPRICING_ERROR = (
    5e-4  # in the vol of the largest vega; a grid states several times its true error
)
_LEAST_TOL, _MOST_TOL = 1e-6, 1e-3
_REPRICING_PATHS = 2**17

_MOST_ROUNDS = 4
_CLOSE = 5e-4  # in vol: a model that is this near its local volatility needs no correction
_CROWDED = 0.9  # the rates' share of the local variance, from which the leverage has no room
_NEAR = 2.5  # deviations from the forward, within which that matters
_LARGEST_CORRECTION = 0.1  # of a vol


class Solution(NamedTuple):
    """A fitted part, and what pricing with it gives for each quote.

    Attributes
    ----------
    noises
        The standard errors of those vols; 0 if they are not simulated.
    gaps
        By how much they miss the smooth fit of the quotes, beyond their noise.
    crowded
        The first expiry by which the rates leave the leverage no room, if any.
    smoothing
        The root mean square of that fit's own gaps to the quotes.
    rounds
        How many times the quotes were priced.
    """

    vol: Leveraged
    method: Method
    prices: Array
    vols: Array
    noises: Array
    gaps: Array
    crowded: float | None
    smoothing: float = 0.0
    rounds: int = 1

    @property
    def worst_gap(self) -> float:
        return float(self.gaps.max())


class SurfaceFit:
    """``model`` has the base as its volatility; ``is_clean`` if the quotes hold no arbitrage."""

    def __init__(
        self, model: Hybrid, terms: Terms, smiles: Smiles, is_clean: bool, rng: np.random.Generator
    ) -> None:
        assert isinstance(model, GaussianHybrid)
        self._model, self._terms, self._smiles, self._is_clean = model, terms, smiles, is_clean
        self._edges = edges = slice_edges(model, smiles)
        middles = 0.5 * (edges[1:] + edges[:-1])
        log_forwards = np.log(model.forward_price(middles))
        self._levels = log_levels(smiles, middles, log_forwards)
        self._logs = self._levels - log_forwards[:, None]
        self._shape = Shape(variance_shape(model, smiles, edges))
        self._key = MonteCarlo(rng=rng).draw_key()
        tol = _REPRICING_ERROR * terms.vega(smiles.vols).max() / model.spot
        self._method: Method = PDE(tol=float(f"{min(max(tol, _LEAST_TOL), _MOST_TOL):.1g}"))
        if further_axes(model) is None:
            seed = int(rng.integers(SEEDS))
            self._method = MonteCarlo(paths=_REPRICING_PATHS, sampler="sobol", rng=seed)

    def solve(self) -> Solution:
        """Return the best of a few rounds, each of which corrects what the last one missed.

        Where the rates left the leverage no room, the next local volatility is fitted on top of
        their share. Otherwise it aims off by the model's gap to the last one.
        """
        aim, shape = self._smiles, self._shape
        local = LocalFit(aim, self._edges, shape, self._is_clean)
        wanted, tried = local.vols, []
        smoothing = float(np.sqrt(np.mean((aim.nearness * (wanted - aim.vols)) ** 2)))
        while True:
            target = self._target(local)
            projection = project(self._model, target, self._key)
            tried.append(latest := self._repriced(target, projection, wanted))
            if latest.worst_gap <= max(_CLOSE, smoothing) or len(tried) == _MOST_ROUNDS:
                break
            if latest.crowded is not None and shape.added is None:
                shares = np.maximum(projection.rate_shares, 0.0)
                shape = Shape(np.ones(len(shares)), self._logs, shares)
            else:
                limit = _LARGEST_CORRECTION * wanted
                gaps = np.nan_to_num(aim.nearness * (latest.vols - local.vols))
                aim = aim.with_vols(self._smiles.vols - gaps.clip(-limit, limit))
            local = LocalFit(aim, self._edges, shape, self._is_clean)
        best = min(tried, key=lambda solution: solution.worst_gap)
        return best._replace(smoothing=smoothing, rounds=len(tried))

    def _target(self, local: LocalFit) -> Target:
        densities = None if self._model.has_deterministic_rates else local.densities()
        variances, deviation = local.variances(self._logs), self._smiles.deviations[-1]
        return Target(self._edges, self._levels, self._logs, variances, densities, deviation)

    def _repriced(self, target: Target, projection: Projection, wanted: Array) -> Solution:
        terms, model = self._terms, self._model.unchecked_copy(vol=projection.vol)
        with held():  # the fit says what matters, in vols
            result = price(model, terms.product, self._method)
        prices = np.ravel(result.value)
        vols = terms.vols(np.maximum(prices - terms.intrinsic, 0.0))
        noises = np.zeros(len(vols))
        if isinstance(self._method, MonteCarlo):
            noises = np.ravel(result.error) / (terms.vega(self._smiles.vols) + SMALL)
        gaps = np.maximum(abs(vols - wanted) - SIGNIFICANT * noises, 0.0) * self._smiles.nearness
        crowded = self._first_crowded(target, projection)
        gaps = np.nan_to_num(gaps, nan=1.0)
        return Solution(projection.vol, self._method, prices, vols, noises, gaps, crowded)

    def _first_crowded(self, target: Target, projection: Projection) -> float | None:
        smiles = self._smiles
        dates = smiles.expiries.searchsorted(self._edges[1:])
        is_near = abs(self._logs) < _NEAR * smiles.deviations[dates, None]
        is_crowded = (is_near & (projection.rate_shares > _CROWDED * target.variances)).any(axis=1)
        return float(smiles.expiries[dates[is_crowded.argmax()]]) if is_crowded.any() else None
