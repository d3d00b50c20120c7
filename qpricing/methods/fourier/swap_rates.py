"""Options on cash flows in a Libor market, as options on a swap rate that is projected.

Any such option exchanges an annuity, at a fixed rate, for other flows. Their ratio is the swap
rate; for an option on a bond it is the strike over the bond.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._kernels.options import formulas
from qpricing._laws.transforms.swap_rate import SwapRates, clock_rule, swap_rates
from qpricing._numerics.floors import ROUNDING, SMALL, TINY
from qpricing.methods._shared.bond_options import RATES_PIECE, gathered
from qpricing.methods.base import Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.models.protocols import HasLibors
from qpricing.products.chain import Groups, grouped
from qpricing.products.flows import Flows, RatesOption

_LOWEST_STRIKE = 1e-12  # of the displaced rate, which starts at 1 and stays above 0


def _serves(model: HasLibors, product: RatesOption) -> bool:
    return product.has_positive_annuity


def _price(model: HasLibors, product: RatesOption, method: FourierMethod) -> Result:
    flows = product.flows_on(model)
    discounts = np.exp(model.log_discount(flows.times))
    values, coupons = flows.amounts * discounts, product.accruals() * discounts
    annuity = np.maximum(flows.total(coupons), TINY)
    away = flows.total(values) / annuity  # from the swap rate to the strike
    keys = product.underlying_keys()
    swaps = grouped(np.arange(len(away), dtype=float) if keys is None else keys)

    leaders = swaps.leaders
    own, rows = flows.take(leaders)
    shares = coupons[rows] / own.repeat(annuity[leaders])
    at_par = own.repeat(away[leaders]) * shares - values[rows] / own.repeat(annuity[leaders])
    rates = swap_rates(model, own.expiries, *_on_tenor_dates(model, own, at_par, shares))

    time_value, error, bias = _time_values(model, product, method, rates, swaps, away, annuity)
    intrinsic, ceiling = flows.limits(values)
    value = np.minimum(intrinsic + time_value, ceiling)
    error = error + ROUNDING * flows.total(abs(values)) * (intrinsic > 0.0)
    return gathered(product, method, value, error, approximate=True, bias=bias)


def _on_tenor_dates(model: HasLibors, flows: Flows, *values: Array) -> list[Array]:
    """Return each set of the flows' values as those of bonds, (option, tenor date)."""
    period, early = model.accrual_shares(flows.times)
    options, dates = len(flows.signs), len(model.tenor_dates)
    cell = flows.repeat(dates * np.arange(options)) + period
    cells, shares = np.array([cell, cell + 1]).ravel(), np.array([early, 1.0 - early])
    sums = (np.bincount(cells, (shares * x).ravel(), options * dates) for x in values)
    return [np.reshape(x, (options, dates)) for x in sums]


def _time_values(
    model: HasLibors,
    product: RatesOption,
    method: FourierMethod,
    rates: SwapRates,
    swaps: Groups,
    away: Array,
    annuity: Array,
) -> tuple[Array, Array, Array]:
    """Return the prices of the options' sides that are out of the money, with error and bias."""
    each, variance = rates.take(swaps.group), model.libor_variance
    unit = annuity / each.slope  # today's value of the displaced rate
    strikes = np.maximum(1.0 + each.slope * away, _LOWEST_STRIKE)
    signs = np.where(away < 0.0, -1.0, 1.0)
    clocks, weights = (x[:, swaps.group] for x in clock_rule(rates))
    change, doubt = each.variance_changes(np.log(strikes), clocks)

    changes = np.array([np.zeros(change.shape), change, change + doubt])
    deviations = each.skew * np.sqrt(clocks * np.exp(changes))
    terms = (np.full(deviations.shape, x).ravel() for x in (1.0, strikes, deviations, signs))
    given_clock = formulas.prices("black", *terms).reshape(deviations.shape)
    plain, corrected, doubted = unit * (weights * given_clock).sum(axis=1)
    bias = abs(doubted - corrected)
    if variance is None:
        return corrected, ROUNDING * unit, bias

    # A strip's options share its tolerance.
    scale = product.tolerance_unit / product.per_contract(np.ones(len(away))).max()
    chain = swaps.chain(rates.expiry, strikes, signs, strikes.shape)
    log_unit = np.log(np.maximum(unit[swaps.leaders], TINY))
    options = FourierOptions(
        rates.transform(variance), chain, scale, log_unit - np.log(scale), log_unit
    )
    projected, error = method.invert(options)
    # Where the clock's rule overstates a far strike, it overstates its correction as much.
    share = np.minimum(projected / np.maximum(plain, SMALL), 1.0)
    return projected + share * (corrected - plain), error, bias


ENGINES = [
    replace(engine, piece=RATES_PIECE)
    for engine in fourier_engines(
        HasLibors, (RatesOption,), _price, serves=_serves, approximation="projection",
        rank=Rank.NEARLY_EXACT,
    )
]  # fmt: skip
