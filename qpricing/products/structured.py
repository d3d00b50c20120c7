"""Structured products on an asset and rates.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpricing._core.arrays import Array, Floats, Indices, Mask, Values
from qpricing._core.checks import (
    EXPIRY,
    FINITE,
    TENOR,
    TIME,
    Broadcast,
    Choices,
    Count,
    Real,
    Vector,
    as_floats,
    flag,
    function,
)
from qpricing._core.errors import UnsupportedError
from qpricing._core.limits import MAX_CASH_FLOWS, MAX_FREQUENCY, MAX_STEPS, refuse_above
from qpricing._core.spec import As, field
from qpricing._core.times import snapped
from qpricing._core.units import Plausible
from qpricing._numerics.floors import TINY
from qpricing.products.base import PathProduct
from qpricing.products.forward_start import require_in_order
from qpricing.products.paths import Paths
from qpricing.products.schedules import period_edges, require_whole_periods

# A bound of 200% or more never bites, but up to 100 it reads as a percentage. Anything larger is
# taken as meant: it is how a bound is switched off.
_BELOW_TWO = math.nextafter(2.0, 0.0)
_BOUNDS = Plausible(-_BELOW_TWO, _BELOW_TWO, deliberate=100.0)
_CAP = Real(-1.0, plausible=_BOUNDS)
_FLOOR = Real(-1.0, plausible=Plausible(high=_BELOW_TWO))
_WEIGHT = Real(0.0, plausible=Plausible(high=5.0, deliberate=1000.0))  # leverage stops near 300%
_FREQUENCY = Count(1, MAX_FREQUENCY)


class _Structured(PathProduct):
    """One payment at ``expiry`` that depends on performance since today."""

    expiry: As[ArrayLike, Values] = field(Broadcast(EXPIRY))

    payoff_may_jump = False

    def observation_times(self) -> Array:
        return np.append(0.0, self.expiry)

    def control_times(self) -> list[Array]:
        return [self.flat("expiry")]

    def discounted_payoffs(self, paths: Paths) -> Array:
        due = paths.columns(self.flat("expiry"))
        return self._payment(paths, due) * paths.discount.T[due]

    def _payment(self, paths: Paths, due: Indices) -> Array:
        """Return the amounts, (contract, path), given the index of each contract's expiry."""
        raise NotImplementedError

    def _column(self, name: str) -> Array:
        return self.flat(name)[:, None]

    def _groups(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """Yield the contracts that agree in some fields, followed by those fields' values."""
        rows = np.column_stack([self.flat(name) for name in names])
        keys, group = np.unique(rows, axis=0, return_inverse=True)
        for i, key in enumerate(keys.tolist()):
            yield np.flatnonzero(group.ravel() == i), *key


class Cliquet(_Structured):
    """Pays the sum of the asset's periodic returns, each capped and floored, at expiry (1.41).

    Parameters
    ----------
    expiry : array_like
        In years.
    periods : int
        The number of equal periods from today to ``expiry``.
    local_floor, local_cap : array_like
        The bounds on each period's return; by default there are in effect none.
    min_coupon : array_like
        The floor on the sum.
    """

    periods: int = field(Count(1, MAX_CASH_FLOWS))
    local_floor: As[ArrayLike, Values] = field(Broadcast(_FLOOR), default=-1.0)
    local_cap: As[ArrayLike, Values] = field(Broadcast(_CAP), default=1e9)
    min_coupon: As[ArrayLike, Values] = field(Broadcast(Real(plausible=_BOUNDS)), default=0.0)

    def validate(self) -> None:
        if (self.flat("local_floor") > self.flat("local_cap")).any():
            raise ValueError(
                f"local_floor must not exceed local_cap, got {self.local_floor} and "
                f"{self.local_cap}"
            )

    @property
    def date_counts(self) -> Floats:
        return float(self.periods)

    def reset_times(self, expiry: Floats) -> Array:
        return np.multiply.outer(expiry, period_edges(self.periods, self.periods))

    def observation_times(self) -> Array:
        expiries = np.unique(self.expiry)
        refuse_above("periods times distinct expiries", self.periods * len(expiries), MAX_STEPS)
        return self.reset_times(expiries).ravel()

    def _payment(self, paths: Paths, due: Indices) -> Array:
        total = np.empty((self.size, len(paths)))
        for chosen, expiry, floor, cap in self._groups("expiry", "local_floor", "local_cap"):
            spot = paths.spot.T[paths.columns(self.reset_times(expiry))]
            returns = spot[1:] / np.maximum(spot[:-1], TINY) - 1.0  # the asset may default
            total[chosen] = returns.clip(floor, cap).sum(axis=0)
        return np.maximum(total, self._column("min_coupon"))


class Diversification(_Structured):
    """Pays max(asset_weight S + bond_weight P(expiry, maturity), 0) at expiry (3.46).

    Parameters
    ----------
    expiry, maturity : array_like
        The date of the payment, and that on which the zero-coupon bond P pays 1.
    asset_weight, bond_weight : array_like
        Of either sign.
    relative : bool
        Whether the asset and the bond are each divided by today's price. With weights w and
        1 - w this is the performance basket (1.38).
    """

    maturity: As[ArrayLike, Values] = field(Broadcast(TIME))
    asset_weight: As[ArrayLike, Values] = field(Broadcast(FINITE))
    bond_weight: As[ArrayLike, Values] = field(Broadcast(FINITE))
    relative: bool = field(flag, default=False)

    def validate(self) -> None:
        require_in_order(self, "expiry", "maturity")

    def flat(self, name: str) -> NDArray[Any]:
        """A maturity that is the same time as the expiry is given as exactly that."""
        values = super().flat(name)
        return (
            snapped(values, self.flat("expiry"))
            if name == "maturity" and not self.dated_terms()
            else values
        )

    def _payment(self, paths: Paths, due: Indices) -> Array:
        spot = paths.spot.T
        asset = spot[due] / spot[0] if self.relative else spot[due]
        bond = np.empty_like(asset)
        for chosen, _, maturity in self._groups("expiry", "maturity"):
            end = np.array([maturity])
            today = paths.bonds_at(0, end) if self.relative else 1.0
            bond[chosen] = paths.bonds_at(due[chosen[0]], end) / today
        basket = self._column("asset_weight") * asset + self._column("bond_weight") * bond
        return np.maximum(basket, 0.0)


class _OnAnnuity(_Structured):
    """A payment that depends on a strip of bonds, ``frequency`` a year for ``tenor`` years."""

    tenor: As[ArrayLike, Values] = field(Broadcast(TENOR))
    frequency: int = field(_FREQUENCY, default=1)

    def validate(self) -> None:
        tenors = np.ravel(self.tenor)
        require_whole_periods("tenor", tenors, np.full(len(tenors), float(self.frequency)))

    @property
    def underlying_tenor(self) -> Floats:
        return self.tenor

    @property
    def date_counts(self) -> Floats:
        return self.tenor * self.frequency

    def _annuity_dates(self, expiry: float, tenor: float) -> Array:
        """Return the expiry and the ends of the periods after it."""
        return expiry + period_edges(round(tenor * self.frequency), self.frequency)


class BestOfStrategy(_OnAnnuity):
    """Pays a mix of two performances at expiry; a second underlying picks the weights (1.40).

    With E = S(expiry) / S(0) and R = L(0) / L(expiry), where L is the value of liabilities of 1
    due at ``expiry`` and every period after it, the payment is max(weight R + (1 - weight) E, 0)
    if the second underlying has risen since today. Otherwise R and E change places.

    Parameters
    ----------
    expiry, tenor : array_like
        The date of the payment, and the years from then to the last liability.
    frequency : int
        Liabilities a year.
    weight : array_like
        At least 0; it may exceed 1.
    second : {"simulated", "up", "down"} or an array of them
        The second underlying is that of an ``AssetPair``, or the exchange rate of a
        ``ForeignEquity``. Under any model its direction may be assumed instead.
    """

    weight: As[ArrayLike, Values] = field(Broadcast(_WEIGHT))
    second: As[ArrayLike, Any] = field(Choices("simulated", "up", "down"), default="simulated")

    payoff_may_jump = True

    def _risen(self, paths: Paths, due: Indices) -> Mask:
        second = self._column("second")
        if not (second == "simulated").any():
            return second == "up"
        if "second" not in paths.observables.others:
            raise UnsupportedError(
                "BestOfStrategy needs a model with a second underlying (AssetPair or "
                "ForeignEquity), or its direction given as second='up' or second='down'"
            )
        level = paths["second"].T
        return np.where(second == "simulated", level[due] > level[0], second == "up")

    def _payment(self, paths: Paths, due: Indices) -> Array:
        asset = paths.spot.T[due] / paths.spot.T[0]
        rates = np.empty_like(asset)
        for chosen, expiry, tenor in self._groups("expiry", "tenor"):
            today, then = (
                paths.bonds_at(i, self._annuity_dates(expiry, tenor)) for i in (0, due[chosen[0]])
            )
            rates[chosen] = today.sum(axis=0) / then.sum(axis=0)
        weight = self._column("weight")
        share = np.where(self._risen(paths, due), weight, 1.0 - weight)
        return np.maximum(share * rates + (1.0 - share) * asset, 0.0)


class CmsEquityMinimum(_OnAnnuity):
    """Pays max(min(swap rate, participation S(expiry) / S(0)), 0) at expiry (4.34).

    Parameters
    ----------
    expiry, tenor : array_like
        The date of the payment, and the length of the swap whose par rate is then observed.
    frequency : int
        The swap's fixed payments a year.
    participation : array_like
        The multiple of the asset's performance, such as 0.05.
    """

    participation: As[ArrayLike, Values] = field(Broadcast(Real(0.0, plausible=_BOUNDS)))

    def _payment(self, paths: Paths, due: Indices) -> Array:
        asset = self._column("participation") * paths.spot.T[due] / paths.spot.T[0]
        rate = np.empty_like(asset)
        for chosen, expiry, tenor in self._groups("expiry", "tenor"):
            bonds = paths.bonds_at(due[chosen[0]], self._annuity_dates(expiry, tenor)[1:])
            rate[chosen] = self.frequency * (1.0 - bonds[-1]) / bonds.sum(axis=0)
        return np.maximum(np.minimum(rate, asset), 0.0)


class PathPayoff(PathProduct):
    """A contract of your own, valued by Monte Carlo under any model.

    Parameters
    ----------
    times : sequence of float
        The increasing times at which the contract looks at the market.
    payoff : callable
        Given ``Paths`` at those times, returns what each path pays, undiscounted: a vector for
        one payment at the last time, or an array (path, time) for a payment at each. It is
        called on many batches of paths, perhaps from several threads, and must not alter them.
    """

    times: As[ArrayLike, tuple[float, ...]] = field(Vector(TIME, increasing=True))
    payoff: Callable[[Paths], ArrayLike] = field(function)

    needs_asset = False

    def discounted_payoffs(self, paths: Paths) -> Array:
        amounts = self.amounts(paths)
        return (amounts * paths.discount[:, -amounts.shape[1] :]).sum(axis=1)[None]

    def amounts(self, paths: Paths) -> Array:
        """Return the payments, (path, time), at every time or else at the last alone."""
        paid = np.asanyarray(self.payoff(paths))
        if paid.dtype == bool:  # a condition pays 1
            paid = paid.astype(float)
        amounts = as_floats("the result of payoff", paid)
        discount = paths.discount
        if amounts.shape == discount.shape:
            return amounts
        if amounts.shape not in ((), (len(paths),)):
            raise ValueError(
                f"payoff must return an amount for each path, shape {(len(paths),)}, or for each "
                f"path and time, shape {discount.shape}; got shape {amounts.shape}"
            )
        return (amounts if amounts.ndim else np.full(len(paths), amounts))[:, None]
