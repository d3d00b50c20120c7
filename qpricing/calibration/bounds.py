"""The least and the most that each contract can be worth, given only a model's curves."""

from __future__ import annotations

from contextlib import suppress
from functools import singledispatch

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import held
from qpricing._vols.terms import pieces
from qpricing.models.assets.base import AssetModel
from qpricing.models.base import Model
from qpricing.models.protocols import HybridAsset
from qpricing.products.barrier import Barrier
from qpricing.products.base import Product
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.flows import RatesOption
from qpricing.products.forward_start import ForwardStart
from qpricing.products.merton import MertonBond
from qpricing.products.schedules import Schedule
from qpricing.products.structured import (
    BestOfStrategy,
    Cliquet,
    CmsEquityMinimum,
    Diversification,
)
from qpricing.products.vanilla import Digital, European

Bounds = tuple[Array | float, Array | float]

_CONVEXITY = 2.0  # the most that random rates are taken to change a strike that is set later


def price_bounds(model: Model, product: Product) -> Array:
    """Return the no-arbitrage bounds as (low or high, contract); infinite where none is known."""
    bounds = np.empty((2, product.size))
    for run, contracts in pieces(product, product.shape):
        with np.errstate(all="ignore"):  # curves at the ends of their ranges may overflow
            bounds[0, run], bounds[1, run] = _bounds(contracts, model)
    low = np.fmax(bounds[0], -np.inf if product.may_be_negative else 0.0)
    return np.array([low, np.fmin(bounds[1], np.inf)])


def _discount(model: Model, times: Array) -> Array:
    return np.exp(model.log_discount(times))


def _asset(model: AssetModel, times: Array) -> Array:
    """Today's value of the asset delivered at each time; NaN where it has no exact formula."""
    with suppress(ValueError), held() as doubts:
        values = model.spot * np.exp(model.log_carry(times))
        if not doubts:
            return values
    return np.full(len(times), np.nan)


def _exchange(received: Array, paid: Array, signs: Array) -> tuple[Array, Array]:
    """Of calls or puts that swap two legs of these values."""
    return np.fmax(signs * (received - paid), 0.0), np.where(signs > 0.0, received, paid)


@singledispatch
def _bounds(product: Product, model: Model) -> Bounds:
    return -np.inf, np.inf


@_bounds.register(European)
def _vanilla(product: European | Barrier, model: AssetModel) -> tuple[Array, Array]:
    expiry = product.flat("expiry")
    cash = product.flat("strike") * _discount(model, expiry)
    return _exchange(_asset(model, expiry), cash, product.signs())


@_bounds.register(Digital)
def _digital(product: Digital, model: AssetModel) -> Bounds:
    expiry, call = product.flat("expiry"), product.signs() > 0.0
    discount = _discount(model, expiry)
    above = np.fmin(discount, _asset(model, expiry) / product.flat("strike"))  # Markov's bound
    return np.where(call, 0.0, discount - above), np.where(call, above, discount)


@_bounds.register(Barrier)
def _barrier(product: Barrier, model: AssetModel) -> Bounds:
    discount = _discount(model, product.flat("expiry"))
    barrier, signs, out = product.flat("barrier"), product.signs(), product.knocks_out
    rebate = product.expiry_rebates * discount + product.hit_rebates
    least, most = _vanilla(product, model)
    # A barrier on the side where the option gains caps what a knock-out pays.
    largest_gain = np.maximum(signs * (barrier - product.flat("strike")), 0.0) * discount
    capped = out & (product.sides == signs)
    high = np.where(capped, np.maximum(largest_gain, rebate), most + rebate)
    high[product.hit_rebates > 0.0] = np.inf  # rates may be negative on the way to the hit
    touched = product.sides * (model.spot - barrier) >= 0.0
    return (
        np.where(touched, np.where(out, rebate, least), 0.0),
        np.where(touched, np.where(out, rebate, most), high),
    )


@_bounds.register(ForwardStart)
def _forward_start(product: ForwardStart, model: AssetModel) -> Bounds:
    start, expiry, signs = product.flat("start"), product.flat("expiry"), product.signs()
    delay = _discount(model, expiry) / _discount(model, start)
    strike = product.flat("moneyness") * _asset(model, start) * delay
    if not (isinstance(model, HybridAsset) and model.has_deterministic_rates):
        low = _exchange(_asset(model, expiry), strike * _CONVEXITY**signs, signs)[0]
        return low, _exchange(_asset(model, expiry), strike * _CONVEXITY, signs)[1]
    return _exchange(_asset(model, expiry), strike, signs)


@_bounds.register(MertonBond)
def _merton(product: MertonBond, model: AssetModel) -> Bounds:
    maturity = product.flat("maturity")
    riskless = product.flat("face") * _discount(model, maturity)
    return 0.0, np.fmin(riskless, _asset(model, maturity))


@_bounds.register(RatesOption)
def _rates_option(product: RatesOption, model: Model) -> Bounds:
    flows = product.flows_on(model)
    low, high = flows.limits(flows.values(model))
    return product.per_contract(low), product.per_contract(
        np.where(flows.expiries > 0.0, high, low)
    )


@_bounds.register(DefaultSwap)
def _default_swap(product: DefaultSwap, model: Model) -> Bounds:
    """The extremes are a default when money is dearest, and none at all."""
    schedule = Schedule.of(product.flat("maturity"), product.flat("frequency"))
    dearest = np.maximum(_discount(model, schedule.starts), _discount(model, schedule.ends))
    protection = (1.0 - product.flat("recovery")) * dearest.max()
    premium = product.flat("spread") * schedule.total((schedule.ends - schedule.starts) * dearest)
    return np.minimum(-premium, 0.0), protection + np.maximum(-premium, 0.0)


@_bounds.register(Cliquet)
def _cliquet(product: Cliquet, model: Model) -> Bounds:
    discount, coupon = _discount(model, product.flat("expiry")), product.flat("min_coupon")
    low = np.maximum(product.periods * product.flat("local_floor"), coupon)
    high = np.maximum(product.periods * product.flat("local_cap"), coupon)
    return discount * low, discount * high


@_bounds.register(Diversification)
def _diversification(product: Diversification, model: AssetModel) -> Bounds:
    asset = _asset(model, product.flat("expiry"))
    bond = _discount(model, product.flat("maturity"))
    if product.relative:
        asset, bond = asset / model.spot, np.ones_like(bond)
    legs = np.array([product.flat("asset_weight") * asset, product.flat("bond_weight") * bond])
    return np.fmax(legs.sum(axis=0), 0.0), np.maximum(legs, 0.0).sum(axis=0)


@_bounds.register(BestOfStrategy)
def _best_of(product: BestOfStrategy, model: Model) -> Bounds:
    return 0.0, np.inf


@_bounds.register(CmsEquityMinimum)
def _cms_equity_minimum(product: CmsEquityMinimum, model: AssetModel) -> Bounds:
    performance = _asset(model, product.flat("expiry")) / model.spot
    return 0.0, product.flat("participation") * performance
