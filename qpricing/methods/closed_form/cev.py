"""CEV under deterministic rates (Schroder, "Computing the constant elasticity of variance option
pricing formula")."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing._kernels.maths import chi_square
from qpricing._kernels.options import formulas
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import CevHybrid
from qpricing.products.vanilla import Digital, Option

_LOGNORMAL = 1e-6  # of elasticity times deviation, below which rounding exceeds its square


def _serves(model: CevHybrid, product: Option) -> bool:
    return model.has_deterministic_rates


def _price(model: CevHybrid, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    bond = np.exp(model.log_discount(expiries))[group]
    forward, power = model.forward_price(expiries)[group], model.vol.elasticity
    sd = model.vol.spot_vol(model.spot) * np.sqrt(expiries)[group]
    skew = abs(power) * sd
    near = skew < _LOGNORMAL
    k = np.log(np.maximum(strikes / forward, 1e-300))
    # X ** (-2 elasticity), so scaled, is a squared Bessel process.
    start = np.where(near, 1.0, skew) ** -2.0
    end = start * np.exp(np.clip(-2.0 * power * k, -600.0, 250.0))
    end = np.where(strikes > 0.0, end, 0.0 if power < 0.0 else 1e150).clip(max=1e150)
    df = 1.0 / max(abs(power), 1e-100)
    if power < 0.0:
        above, below = chi_square.tails(start, df, end)
        asset_below, asset_above = chi_square.tails(end, df + 2.0, start)
    else:
        above, below = chi_square.tails(end, df + 2.0, start)
        asset_below, asset_above = chi_square.tails(start, df, end)
    otm = np.copysign(1.0, k)
    time_value = np.where(
        k > 0.0, forward * asset_above - strikes * above, strikes * below - forward * asset_below
    )
    if near.any():
        # To first order, the implied volatility is the local one halfway to the strike.
        implied = sd * np.exp(np.clip(0.5 * power * k, -1.0, 1.0))
        black = formulas.prices("black", forward, strikes, implied, otm)
        d = np.clip(-k / np.maximum(implied, 1e-300) - 0.5 * implied, -40.0, 40.0)
        chance = formulas.prices("digital", forward, strikes, implied, np.ones(len(k)))
        chance -= 0.5 * power * implied * np.exp(-0.5 * d * d) / np.sqrt(2.0 * np.pi)
        above = np.where(near, np.where(sd > 0.0, chance.clip(0.0, 1.0), forward > strikes), above)
        below, time_value = np.where(near, 1.0 - above, below), np.where(near, black, time_value)
    rounding = 1e-14 + np.where(near, (skew * (1.0 + sd)) ** 2, 5e-16 * np.sqrt(start))
    if isinstance(product, Digital):
        value = np.where(signs > 0.0, above, below)
        error = rounding + 1e-15 / np.where(sd > 0.0, sd, 1.0)
    else:
        value = time_value.clip(0.0, np.minimum(forward, strikes))
        value += np.maximum(signs * (forward - strikes), 0.0)
        error = rounding * (forward + strikes)
    return shaped(product.shape, bond * value, bond * error, method)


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
