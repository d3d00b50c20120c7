"""The derivatives that a call asks for, and their rows in a table of Sensitivities."""

from __future__ import annotations

from typing import NamedTuple

from qpricing._core.arrays import Indices
from qpricing.methods.sensitivities import FIXED_ROWS, Direction, Directions
from qpricing.models.base import Model
from qpricing.products.base import Product


class Request(NamedTuple):
    """A job, and the directions in which its prices are to be differentiated."""

    model: Model
    product: Product
    directions: Directions

    @property
    def spot(self) -> Direction | None:
        """That of delta and gamma, if they are wanted."""
        return self.directions.spot

    @property
    def rows(self) -> int:
        return FIXED_ROWS + len(self.directions)

    def wanted(self) -> list[tuple[slice, Direction, int]]:
        """Return each direction between its rows and the order of its highest derivative."""
        others = enumerate(self.directions, FIXED_ROWS)
        firsts = [(slice(row, row + 1), direction, 1) for row, direction in others]
        return [(slice(1, FIXED_ROWS), self.spot, 2), *firsts] if self.spot else firsts

    def of(self, contracts: Indices) -> Request:
        """Return the same request for some of the contracts."""
        product = self.product.take(contracts)
        return Request(self.model, product, self.directions.of(product))
