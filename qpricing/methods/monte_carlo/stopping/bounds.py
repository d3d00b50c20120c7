"""Follow a rule along fresh paths, and measure what it may be missing.

What a rule earns is a lower bound. For any martingale M, the mean of the largest payoff less M
along a path is an upper one: Rogers, "Monte Carlo valuation of American options", and Haugh and
Kogan, "Pricing American options: a duality approach". As in Andersen and Broadie, "Primal-dual
simulation algorithm for pricing multidimensional American options", only the gap between the two
is simulated. Here M adds up the changes in the fitted value, each less its mean over the branches
of a path. That is a martingale however poor the fit, and however few the branches.
"""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Floats
from qpricing._core.stopping import checkpoint
from qpricing._kernels.simulation import accounts
from qpricing.methods.monte_carlo.stopping.rule import Rule, closings, endings, going_on, matures
from qpricing.methods.monte_carlo.stopping.walk import Journey, Moment
from qpricing.products.stopping.plan import Outcome

BRANCHES = 64
"""The draws of each period of a path, in the dual bound. Their noise loosens it."""

_WORTH_DROPPING = 0.8  # once fewer of the paths are alive, the rest are left behind

N = TypeVar("N", bound=np.generic)


def _scaled(values: Array, factor: Floats) -> Array:
    """Multiply in place; a factor is often just 1."""
    if not (isinstance(factor, float) and factor == 1.0):
        values *= factor
    return values


def _whole(values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return what broadcasts to a shape, as the kernel takes it."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return np.ascontiguousarray(values)
    return np.full(shape, values)


def estimates(rule: Rule, moment: Moment, outcome: Outcome, hedged: bool) -> tuple[Array, Array]:
    """Return the values of going on and, if wanted, the hedges of the period that follows."""
    journey, plan, date = moment.journey, moment.walk.plan, moment.date + 1
    if date == len(rule.fits):
        return np.zeros((plan.size, journey.size)), np.zeros((plan.size, journey.size))

    shocks = journey.shocks(date) if hedged else None
    found = [
        _scaled(fit.parts(moment.features_of(c, outcome), shocks), moment.unit(c, rule.spot))
        for c, fit in enumerate(rule.fits[date])
    ]
    parts = found[0][None] if len(found) == 1 else np.array(found)
    return going_on(plan, parts[:, 0]), parts[:, 1]


def follow(rule: Rule, journey: Journey, hedged: bool) -> tuple[Array, Array]:
    """Return what each path earns, (contract, path), and how many end at each date."""
    plan, memory = journey.walk.plan, None
    earned = -estimates(rule, Moment(journey, -1), Outcome(), hedged)[1]
    ended = np.zeros((plan.size, len(plan.times)))

    # These are of the paths that are still followed.
    paths, account, alive = np.arange(journey.size), earned, np.ones(earned.shape, dtype=bool)
    for date in range(len(plan.times)):
        checkpoint()
        moment = Moment(journey, date)
        outcome = plan.advance(date, moment, memory)
        held, hedges = estimates(rule, moment, outcome, hedged)
        discount = _whole(moment.discount, alive.shape[1:])
        if isinstance(outcome.coupon, np.ndarray) or outcome.coupon:
            account += np.where(alive, outcome.coupon * discount, 0.0)
        ended[:, date] = accounts.settle(
            account,
            alive,
            _whole(endings(moment, outcome, held), alive.shape),
            matures(moment),
            _whole(moment.redemption, alive.shape),
            np.ascontiguousarray(hedges),
            discount,
        )

        memory, is_followed = outcome.memory, alive.any(axis=0)
        if np.count_nonzero(is_followed) < _WORTH_DROPPING * len(paths):
            kept, left = np.flatnonzero(is_followed), np.flatnonzero(~is_followed)
            earned[:, paths.take(left)] = account.take(left, 1)
            paths, account, alive = paths.take(kept), account.take(kept, 1), alive.take(kept, 1)
            memory = None if memory is None else memory.take(kept, 1)
            journey = journey._replace(paths=paths)
        if not len(paths):
            break

    earned[:, paths] = account
    return earned, ended


def _own(branched: NDArray[N]) -> NDArray[N]:
    """Return each path's own figures, which are those of its first branch."""
    return branched[..., ::BRANCHES]


def _own_factor(factor: Floats) -> Floats:
    return _own(factor) if isinstance(factor, np.ndarray) else factor


def _mean(branched: Array) -> Array:
    """Return the means over each path's branches."""
    return np.einsum("cpb->cp", branched.reshape(len(branched), -1, BRANCHES)) / BRANCHES


def _mean_hedges(rule: Rule, earlier: Moment, outcome: Outcome) -> Array:
    """Return the mean of the discounted hedge over the branches that leave each path at a date."""
    journey, date = earlier.journey, earlier.date + 1
    hedges = np.empty((journey.walk.plan.size, journey.size // BRANCHES))
    for contract, fit in enumerate(rule.fits[date]):
        features = _own(earlier.features_of(contract, outcome)).repeat(BRANCHES, axis=1)
        hedge = fit.parts(features, journey.shocks(date))[1:]
        hedges[contract] = _mean(hedge) * _own_factor(earlier.unit(contract, rule.spot))
    return hedges * _own_factor(earlier.discount)


def gaps(rule: Rule, journey: Journey) -> Array:
    """Return what foresight gains over the rule, both net of M, on paths that branch."""
    plan, outcome, earlier = journey.walk.plan, Outcome(), Moment(journey, -1)
    shape = plan.size, journey.size // BRANCHES
    account = np.zeros(shape)  # the coupons so far, less M
    best, by_rule = np.full(shape, -np.inf), np.zeros(shape)
    is_open, is_held = np.ones((2, *shape), dtype=bool)  # by the terms, and by the rule too

    for date in range(len(plan.times)):
        checkpoint()
        moment, hedges = Moment(journey, date), _mean_hedges(rule, earlier, outcome)
        memory = None if outcome.memory is None else _own(outcome.memory).repeat(BRANCHES, axis=1)
        outcome = plan.advance(date, moment, memory)
        value = estimates(rule, moment, outcome, hedged=False)[0]
        closes = closings(moment, endings(moment, outcome, value))
        np.copyto(value, moment.redemption, where=closes)
        value = (value + outcome.coupon) * moment.discount

        discount = _own_factor(moment.discount)
        account += _own_factor(outcome.coupon) * discount - _own(value) + _mean(value) - hedges
        stopped = _own(moment.redemption) * discount
        np.copyto(by_rule, account + _own(closes) * stopped, where=is_held)
        is_held &= ~_own(closes)

        if plan.anytime and date:  # stopping since the last date saves at most the period's carry
            before = _own(earlier.redemption) * _own_factor(earlier.discount)
            stopped += np.maximum(before - _mean(moment.redemption * moment.discount), 0.0)
        ends = np.zeros(shape, dtype=bool) if outcome.ended is None else _own(outcome.ended)
        must_close = closings(moment, ends)
        may_stop = must_close | (plan.chosen[date] & (plan.matures | (stopped > 0.0)))
        np.maximum(best, account + stopped, out=best, where=is_open & may_stop)
        is_open &= ~must_close
        earlier = moment

    np.maximum(best, account, out=best, where=is_open)  # an option may lapse
    return best - by_rule
