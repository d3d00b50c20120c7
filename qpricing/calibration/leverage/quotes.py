"""A user's quotes of Europeans: which are usable, and the way from prices back to them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Mask, Values, restore
from qpricing._core.checks import VOL
from qpricing._core.limits import refuse_above
from qpricing._core.result import Result
from qpricing._core.times import is_after
from qpricing._vols.terms import Terms, VolScale
from qpricing.calibration.leverage.repricing import Repriced
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.screening import usable
from qpricing.calibration.targets import checked_weights, per_contract
from qpricing.models.base import Model
from qpricing.products.base import Product

CALLER = "calibrate_leverage"
"""What warnings start with."""

_MOST_EXPIRIES = 2000  # each adds a row to the leverage's table


class Quotes:
    """``name`` is "vols" or "prices", and ``sizes`` are the notionals that prices include.

    Attributes
    ----------
    terms, values, used
        For every contract, flat.
    rows, smiles
        The positions of those that are used, and their quotes as vols.
    notes
        What to say of the others.
    """

    def __init__(
        self,
        model: Model,
        product: Product,
        sizes: Array,
        name: str,
        values: ArrayLike | Result,
        weights: ArrayLike | None,
    ) -> None:
        self.name, self._shape = name, product.shape
        self._sizes = np.where(sizes == 0.0, np.nan, sizes)
        self.values, shares = per_contract(name, values, product), checked_weights(weights, product)
        self.terms = terms = Terms(model, product, VolScale(normal=False))
        vols = self._vols()
        self.used, self.notes = usable(CALLER, name, self.values, ~np.isnan(vols), shares)
        VOL.plausible.check("vols", np.where(self.used, vols, 0.0).reshape(product.shape))
        self.rows = rows = np.flatnonzero(self.used)
        moneyness = terms.strike[rows] / terms.forward[rows]
        self.smiles = Smiles(terms.expiry[rows], moneyness, vols[rows], shares[rows])
        refuse_above("the number of expiries", len(self.smiles.expiries), _MOST_EXPIRIES)

    def _vols(self) -> Array:
        """Return the quotes as vols, with NaN for those that no model gives or no price shows."""
        terms, vols = self.terms, self.values
        if self.name == "prices":
            vols = terms.vols(self.values / self._sizes - terms.intrinsic)
        possible = (vols > 0.0) & (vols <= VOL.high) & is_after(terms.expiry, 0.0)
        vols = np.where(possible, vols, 0.0)
        possible &= terms.shows(vols) & (terms.time_values_at(vols) < terms.top)
        return np.where(possible, vols, np.nan)

    def fitted(self, repriced: Repriced) -> Array:
        """Return a model's quote for every contract, with NaN for those that are not used."""
        fitted, rows = np.full(len(self.values), np.nan), self.rows
        fitted[rows] = repriced.vols if self.name == "vols" else repriced.prices * self._sizes[rows]
        return fitted

    def shaped(self, flat: Array | Mask) -> Values:
        """Return a copy of some figures in the product's shape."""
        return restore(flat.copy(), self._shape)
