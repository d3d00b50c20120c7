"""What Libor markets add to the volatility of a hybrid's forward, once their rates are frozen.

A bond's volatility is then deterministic, as in a Gaussian model, but for the factor sqrt(V).
Its own variance stays linear in V; in covariances with anything else sqrt(V) is replaced by its
mean. These are (4.22), (4.27) and (5.47) of Grzelak, "Equity and Foreign Exchange Hybrid Models
for Pricing Long-Maturity Financial Derivatives".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._laws.forward_vol import LOAD_DRIVERS, ForwardVol, load_correlations
from qpricing.models.protocols import BondVolHybrid, HasBondVols, HasLibors
from qpricing.models.square_root import SquareRoot


class OwnVariance(NamedTuple):
    """A bond's variance is ``levels``, one for each expiry and panel, times ``process``."""

    process: SquareRoot
    levels: Array


class _Market:
    """One market's bond in the forward, at times (expiry, panel, node).

    ``sign`` is that of its volatility in dF / F: 1 at home and -1 abroad.

    Nothing here has an axis for the panels and another for the Libors: a Libor's load is
    constant until it fixes, so a sum over those alive is read off a cumulative sum.
    """

    def __init__(
        self, rates: HasBondVols, drivers: range, t: Array, ends: Array, sign: float
    ) -> None:
        self.drivers = slice(drivers.start, drivers.stop)
        self.fixings: Array | None = None
        self.process: SquareRoot | None = None
        if isinstance(rates, HasLibors):
            self.vol = sign * rates.frozen_loads(ends)  # (expiry, Libor)
            self.fixings = rates.fixing_times
            self.first_alive = self.fixings.searchsorted(t[..., :1], side="right")
            self.process = rates.libor_variance
        else:
            self.vol = sign * rates.bond_vols(t, ends[:, None, None])
        self.root_mean = self.process.root_mean(t) if self.process else np.ones(())

    def while_alive(self, terms: Array) -> Array:
        """Sum terms (expiry, Libor, ...) over the Libors that have not fixed at each time."""
        tails = np.zeros((len(terms), terms.shape[1] + 1, *terms.shape[2:]))
        tails[:, -2::-1] = terms[:, ::-1].cumsum(axis=1)
        return tails[np.arange(len(terms))[:, None, None], self.first_alive]

    def vol_dot(self, matrix: Array) -> Array:
        """Return the bond's volatility times a matrix, along a last axis."""
        if self.fixings is not None:
            return self.while_alive(self.vol[..., None] * matrix)
        flat = self.vol.reshape(-1, len(matrix))  # for one call to BLAS
        return flat.dot(matrix).reshape(*self.vol.shape[:-1], -1)

    def covariance(self, other: _Market, correlation: Array) -> Array:
        """Return the covariance with another market's bond, or with this one, at V = 1."""
        block = correlation[self.drivers, other.drivers]
        if other.fixings is None:
            return (self.vol_dot(block) * other.vol).sum(axis=-1)
        if self.fixings is None:
            return other.covariance(self, correlation)
        # A pair of Libors counts until the earlier of the two fixes.
        earlier = self.fixings[:, None] <= other.fixings
        if other is self:
            with_later = self.vol.dot((block * earlier).T)  # and with itself
            return self.while_alive(self.vol * (2.0 * with_later - self.vol))
        ours = self.vol * other.vol.dot((block * earlier).T)
        theirs = other.vol * self.vol.dot(block * ~earlier)
        return self.while_alive(ours) + other.while_alive(theirs)


def frozen_vol(
    model: BondVolHybrid, t: Array, expiries: Array, maturities: Array
) -> tuple[ForwardVol, list[OwnVariance]]:
    """Return the covariances at times (expiry, panel, node), and the variances left out of them.

    No panel may straddle a tenor date.
    """
    sides = (
        (model.domestic_rates, model.domestic_drivers, maturities, 1.0),
        (model.foreign_rates, model.foreign_drivers, expiries, -1.0),
    )
    markets = [
        _Market(rates, drivers, t, ends, sign) for rates, drivers, ends, sign in sides if drivers
    ]
    correlation = model.driver_correlation
    variance = np.zeros(t.shape)
    loads = np.zeros((*t.shape, len(LOAD_DRIVERS)))
    own_variances = []
    for market in markets:
        level = market.covariance(market, correlation)
        if market.process:
            per_panel = np.maximum(level[..., 0], 0.0)  # it is the same at all of a panel's nodes
            own_variances.append(OwnVariance(market.process, per_panel))
        else:
            variance += level
        unit_loads = market.vol_dot(load_correlations(model, market.drivers))
        loads += unit_loads * market.root_mean[..., None]
    if len(markets) == 2:
        home, away = markets
        variance += 2.0 * home.covariance(away, correlation) * home.root_mean * away.root_mean
    return ForwardVol(variance, loads), own_variances
