"""Options on coupon bonds by the integrated Edgeworth expansion."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import Count, Maybe, flag
from qpricing._core.errors import ApproximationError
from qpricing._core.result import Result, shaped
from qpricing._core.spec import field
from qpricing._core.stopping import checkpoint
from qpricing._kernels.maths import hermite
from qpricing._laws.moments.coupon_bond import Route, route
from qpricing._numerics import edgeworth as expansion
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import rates_engine
from qpricing.methods.base import Method, Rank
from qpricing.models.protocols import HasLognormalBonds, HasUnspannedVol
from qpricing.products.caps import Strip
from qpricing.products.flows import RatesOption

_AUTOMATIC_ORDER = 14  # the highest that is tried
_AUTOMATIC_EFFORT = 1e8  # for one option, in the units of Route.effort
_MAX_EFFORT = 4e9
_WIDEST = 3.0  # deviation of a log bond; the series has diverged long before


class Edgeworth(Method):
    """Expands the law of the bond at expiry about the normal one, from its cumulants.

    This is the method of chapters 4 to 7 of Repplinger, "Pricing of Bond Options". The series is
    asymptotic: it is best at low volatility. ``error`` is the size of its last terms, and
    ``details["order"]`` the order used.

    Parameters
    ----------
    order : int, optional
        The terms after the normal one; order n needs n + 2 cumulants. By default the series
        stops where its terms are smallest. An order whose moments are infinite, or would take
        more than a few seconds an option, is refused.
    forward_measures : bool
        False integrates the series twice under the expiry's measure, which is faster and more
        accurate. True is the book's sum (5.30) over the payment dates' measures. It adds
        ``details["probabilities"]``, of exercise under the expiry's measure and then under each
        payment's, along a last axis that is padded with NaN; caps and floors have none.
    """

    order: int | None = field(Maybe(Count(0, expansion.MAX_ORDER)), default=None)
    forward_measures: bool = field(flag, default=False)


def _count(way: Route, order: int | None) -> int:
    """Return how many cumulants to compute: the error needs two terms, best one beyond."""
    needed = max((order or 0) + 2, 4)
    effort = way.effort(needed)
    if effort == math.inf:
        raise ApproximationError(
            f"Edgeworth with order={order} needs {needed} moments of the bond, and the last is "
            "infinite in this model; use a lower order or Quadrature()"
        )
    if effort > _MAX_EFFORT:
        raise ApproximationError(
            f"Edgeworth with order={order} needs {needed} moments, which would take too long for "
            "this many cash flows; use a lower order or Quadrature()"
        )
    most = _AUTOMATIC_ORDER + 2 if order is None else order + 3
    allowed = _AUTOMATIC_EFFORT if order is None else max(_AUTOMATIC_EFFORT, 3.0 * effort)
    return next((n for n in range(most, needed, -1) if way.effort(n) <= allowed), needed)


def _terms(cumulants: Array, strikes: Array, sign: float, integrals: int) -> Array:
    """Return the terms, (order, strike), of an option's value (2) or its chance of exercise (1)."""
    sd = math.sqrt(cumulants[1])
    scores = (strikes - cumulants[0]) / sd
    terms = hermite.series(expansion.polynomials(cumulants), scores, integrals)
    terms *= sign**integrals
    terms[0] = expansion.normal_part(sign * scores, integrals)
    return terms * sd ** (integrals - 1)


