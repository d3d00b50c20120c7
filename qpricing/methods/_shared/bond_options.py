"""Engines and results for options on cash flows, and the loads of Gaussian models."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias, TypeGuard

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.result import Result, shaped
from qpricing._core.stopping import checkpoint
from qpricing._kernels.bonds.bond_loads import decaying_loads, factor_loads
from qpricing._kernels.bonds.factor_options import RULE_NODES, FactorOptions
from qpricing._kernels.options import formulas
from qpricing._laws.bond_ratios import log_ratio_variance
from qpricing._numerics.floors import TINY
from qpricing._numerics.gauss import padded_hermite_rules
from qpricing.methods.base import Engine, M, Method, S, always
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import HasGaussianFactors, HasLognormalBonds
from qpricing.models.rates.gaussian import FEW_FACTORS
from qpricing.products.bond_options import CouponBondOption, ZeroBondOption
from qpricing.products.caps import Strip
from qpricing.products.flows import Flows, GivenFlows, RatesOption
from qpricing.products.laid_caps import DatedCaplets
from qpricing.products.laid_swaptions import DatedSwaption
from qpricing.products.swaption import Swaption

Decaying: TypeAlias = tuple[Sequence[float], Sequence[float]]

ON_ONE_BOND = (ZeroBondOption, Strip, DatedCaplets)
"""Products whose options each have one flow besides the strike."""
ON_MANY_BONDS = (CouponBondOption, Swaption, DatedSwaption, GivenFlows)
"""Products whose options are on a coupon bond."""
RATES_PIECE = 1024
"""Contracts in a piece: few, as each has many flows, so that workers have pieces to share."""

_FEWEST_SIDE_BY_SIDE = 4


def rates_engine(
    method: S,
    models: type[M],
    price: Callable[[M, RatesOption, S], Result],
    rank: int,
    serves: Callable[[M, RatesOption], bool] = always,
    products: tuple[type[RatesOption], ...] = (RatesOption,),
    sensitivities: Callable[[M, RatesOption, S, Sequence[Direction], bool], Sensitivities | None]
    | None = None,
) -> Engine[M, RatesOption, S]:
    """Return an engine for options on cash flows."""
    return Engine(
        method=method,
        models=models,
        products=products,
        price=price,
        serves=serves,
        rank=rank,
        piece=RATES_PIECE,
        sensitivities=sensitivities,
    )


def gathered(
    product: RatesOption,
    method: Method,
    value: Array,
    error: Array,
    *,
    approximate: bool = False,
    bias: Array | None = None,
    **details: Array,
) -> Result:
    """Build the Result from figures for each option, which add up over a strip."""
    add, shape = product.per_contract, product.shape
    if shape and not details and bias is None:
        return Result(add(value).reshape(shape), add(error).reshape(shape), approximate, method)
    sums = {key: add(x) for key, x in details.items()}
    stated = None if bias is None else add(bias)
    return shaped(
        shape, add(value), add(error), method, approximate=approximate, bias=stated, **sums
    )


def flow_loads(model: HasGaussianFactors, flows: Flows) -> Array:
    """Return the loads (factor, flow) of every flow's log bond at its option's expiry."""
    if decaying := model.decaying_factors:
        correlation = model.driver_correlation
        return decaying_loads(*decaying, correlation, flows.tenors, flows.expiries, flows.starts)
    exposures = model.bond_exposures(flows.tenors)
    return factor_loads(exposures, model.state_covariance(flows.expiries), flows.starts)


def has_few_factors(model: HasLognormalBonds) -> TypeGuard[HasGaussianFactors]:
    """Tell whether a model's bonds depend on a few factors, and at least one."""
    return isinstance(model, HasGaussianFactors) and 0 < len(model.factor_vols) <= FEW_FACTORS


@cache
def _short_rules() -> Array:
    return padded_hermite_rules(range(1, RULE_NODES + 1))


def factor_options(
    model: HasGaussianFactors, flows: Flows, logs: Array, decaying: Decaying | None
) -> FactorOptions:
    """Return the options side by side, given the flows' log discounts.

    ``decaying`` is the model's ``decaying_factors``, or None for its exposures and covariance.
    """
    factors: tuple[Sequence[float], Sequence[float], Array, Array, Array] | tuple[Array, Array]
    if decaying:
        factors = *decaying, model.driver_correlation, flows.tenors, flows.expiries
    else:
        factors = model.bond_exposures(flows.tenors), model.state_covariance(flows.expiries)
    rules = _short_rules() if len(factors[0]) > 1 else None
    return FactorOptions(flows.amounts, logs, flows.starts, flows.signs, factors, rules)


def is_side_by_side(model: HasLognormalBonds, flows: Flows) -> TypeGuard[HasGaussianFactors]:
    """Tell whether options are first tried side by side; a few would leave most lanes empty."""
    return len(flows.signs) >= _FEWEST_SIDE_BY_SIDE and has_few_factors(model)


def side_by_side(
    model: HasGaussianFactors, flows: Flows, target: float, alone: Callable[[Flows], Array]
) -> tuple[Array, float]:
    """Return the options' values and errors, (2, option), and the largest error.

    ``alone`` gives the figures of those whose boundaries are not simple enough.
    """
    logs = model.log_discount(flows.times)
    figures, worst = factor_options(model, flows, logs, model.decaying_factors).prices(target)
    if worst < math.inf:
        return figures, worst
    rest = np.flatnonzero(np.isinf(figures[1]))
    figures[:, rest] = alone(flows if len(rest) == len(flows.signs) else flows.take(rest)[0])
    return figures, figures[1].max()


def on_loads(
    model: HasLognormalBonds,
    flows: Flows,
    values: Array,
    task: Callable[[Array, Indices, Array, Array], Array],
) -> Array:
    """Return ``task(values, starts, loads, signs)``, two figures for each option.

    Models with many factors are asked for their loads once per schedule, and its options share
    them.
    """
    if isinstance(model, HasGaussianFactors) and len(model.factor_vols) <= FEW_FACTORS:
        return task(values, flows.starts, flow_loads(model, flows), flows.signs)
    figures = np.empty((2, len(flows.signs)))
    for options, index in flows.schedules():
        checkpoint()
        times = flows.times[index[0]]
        loads = np.ascontiguousarray(model.bond_loads(times[0], times))
        starts = np.arange(len(options) + 1) * len(times)
        figures[:, options] = task(values[index].ravel(), starts, loads, flows.signs[options])
    return figures


def black_terms(model: HasLognormalBonds, flows: Flows) -> tuple[Array, Array, Array]:
    """Return the values of each option's one bond and of its strike, and Black's variance."""
    values, strikes, bonds = flows.values(model), flows.strikes, flows.lasts
    starts = flows.times[strikes] if flows.lag else flows.expiries
    variance = log_ratio_variance(model, flows.expiries, starts, flows.times[bonds])
    return values[bonds], -values[strikes], variance


def black_on_flows(bond: Array, strike: Array, variance: Array, signs: Array) -> Array:
    """Return Black's value of options on a lognormal ``bond``; one that is negative is certain."""
    value = formulas.prices("black", np.maximum(bond, TINY), strike, np.sqrt(variance), signs)
    return np.where(bond > 0.0, value, np.maximum(signs * (bond - strike), 0.0))


def has_one_boundary(model: object, product: RatesOption) -> bool:
    """Tell whether one factor has at most one critical level."""
    return product.has_one_boundary
