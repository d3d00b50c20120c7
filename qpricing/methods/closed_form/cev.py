"""CEV under deterministic rates (Schroder, "Computing the constant elasticity of variance option
pricing formula")."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.maths import chi_square
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING, SMALL, TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import CevHybrid
from qpricing.products.vanilla import Digital, Option

_LOGNORMAL_SKEW = 1e-6  # of elasticity times deviation, below which rounding exceeds its square
_CHI_SQUARE_ERROR = 1e-14  # of a probability whose arguments are exact
_ARGUMENT_ROUNDING = 5e-16  # relative; it moves a probability by this times the argument's root

# Limits that keep the arithmetic finite, beyond which the probabilities are 0 or 1.
_LOWEST_EXPONENT, _HIGHEST_EXPONENT = -600.0, 250.0  # of the squared Bessel process's move
_INFINITE_SQUARE = 1e150  # stands for an infinite value of that process; it can still be squared
_MOST_DEVIATIONS = 40.0  # the normal density there is 0 in floating point
_MOST_LOG_VOL_RATIO = 1.0  # near the lognormal limit, only a strike with no time value reaches it


def _serves(model: CevHybrid, product: Option) -> bool:
    return model.has_deterministic_rates


def _schroder(
    elasticity: float, start: Array, forward: Array, strikes: Array, k: Array
) -> tuple[Array, Array, Array]:
    """Return the probabilities of ending above and below the strike, and the time value.

    In units of its own time, F^(-2 elasticity) is a squared Bessel process that begins at
    ``start``, and has a noncentral chi-square law. The log of strike over forward is ``k``.
    """
    at_strike = start * np.exp(np.clip(-2.0 * elasticity * k, _LOWEST_EXPONENT, _HIGHEST_EXPONENT))
    at_zero = 0.0 if elasticity < 0.0 else _INFINITE_SQUARE
    at_strike = np.where(strikes > 0.0, at_strike, at_zero).clip(max=_INFINITE_SQUARE)
    degrees = 1.0 / max(abs(elasticity), SMALL)
    if elasticity < 0.0:
        above, below = chi_square.tails(start, degrees, at_strike)
        share_below, share_above = chi_square.tails(at_strike, degrees + 2.0, start)
    else:
        above, below = chi_square.tails(at_strike, degrees + 2.0, start)
        share_below, share_above = chi_square.tails(start, degrees, at_strike)
    call = forward * share_above - strikes * above
    put = strikes * below - forward * share_below
    return above, below, np.where(k > 0.0, call, put)


def _near_lognormal(
    elasticity: float, sd: Array, forward: Array, strikes: Array, k: Array
) -> tuple[Array, Array]:
    """Return the probability of ending above the strike and the time value, to first order.

    The implied volatility is then the local one halfway to the strike.
    """
    log_vol_ratio = np.clip(0.5 * elasticity * k, -_MOST_LOG_VOL_RATIO, _MOST_LOG_VOL_RATIO)
    implied_sd = sd * np.exp(log_vol_ratio)
    time_value = formulas.prices("black", forward, strikes, implied_sd, np.copysign(1.0, k))
    # A digital is Black's less the vega times the slope of the smile.
    d2 = -k / np.maximum(implied_sd, TINY) - 0.5 * implied_sd
    d2 = np.clip(d2, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    above = formulas.prices("digital", forward, strikes, implied_sd, np.ones(len(k)))
    above -= 0.5 * elasticity * implied_sd * np.exp(-0.5 * d2 * d2) / np.sqrt(2.0 * np.pi)
    return np.where(sd > 0.0, above.clip(0.0, 1.0), forward > strikes), time_value


def _price(model: CevHybrid, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    elasticity = model.vol.elasticity
    discount = np.exp(model.log_discount(expiries))[group]
    forward = model.forward_price(expiries)[group]
    k = np.log(np.maximum(strikes / forward, TINY))
    sd = model.vol.spot_vol(model.spot) * np.sqrt(expiries)[group]
    skew = abs(elasticity) * sd
    near = skew < _LOGNORMAL_SKEW
    start = np.where(near, 1.0, skew) ** -2.0
    above, below, time_value = _schroder(elasticity, start, forward, strikes, k)
    if near.any():
        near_above, near_time_value = _near_lognormal(elasticity, sd, forward, strikes, k)
        above = np.where(near, near_above, above)
        below = np.where(near, 1.0 - above, below)
        time_value = np.where(near, near_time_value, time_value)

    second_order = (skew * (1.0 + sd)) ** 2
    error = _CHI_SQUARE_ERROR + np.where(near, second_order, _ARGUMENT_ROUNDING * np.sqrt(start))
    if isinstance(product, Digital):
        value = np.where(signs > 0.0, above, below)
        error = error + ROUNDING / np.where(sd > 0.0, sd, 1.0)
    else:
        value = time_value.clip(0.0, np.minimum(forward, strikes))
        value += np.maximum(signs * (forward - strikes), 0.0)
        error = error * (forward + strikes)
    return shaped(product.shape, discount * value, discount * error, method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=CevHybrid,
        products=(Option,),
        price=_price,
        serves=_serves,
        rank=Rank.CLOSED_FORM,
    )
]
