"""The floor under a standard error, for an outcome that no path shows.

Paths that all end on one side of a strike show no variance, yet the other side may have a
probability of about one over their number. A contract's stake is roughly what such an outcome
would change its discounted payoff by, and the floor is the stake over the number of paths.

Only a stake's order of magnitude matters, so typical sizes stand for the model's own. Larger ones
would overstate the error of far options, and smaller ones would understate it.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.products.flows import Flows

FARTHEST_STRIKE = 20.0
"""Times the asset; an option struck beyond it can gain no more on a rare path."""

RETURN_EXPOSURE = 0.1
"""The exposure, per unit of notional, of a product that pays capped or partial returns."""

_ASSET_VOL = 0.3  # typical of a stock; a rare path passes the strike by about one deviation
_LONGEST_ROOT_TIME = 2.0  # that deviation stops growing at four years, to stay below the strike
_ASSET_MOVE = 0.25  # a typical relative move in a year
_RATE_VOL = 0.01  # a typical normal volatility of rates

# The error of Sobol points may itself fall like one over their number, so the floor would hide it.
# They get all of it only where their scrambles agree, as they do if no path shows the outcome.
_NO_SCATTER, _SOBOL_SHARE = 1e-3, 0.1


def widened(error: Array, stake: Floats, method: MonteCarlo) -> Array:
    """Return the standard error with its floor added in quadrature."""
    floor = stake / method.paths
    if method.points:
        floor = np.where(error > _NO_SCATTER * floor, _SOBOL_SHARE * floor, floor)
    return np.hypot(error, floor)


def capped_strike(strike: Array, asset: Floats) -> Array:
    """Return the strike, or the farthest one that matters; both arguments are in one unit."""
    return np.minimum(strike, FARTHEST_STRIKE * asset)


def _root_time(expiries: Array) -> Array:
    return np.minimum(np.sqrt(expiries), _LONGEST_ROOT_TIME)


def of_option(asset: Array, cash: Array, expiries: Array) -> Array:
    """Return the stake of a call or a put, given today's values of its asset and its strike."""
    return _ASSET_VOL * capped_strike(cash, asset) * _root_time(expiries)


def of_exposure(exposure: Floats, expiries: Array) -> Array:
    """Return the stake of a contract that gains ``exposure`` if the asset doubles."""
    return _ASSET_VOL * _root_time(expiries) * exposure


def of_barrier(forwards: Array, strikes: Array, expiries: Array) -> Array:
    """Return a barrier option's stake at expiry, without its rebate; it grows for one year."""
    return _ASSET_MOVE * np.maximum(forwards, strikes) * np.minimum(np.sqrt(expiries), 1.0)


def of_quanto_option(spot: float, strikes: Array, discount: Array) -> Array:
    """Return the stake of a call or a put on an asset whose forward is not known."""
    return _ASSET_MOVE * discount * np.minimum(strikes, spot)


def of_quanto_barrier(spot: float, rebates: Array, expiries: Array) -> Array:
    """Return the stake of a barrier option on such an asset; it stops growing at one year."""
    return (rebates + _ASSET_MOVE * spot) * np.minimum(np.sqrt(expiries), 1.0)


def of_duration(duration: Array, expiries: Array) -> Array:
    """Return the stake of an option on rates: its loss for a unit rise, times a move in them."""
    return _RATE_VOL * duration * np.sqrt(expiries)


def of_flows(flows: Flows, values: Array) -> Array:
    """Return the stake of each option on cash flows."""
    return of_duration(flows.total(abs(values) * flows.tenors), flows.expiries)
