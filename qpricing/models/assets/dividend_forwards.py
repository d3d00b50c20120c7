"""Today's value of a stock that is delivered after some cash dividends."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.errors import UnsupportedError, warn
from qpricing._numerics.drops import FINEST
from qpricing.models.dividend_law import has_known_law, lognormal_stages
from qpricing.models.protocols import (
    CanRescale,
    HasCashDividends,
    HasLocalVol,
    LognormalDividends,
)

_FALL = 3.5  # deviations; dividends that the stock covers after such a fall are as good as paid
_DEEPEST = 30.0  # of that fall, in the log of the stock
_BY_SIMULATION = "price European(strike=0, ...) by MonteCarlo() and divide by the discount factor"


def delivered_value(model: HasCashDividends, t: Floats) -> Array:
    """Return the spot less the value of what the stock pays up to each time."""
    dividends = model.dividend
    if dividends.is_escrowed:
        return model.risky_spot(t)
    if isinstance(model, LognormalDividends) and has_known_law(model):
        found = lognormal_stages(model, np.max(t, initial=0.0), FINEST)
        return np.array([stage.mean for stage in found])[dividends.count(t)]
    return _if_paid_in_full(model, t)


def _if_paid_in_full(model: HasCashDividends, t: Floats) -> Array:
    """Only a simulation knows how much a stock fails to pay, so say when that may matter."""
    horizon = np.max(t, initial=0.0)
    times, _ = model.dividend.due_by(horizon)
    owed = model.dividend.value(model, times) / model.spot
    if (owed >= 1.0).any():
        raise UnsupportedError(
            f"dividend.amounts up to t={horizon:g} are worth more than the spot, so the forward "
            f"has no formula; {_BY_SIMULATION}"
        )
    if times.size and (owed > np.exp(_lowest(model, times))).any():
        warn(
            f"the stock may fall too far to pay its dividends up to t={horizon:g}, and the forward "
            f"takes them as paid in full; for the true one, {_BY_SIMULATION}"
        )
    return model.spot - model.dividend.value(model, t)


def _lowest(model: HasCashDividends, times: Array) -> Array:
    """Return the log of the share of the spot that a large fall leaves by each time."""
    vol = model.vol
    if isinstance(vol, HasLocalVol):
        return vol.reach(model.spot, times[-1], -_FALL * np.sqrt(times), _DEEPEST)
    if isinstance(vol, CanRescale):
        variance = vol.mean_variance(times)
        return -_FALL * np.sqrt(variance) - 0.5 * variance
    return np.full(len(times), -_DEEPEST)
