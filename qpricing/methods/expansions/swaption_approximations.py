"""The older approximations for options on coupon bonds in Gaussian models.

They are those that section 2.4 of Nunes and Prazeres, "Pricing Swaptions under Multifactor
Gaussian HJM Models", compares. None estimates its own bias.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.errors import ApproximationError
from qpricing._core.limits import refuse_above
from qpricing._core.result import Result
from qpricing._core.stopping import checkpoint
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import black_on_flows, gathered, on_loads, rates_engine
from qpricing.methods.base import Method, Rank
from qpricing.models.protocols import HasGaussianFactors, HasLognormalBonds
from qpricing.products.flows import Flows, RatesOption

_QUANTILE = 2.5758293035489004  # of the normal law, at 99.5%
_MAX_CORNER_FLOWS = 2e7  # measures x corners x flows, for one option


class Lognormal(Method):
    """Treats the coupon bond as lognormal, with its true mean and variance (Pang, 1996)."""


class RankOne(Method):
    """Treats all bonds as perfectly correlated, with their true variances (Brace and Musiela)."""


class StochasticDuration(Method):
    """Replaces the coupon bond by the zero that has its instantaneous variance today (Munk)."""


class LowVariance(Method):
    """Treats the swap rate as normal, freezing its weights on the bonds (Schrager and Pelsser).

    For an option on a bond, the strike over the bond's price takes the place of the swap rate.
    """


class Hyperplane(Method):
    """Replaces the exercise boundary by a plane under each measure (Singleton and Umantsev).

    The plane is fitted where the other factors are at their 0.5% and 99.5% quantiles. The
    factors are the model's own, or principal components if it has none.
    """


def _outside(name: str, reason: str) -> ApproximationError:
    return ApproximationError(f"{name} does not apply: {reason}; use Quadrature()")


def _bond_and_strike(name: str, flows: Flows, values: Array) -> tuple[Array, Array, Array]:
    """Return the values of the flows without the strike, of each bond, and of each strike."""
    strike, coupons = -values[flows.starts[:-1]], values.copy()
    coupons[flows.starts[:-1]] = 0.0
    bond = flows.total(coupons)
    if ((bond <= 0.0) & (flows.limits(coupons * flows.repeat(flows.signs))[1] > 0.0)).any():
        raise _outside(name, "the bond's value is not positive")
    return coupons, bond, strike


def _lognormal(model: HasLognormalBonds, product: RatesOption, values: Array) -> Array:
    flows = product.flows
    coupons, bond, strike = _bond_and_strike("Lognormal", flows, values)
    variance = on_loads(model, flows, coupons, partial(evaluate, "moments"))[1]
    if not np.isfinite(variance).all():
        raise _outside("Lognormal", "the bond's variance overflows")
    log_variance = np.log1p(variance / np.where(bond > 0.0, bond, 1.0) ** 2)
    return black_on_flows(bond, strike, log_variance, flows.signs)


def _rank_one(model: HasLognormalBonds, product: RatesOption, values: Array) -> Array:
    def task(weights: Array, starts: Indices, loads: Array, signs: Array) -> Array:
        return evaluate("price", weights, starts, np.sqrt((loads**2).sum(axis=0))[None], signs)

    return on_loads(model, product.flows, values, task)[0]


def _low_variance(model: HasLognormalBonds, product: RatesOption, values: Array) -> Array:
    def task(weights: Array, starts: Indices, loads: Array, signs: Array) -> Array:
        if loads.shape[1] == len(weights):
            exposure = np.add.reduceat(loads * weights, starts[:-1], axis=1)
        else:
            exposure = loads @ weights.reshape(len(signs), -1).T
        return np.sqrt((exposure**2).sum(axis=0))[None]

    flows = product.flows
    parts = product.accruals() * np.exp(model.log_discount(flows.times))
    annuity, worth = flows.total(parts), flows.total(values)
    if (annuity <= 0.0).any():
        raise _outside("LowVariance", "the bond's value is not positive")
    sd = on_loads(model, flows, values - flows.repeat(worth / annuity) * parts, task)[0]
    if (sd > 0.25 * flows.total(abs(values))).any():
        raise _outside("LowVariance", "the bond's deviation is over about half its value")
    return formulas.prices("bachelier", worth, 0.0 * worth, sd, flows.signs)


def _stochastic_duration(model: HasLognormalBonds, product: RatesOption, values: Array) -> Array:
    flows = product.flows
    coupons, bond, strike = _bond_and_strike("StochasticDuration", flows, values)
    duration = flows.times[flows.starts[1:] - 1]
    wanted = np.zeros(len(bond))
    shares = coupons / flows.repeat(np.where(bond > 0.0, bond, 1.0))
    uncertain = model.log_bond_variance(flows.expiries, duration) > 0.0
    several = (flows.total((coupons != 0.0) * 1.0) > 1.0) & uncertain & (bond > 0.0)
    if several.any():
        for options, index in flows.schedules():
            checkpoint()
            wanted[options] = model.return_variance(shares[index], flows.times[index[0]])
        duration[several] = _duration(
            model, wanted[several], flows.expiries[several], duration[several]
        )
    return black_on_flows(
        bond, strike, model.log_bond_variance(flows.expiries, duration), flows.signs
    )


def _duration(model: HasLognormalBonds, wanted: Array, expiries: Array, ends: Array) -> Array:
    """Return the first maturity after each expiry at which a zero has the wanted variance."""
    rows, low, high = np.arange(len(wanted)), expiries, 3.0 * ends - 2.0 * expiries
    for passes in range(4):
        grid = np.linspace(low, high, 49 if passes == 0 else 17, axis=1)
        gaps = model.return_variance(np.ones(1), grid[..., None]) - wanted[:, None]
        crossed = gaps[:, 1:] * np.sign(gaps[:, :1]) <= 0.0
        if passes == 0 and not (crossed.any(axis=1) & (abs(gaps[:, 0]) > 1e-10 * wanted)).all():
            raise _outside("StochasticDuration", "the bond's variance singles out no zero")
        cell = crossed.argmax(axis=1)
        low, high = grid[rows, cell], grid[rows, cell + 1]
    before, after = abs(gaps[rows, cell]), abs(gaps[rows, cell + 1])
    for _ in range(2):  # the secant method, from a bracket that is all but linear
        middle = low + (high - low) * before / (before + after + 1e-300)
        gap = model.return_variance(np.ones(1), middle[:, None]) - wanted
        early = gap * gaps[:, 0] > 0.0
        low, before = np.where(early, [middle, abs(gap)], [low, before])
        high, after = np.where(early, [high, after], [middle, abs(gap)])
    return middle


def _factors(model: HasLognormalBonds, times: Array, weights: Array) -> tuple[Array, Array]:
    """Return the log bonds' loads on factors of unit variance, and the factors' correlations."""
    if isinstance(model, HasGaussianFactors):
        covariance = model.state_covariance(times[:1])[0]
        sd = np.sqrt(covariance.diagonal())
        loads = model.bond_exposures(times - times[0]) * sd[:, None]
        live = abs(loads).max(axis=1, initial=0.0) > 1e-14
        return loads[live], covariance[np.ix_(live, live)] / np.outer(sd[live], sd[live])
    loads = model.bond_loads(times[0], times)
    axes = np.linalg.eigh((loads * abs(weights)) @ loads.T)[1]
    return axes.T[::-1] @ loads, np.eye(len(loads))


def _corners(count: int) -> Array:
    """Return the corners of a cube; beyond six dimensions, a balanced subset of them."""
    columns = 2 ** np.arange(count) if count <= 6 else np.arange(1, count + 1)
    masked = np.arange(2 ** int(columns.max(initial=0)).bit_length())[:, None] & columns
    return np.where(sum(masked >> bit for bit in range(12)) & 1, -1.0, 1.0)


def _plane(weights: Array, loads: Array, correlation: Array, sign: float) -> float:
    from scipy.special import ndtr

    if not len(loads) or weights.min() >= 0.0 or weights.max() <= 0.0:
        return max(sign * weights.sum(), 0.0)
    corners, count = _QUANTILE * _corners(len(loads) - 1), len(weights)
    refuse_above(
        "Hyperplane's measures x corners x flows", len(corners) * count**2, _MAX_CORNER_FLOWS
    )
    covariance = loads.T @ correlation @ loads
    # Under each flow's measure the factors have a mean of their own; take them less that mean.
    logs = covariance + 0.5 * (loads[0] ** 2 - covariance.diagonal())
    terms = weights * np.exp(np.minimum(logs[:, None] + corners @ loads[1:], 600.0))
    starts, signs = np.arange(0, terms.size + 1, count), np.ones(terms.size // count)
    roots, rising = evaluate("roots", terms.ravel(), starts, loads[:1].copy(), signs, 1e4)
    if not np.isfinite(roots).all():
        order = np.argsort(-abs(loads @ weights), kind="stable")
        if order[0]:  # solve for the strongest factor instead
            return _plane(weights, loads[order], correlation[np.ix_(order, order)], sign)
        if (rising == np.sign(weights.sum())).all() and not np.isfinite(roots).any():
            return max(sign * weights.sum(), 0.0)
        raise _outside("Hyperplane", "no factor reaches the exercise boundary at every corner")
    roots = roots.reshape(count, -1)
    normals = np.column_stack([np.ones(count), roots @ corners / -(len(corners) * _QUANTILE**2)])
    sd = np.sqrt(np.maximum(((normals @ correlation) * normals).sum(axis=1), 1e-30))
    return sign * weights @ ndtr(-sign * rising[0] * roots.mean(axis=1) / sd)


def _hyperplane(model: HasLognormalBonds, product: RatesOption, values: Array) -> Array:
    flows = product.flows
    prices = np.empty(len(flows.signs))
    for options, index in flows.schedules():
        times = flows.times[index[0]]
        factors = _factors(model, times, np.exp(model.log_discount(times)))
        for option, weights in zip(options, values[index], strict=True):
            checkpoint()
            prices[option] = _plane(weights, *factors, flows.signs[option])
    return prices


def _price(
    formula: Callable[[HasLognormalBonds, RatesOption, Array], Array],
    model: HasLognormalBonds,
    product: RatesOption,
    method: Method,
) -> Result:
    flows = product.flows
    values = flows.values(model)
    value = np.clip(formula(model, product, values), *flows.limits(values))
    error = ROUNDING * flows.total(abs(values))
    return gathered(product, method, value, error, approximate=True)


ENGINES = [
    rates_engine(method, HasLognormalBonds, partial(_price, formula), Rank.APPROXIMATE + 2)
    for method, formula in (
        (Lognormal(), _lognormal),
        (RankOne(), _rank_one),
        (StochasticDuration(), _stochastic_duration),
        (LowVariance(), _low_variance),
        (Hyperplane(), _hyperplane),
    )
]
