"""All that a product may know of a model: today's curves."""

from typing import NamedTuple, Protocol, cast

from qpricing._core.arrays import Array, Floats, Indices


class DiscountCurve(Protocol):
    """Today's prices of money that is paid later."""

    def log_discount(self, t: Floats) -> Array:
        """Return the log of the price of 1 paid at each time."""


class Exposure(NamedTuple):
    """Terms of the derivatives of some values in log discount factors.

    Each has the position of its value, the position of its time in some table, and its size.
    """

    owner: Indices
    time: Indices
    amount: Array


class ExposureInOrder(NamedTuple):
    """The same where term i is at time i, and value c has the terms ``edges[c]:edges[c + 1]``."""

    edges: Indices
    amount: Array


class AssetCurves(DiscountCurve, Protocol):
    """Those, and today's prices of an asset that is delivered later."""

    @property
    def spot(self) -> float:
        """Today's price."""

    def log_carry(self, t: Floats) -> Array:
        """Return the log of the price of the asset delivered at each time, over the spot."""

    def forward_price(self, t: Floats) -> Array:
        """Return the forward for delivery at each time."""


def with_asset(curves: DiscountCurve) -> AssetCurves:
    """Return the curves of a model that prices an option on an asset, and so must have one."""
    assert hasattr(curves, "forward_price")
    return cast(AssetCurves, curves)
