"""Price the quotes with a fitted model, by a method that had no part in the fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import held
from qpricing._core.limits import SEEDS
from qpricing._numerics.floors import SMALL
from qpricing._vols.terms import Terms
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.pde.backward.asset_equation import further_axes
from qpricing.methods.pde.settings import PDE
from qpricing.models.base import Model
from qpricing.models.protocols import GaussianHybrid
from qpricing.pricing import price

# In the vol of the largest vega, by whether the quotes are free of arbitrage, and so to be met. A
# grid states several times its true error.
_GRID_ERRORS = {True: 5e-4, False: 15e-4}
_LEAST_TOL, _MOST_TOL = 1e-6, 1e-3
_PATHS = 2**17
_LEAST_NEARNESS = 0.05  # about five deviations from the money
_SIGNIFICANT = 3.0  # standard errors, from which a simulated gap is taken for real


class Repriced(NamedTuple):
    """The quotes' prices under a model.

    Attributes
    ----------
    errors
        Their standard errors; 0 if they are not simulated.
    nearness
        The share of each quote's gap that counts.
    """

    terms: Terms
    prices: Array
    errors: Array
    nearness: Array

    @property
    def vols(self) -> Array:
        """NaN where the price shows no time value or too much, or is too far out to trust."""
        time_values = self.prices - self.terms.intrinsic
        is_clear = (time_values > self.terms.rounding) & (self.nearness > _LEAST_NEARNESS)
        return np.where(is_clear, self.terms.vols(time_values), np.nan)

    def _per_price(self, vols: Array) -> Array:
        return self.nearness / (self.terms.vega(vols) + SMALL)

    def above(self, vols: Array) -> Array:
        """Return by how much the prices exceed those of some vols, to first order in the vol."""
        excess = self.prices - self.terms.intrinsic - self.terms.time_values_at(vols)
        return excess * self._per_price(vols)

    def noises(self, vols: Array) -> Array:
        """Return the standard errors of that."""
        return self.errors * self._per_price(vols)

    def misses(self, vols: Array) -> Array:
        """Return its size beyond what noise explains."""
        return np.maximum(abs(self.above(vols)) - _SIGNIFICANT * self.noises(vols), 0.0)


class Repricer:
    """Prices some Europeans under any leverage on one model: on a grid if it can, or by paths."""

    def __init__(
        self, terms: Terms, smiles: Smiles, is_clean: bool, rng: np.random.Generator
    ) -> None:
        self._terms, self._nearness, model = terms, smiles.nearness, terms.model
        assert isinstance(model, GaussianHybrid)
        self.method: Method
        if further_axes(model) is None:
            self.method = MonteCarlo(paths=_PATHS, sampler="sobol", rng=int(rng.integers(SEEDS)))
        else:
            tol = _GRID_ERRORS[is_clean] * terms.vega(smiles.vols).max() / model.spot
            self.method = PDE(tol=float(f"{min(max(tol, _LEAST_TOL), _MOST_TOL):.1g}"))

    def __call__(self, model: Model) -> Repriced:
        with held():  # the fit says what matters, in vols
            result = price(model, self._terms.product, self.method)
        errors = np.ravel(result.error) * isinstance(self.method, MonteCarlo)
        return Repriced(self._terms, np.ravel(result.value), errors, self._nearness)
