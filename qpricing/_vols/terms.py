"""The terms on which a product's vols are quoted, and its time values at any vols."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask
from qpricing._core.errors import UnsupportedError
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._kernels.options import formulas, implied
from qpricing._numerics.floors import ROUNDING, SMALL
from qpricing._vols.formulas import formula
from qpricing.models.base import Model
from qpricing.products.base import Product
from qpricing.products.caps import Caplets

PIECE = 2**17  # options or cash flows that are held at once: a few MB, and a tenth of a second

NEAR_CEILING = 1.0 - 1e-9  # of a time value's room; above this a Black vol loses its digits
_VISIBLE = 1e-13  # the least time value that shows in a price, per unit of forward and strike
_HIGHEST_VOL = 1e6  # above any flat vol that is sought
_MAX_STEPS = 80  # for a flat vol; bisection alone would reach rounding in 60
_SETTLED = 1e-9  # a relative Newton step after which only rounding is left


def pieces(product: Product, shape: tuple[int, ...]) -> Iterator[tuple[slice, Product]]:
    """Yield a product, broadcast to a shape, as runs of contracts that hold few cash flows."""
    product = product.broadcast_to(shape)
    size = product.size
    if size <= PIECE and np.asarray(product.date_counts).max(initial=0.0) * size <= PIECE:
        yield slice(None), product
        return
    for start in range(0, size, PIECE):
        contracts = product.take(slice(start, start + PIECE))
        piece = np.full(contracts.size, np.ravel(contracts.date_counts)).cumsum() // PIECE
        cuts = np.flatnonzero(np.diff(piece, prepend=-1.0, append=np.inf)).tolist()
        for first, last in pairwise(cuts):
            checkpoint()
            yield slice(start + first, start + last), contracts.take(slice(first, last))


class VolScale(NamedTuple):
    """Bachelier's vols, or Black's on the forward and the strike plus a ``shift``.

    That is one number, or a vector with one for each contract.
    """

    normal: bool
    shift: Floats = 0.0

    def take(self, contracts: slice | Indices) -> VolScale:
        """Return the scale of some contracts."""
        shift = self.shift
        return self._replace(shift=shift[contracts]) if isinstance(shift, np.ndarray) else self


NORMAL = VolScale(normal=True)


class Terms:
    """A product's contracts as sums of Black's or Bachelier's options, on a model's curves.

    A time value is a price less ``intrinsic``. It is the price of the out-of-the-money side.

    Attributes
    ----------
    forward, strike, expiry, sign, annuity
        For each option; Black's forward and strike include the shift. Only a strip has more than
        one to a contract.
    intrinsic
        For each contract, its price at a vol of 0.
    room
        For each contract, the time value that an infinite vol gives; 0 if no vol gives any.
    """

    def __init__(self, model: Model, product: Product, scale: VolScale) -> None:
        quote = product.quote_terms(model)
        if quote is None:
            name = product.booked_as or type(product).__name__
            raise UnsupportedError(f"{name} is not quoted by an implied vol")
        self.model, self.product, self.scale = model, product, scale
        self.normal = normal = scale.normal
        self.forward, self.strike, self.expiry, self.sign, self.annuity = map(
            np.ndarray.ravel, quote
        )
        self.is_strip = len(self.forward) > product.size
        if not normal:
            shift = scale.shift
            self._shift(self.repeat(shift) if isinstance(shift, np.ndarray) else shift)
        self._root = np.sqrt(self.expiry)
        self._outer_sign = np.where(self.strike >= self.forward, 1.0, -1.0)
        payoff = np.maximum(self.sign * (self.forward - self.strike), 0.0)
        self.intrinsic = self.total(self.annuity * payoff)
        ceiling = np.inf if normal else self.annuity * np.minimum(self.forward, self.strike)
        self.room = self.total(np.where(self.annuity * self.expiry > 0.0, ceiling, 0.0))

    def _shift(self, shift: Floats) -> None:
        """Refuse what no lognormal gives. A period that has fixed gets any shift that it needs."""
        forward, strike = self.forward + shift, self.strike + shift
        odd = (forward <= 0.0) | (strike < 0.0)
        if odd.any():
            live = (self.annuity > 0.0) & ((self.expiry > 0.0) | (not self.is_strip))
            if (live & odd).any():
                raise ValueError(
                    "kind='black' needs positive forwards and strikes, got a forward of "
                    f"{self.forward[live].min():g} and a strike of {self.strike[live].min():g}; "
                    f"use kind='normal', or a shift above {np.max(shift):g}"
                )
            lift = 2.0 * odd * (abs(forward) + abs(strike) + SMALL)
            forward, strike = forward + lift, strike + lift
        self.forward, self.strike = forward, strike

    def take(self, contracts: Indices) -> Terms:
        """Return the terms of some contracts."""
        return Terms(self.model, self.product.take(contracts), self.scale.take(contracts))

    @derived
    def owner(self) -> Indices:
        """For each option, its contract."""
        if isinstance(self.product, Caplets):
            return self.product.caplet_index[0]
        return np.arange(self.product.size)

    @derived
    def first(self) -> Indices:
        """For each contract, its first option."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def total(self, per_option: Array) -> Array:
        """Add up figures over each contract's options."""
        return np.add.reduceat(per_option, self.first) if self.is_strip else per_option

    def repeat(self, per_contract: Array) -> Array:
        """Give each option its contract's figure."""
        return per_contract[self.owner] if self.is_strip else per_contract

    @derived
    def size(self) -> Array:
        """For each contract, the value of its forwards and its strikes together."""
        return self.total(self.annuity * (abs(self.forward) + abs(self.strike)))

    @derived
    def top(self) -> Array:
        """For each contract, the greatest time value that still tells one vol from another."""
        return NEAR_CEILING * self.room

    @derived
    def rounding(self) -> Array:
        """For each contract, how far rounding may leave a price from its intrinsic value."""
        if not self.product.is_on_rates:
            return ROUNDING * self.size
        # A rate is the difference of two bonds, and keeps only their absolute accuracy.
        bonds = 2.0 * self.total(np.exp(self.model.log_discount(self.expiry)))
        return ROUNDING * (self.size + bonds)

    def time_values_at(self, vols: Array) -> Array:
        """Return each contract's time value at its vol."""
        forward = np.where(self.annuity > 0.0, self.forward, 1.0)
        sd = self.repeat(vols) * self._root
        values = formulas.prices(formula(self.normal), forward, self.strike, sd, self._outer_sign)
        return self.total(self.annuity * values)

    def shows(self, vols: Array) -> Mask:
        """Tell at which contracts' vols a price still shows a time value."""
        return self.time_values_at(vols) > _VISIBLE * self.size

    @derived
    def distance(self) -> Array:
        """For each option, from its strike to its forward; in logs for Black's vols."""
        if self.normal:
            return self.forward - self.strike
        return np.log(np.maximum(self.forward, SMALL) / np.maximum(self.strike, SMALL))

    @derived
    def _peak_vega(self) -> Array:
        level = self.annuity if self.normal else self.annuity * self.forward
        return level * self._root / np.sqrt(2.0 * np.pi)

    def vega(self, vols: Array) -> Array:
        """Return the derivative of each contract's price in its vol."""
        sd = np.maximum(self.repeat(vols) * self._root, SMALL)
        d = self.distance / sd if self.normal else self.distance / sd + 0.5 * sd
        return self.total(self._peak_vega * np.exp(-0.5 * d * d))

    def vols(self, time_values: Array) -> Array:
        """Return the vols that give these time values; NaN where none does."""
        return self._flat_vols(time_values) if self.is_strip else self._option_vols(time_values)

    def _option_vols(self, time_values: Array) -> Array:
        options = self.forward, self.strike, self.expiry, self._outer_sign, self.annuity
        vols = np.empty(len(time_values))
        implied.implied_vols(self.normal, vols, time_values, *options)
        return vols

    def _flat_vols(self, time_values: Array) -> Array:
        """Newton's method on the logs of the time value and the vol, kept within a bracket."""
        shares = time_values / np.bincount(self.owner)
        # Some option has at least an equal share of the time value, which bounds the vol below.
        low = np.fmin.reduceat(self._option_vols(self.repeat(shares)), self.first)
        solvable = (time_values > 0.0) & (time_values < self.room) & (low > 0.0)
        vols = low = np.where(solvable, low, 1.0)
        high = np.maximum(low * _HIGHEST_VOL, _HIGHEST_VOL)
        moving = solvable
        for _ in range(_MAX_STEPS):
            if not moving.any():
                break
            values = self.time_values_at(vols)
            above = values > time_values
            low, high = np.where(above, low, vols), np.where(above, vols, high)
            with np.errstate(all="ignore"):  # a step that is no number falls outside the bracket
                step = np.log(time_values / values) * values / (vols * self.vega(vols))
                newton = vols * np.exp(step)
            settled = abs(step) < _SETTLED
            inside = settled | ((newton > low) & (newton < high))
            vols = np.where(moving, np.where(inside, newton, np.sqrt(low) * np.sqrt(high)), vols)
            moving = moving & ~settled
        return np.where(solvable, vols, np.where(time_values == 0.0, 0.0, np.nan))
