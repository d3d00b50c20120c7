"""``swap_rate``."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, common_shape, flatten, restore
from qpricing._core.checks import TENOR, TIME
from qpricing._core.labels import require_same_labels
from qpricing._core.limits import MAX_CASH_FLOWS, refuse_above
from qpricing._core.times import count_periods
from qpricing.models.base import Model
from qpricing.models.rates.curve import or_flat
from qpricing.products.flows import par_rates
from qpricing.products.schedules import FREQUENCY

_RATES = or_flat(Model, "a number, a Curve or a model")


def swap_rate(
    rates: Model | float, expiry: ArrayLike, tenor: ArrayLike, frequency: ArrayLike = 1
) -> Values:
    """Return the forward par rate: the strike at which a swaption is at the money.

    Parameters
    ----------
    rates
        A curve, a flat rate, or a model whose curve is used.
    expiry, tenor, frequency : array_like
        The swap's start and length in years, and its fixed payments a year. They broadcast.
        Payments count back from the end, as in ``Curve.from_par_swaps``, so a tenor that is not
        a whole number of periods starts with a short one.
    """
    model = _RATES("rates", rates)
    terms = {
        "expiry": TIME.view("expiry", expiry),
        "tenor": TENOR.view("tenor", tenor),
        "frequency": FREQUENCY.element.view("frequency", frequency),
    }
    shape = common_shape(terms)
    require_same_labels({"expiry": expiry, "tenor": tenor, "frequency": frequency})
    return restore(_par_rates(model, *(flatten(x, shape) for x in terms.values())), shape)


def _par_rates(model: Model, start: Array, tenor: Array, frequency: Array) -> Array:
    periods = count_periods(tenor, frequency)
    most = periods.max(initial=0.0)
    refuse_above("the number of payments, tenor times frequency,", most, MAX_CASH_FLOWS)
    whole = (periods - 1.0) / frequency  # the years after the first payment
    return par_rates(model, start, whole, frequency, stubs=tenor - whole)[0]