def _expand(
    cumulants: Array, weights: Array, sign: float, method: Edgeworth
) -> tuple[float, float, int, Array | None]:
    """Return an option's value, error and order, and its probabilities of exercise."""
    mean, variance = cumulants[0, :2]
    strikes = np.append(-weights[0], mean + math.sqrt(variance) * expansion.PROBES)
    chances = None
    if method.forward_measures:
        chances = np.array([_terms(row, strikes, sign, 1) for row in cumulants])
        terms = sign * (np.tensordot(weights[1:], chances[1:], 1) - strikes * chances[0])
    else:
        terms = _terms(cumulants[0], strikes, sign, 2)
    sizes = abs(terms[1:]).max(axis=1)
    order, error = expansion.critical_order(sizes)
    if method.order is not None:
        order, error = method.order, sizes[-2:].sum()
    resolved = int(np.flatnonzero(cumulants[0])[-1]) - 1
    if resolved < min(order + 1, len(sizes)):  # the later cumulants were lost in rounding
        error += sizes[resolved - 2 : resolved].sum() if resolved > 1 else 0.1 * math.sqrt(variance)
    if chances is not None:
        chances = np.clip(chances[:, : order + 1, 0].sum(axis=1), 0.0, 1.0)
    return terms[: order + 1, 0].sum(), error, order, chances


def _plan(
    model: HasLognormalBonds | HasUnspannedVol,
    product: RatesOption,
    values: Array,
    method: Edgeworth,
) -> list[Any]:
    """Choose every option's route first, so that an impossible order is refused at once."""
    flows, plans = product.flows, []
    wanted = 8 if method.order is None else method.order + 2
    for options, index in flows.schedules():
        times = flows.times[index[0]]
        loads = (model.proxy_loads if isinstance(model, HasUnspannedVol) else model.bond_loads)(
            times[0], times[1:]
        )
        widest = math.sqrt((loads**2).sum(axis=0).max())
        if widest > _WIDEST:
            raise ApproximationError(
                f"Edgeworth diverges for a bond whose log has a deviation of {widest:.3g}; use "
                "Quadrature()"
            )
        shared: dict[bytes, list[int]] = {}
        for option, weights in zip(options.tolist(), values[index], strict=True):
            if widest > 1e-13 and weights[1:].any():
                shared.setdefault(weights[1:].tobytes(), []).append(option)
        for key, members in shared.items():
            checkpoint()
            coupons = np.frombuffer(key)
            size = abs(coupons).sum()
            way = route(model, times, loads, coupons / size, method.forward_measures, wanted)
            plans.append((members, size, way, _count(way, method.order)))
    return plans


def _price(
    model: HasLognormalBonds | HasUnspannedVol, product: RatesOption, method: Edgeworth
) -> Result:
    flows = product.flows
    values, lengths = flows.values(model), np.diff(flows.starts)
    low, high = flows.limits(values)
    value, (error, orders) = low.copy(), np.zeros((2, len(low)))
    measures = np.arange(lengths.max() if method.forward_measures else 0)
    chances = np.where(measures < lengths[:, None], low[:, None] > 0.0, np.nan)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        for options, size, way, count in _plan(model, product, values, method):
            cumulants = way.cumulants(count)
            for i in options if not (cumulants[:, 1] <= 0.0).any() else ():
                checkpoint()
                weights = values[flows.starts[i] : flows.starts[i + 1]] / size
                found, missed, orders[i], row = _expand(cumulants, weights, flows.signs[i], method)
                value[i], error[i] = size * found, size * (missed + way.slack)
                if row is not None:
                    chances[i, : len(row)] = row
    if not np.isfinite(value).all():
        raise ApproximationError(
            f"Edgeworth with order={method.order} overflows; use a lower order or Quadrature()"
        )
    error = np.fmin(error, high - low) + 10.0 * ROUNDING * flows.total(abs(values))
    details = {"order": orders}
    if isinstance(product, Strip):
        details["order"] = np.minimum.reduceat(orders, np.flatnonzero(product.caplet_index[1] == 0))
    elif method.forward_measures:
        details["probabilities"] = chances
    details["order"] = details["order"].astype(int)
    value, error = product.per_contract(np.clip(value, low, high)), product.per_contract(error)
    return shaped(product.shape, value, error, method, approximate=False, **details)


ENGINES = [
    rates_engine(Edgeworth(), HasLognormalBonds, _price, Rank.APPROXIMATE + 1),
    rates_engine(Edgeworth(), HasUnspannedVol, _price, Rank.APPROXIMATE + 1),
]
