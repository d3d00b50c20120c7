"""Follow a rule along fresh paths, and measure what it may be missing.

What a rule earns is a lower bound. For any martingale M, the mean of the largest payoff less M
along a path is an upper one: Rogers, "Monte Carlo valuation of American options", and Haugh and
Kogan, "Pricing American options: a duality approach". As in Andersen and Broadie, "Primal-dual
simulation algorithm for pricing multidimensional American options", only the gap between the two
is simulated. Here M adds up the changes in the fitted value, each less its mean over the branches
of a path. That is a martingale however poor the fit, and however few the branches.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.stopping import checkpoint
from qpricing.methods.monte_carlo.stopping.rule import Rule, closings, endings, going_on
from qpricing.methods.monte_carlo.stopping.walk import Journey, Moment
from qpricing.products.stopping.plan import Outcome

BRANCHES = 64
"""The draws of each period of a path, in the dual bound. Their noise loosens it."""


def _times(values: Array, factor: Floats) -> Array:
    """Multiply in place; a factor is often just 1."""
    return (
        values
        if isinstance(factor, float) and factor == 1.0
        else np.multiply(values, factor, values)
    )


def _estimates(rule: Rule, moment: Moment, outcome: Outcome, hedged: bool) -> tuple[Array, Array]:
    """Return the values of going on and, if wanted, the hedges of the period that follows."""
    journey, plan, date = moment.journey, moment.walk.plan, moment.date + 1
    if date == len(rule.fits):
        return tuple(np.zeros((2, plan.size, journey.size)))

    shocks = journey.shocks(date) if hedged else None
    found = [
        _times(fit.parts(moment.features_of(c, outcome), shocks), moment.unit(c, rule.spot))
        for c, fit in enumerate(rule.fits[date])
    ]
    parts = found[0][None] if len(found) == 1 else np.array(found)
    return going_on(plan, parts[:, 0]), parts[:, 1]


def follow(rule: Rule, journey: Journey, hedged: bool) -> tuple[Array, Array]:
    """Return what each path earns, (contract, path), and how many end at each date."""
    plan, outcome = journey.walk.plan, Outcome()
    earned = -_estimates(rule, Moment(journey, -1), outcome, hedged)[1]
    alive = np.ones(earned.shape, dtype=bool)
    ended = np.zeros((plan.size, len(plan.times)))

    for date in range(len(plan.times)):
        checkpoint()
        moment = Moment(journey, date)
        outcome = plan.advance(date, moment, outcome.memory)
        held, hedges = _estimates(rule, moment, outcome, hedged)
        ends = alive & endings(moment, outcome, held)
        closes = alive & closings(moment, ends)
        ended[:, date] = list(map(np.count_nonzero, ends))

        # A path that goes on pays for its hedge, and one that closes gets its redemption.
        paid = np.subtract(outcome.coupon, hedges, out=hedges)
        at = np.flatnonzero(closes)
        paid.flat[at] = (outcome.coupon + moment.redemption).take(at)
        earned += _times(_times(paid, moment.discount), alive)
        alive ^= closes
    return earned, ended


def _own(branched: Array) -> Array:
    """Return each path's own figures, which are those of its first branch."""
    return branched[..., ::BRANCHES]


def _mean(branched: Array) -> Array:
    """Return the means over each path's branches."""
    return branched.reshape(len(branched), -1, BRANCHES).mean(axis=2)


def _hedges(rule: Rule, earlier: Moment, outcome: Outcome) -> Array:
    """Return the mean of the hedge over the branches that leave each path at a date."""
    journey, date = earlier.journey, earlier.date + 1
    hedges = np.empty((journey.walk.plan.size, journey.size // BRANCHES))
    for contract, fit in enumerate(rule.fits[date]):
        features = _own(earlier.features_of(contract, outcome)).repeat(BRANCHES, axis=1)
        hedge = fit.parts(features, journey.shocks(date))[1:]
        unit = np.broadcast_to(earlier.unit(contract, rule.spot) * earlier.discount, journey.size)
        hedges[contract] = _mean(hedge) * _own(unit)
    return hedges


def gaps(rule: Rule, journey: Journey) -> Array:
    """Return what foresight gains over the rule, both net of M, on paths that branch."""
    plan, outcome, earlier = journey.walk.plan, Outcome(), Moment(journey, -1)
    shape = plan.size, journey.size // BRANCHES
    account = np.zeros(shape)  # the coupons so far, less M
    best, by_rule = np.full(shape, -np.inf), np.zeros(shape)
    is_open, is_held = np.ones((2, *shape), dtype=bool)  # by the terms, and by the rule too

    for date in range(len(plan.times)):
        checkpoint()
        moment, hedges = Moment(journey, date), _hedges(rule, earlier, outcome)
        memory = None if outcome.memory is None else _own(outcome.memory).repeat(BRANCHES, axis=1)
        outcome = plan.advance(date, moment, memory)
        held = _estimates(rule, moment, outcome, hedged=False)[0]
        closes = closings(moment, endings(moment, outcome, held))

        coupon = np.broadcast_to(outcome.coupon * moment.discount, held.shape)
        redemption = moment.redemption * moment.discount
        value = coupon + np.where(closes, redemption, held * moment.discount)
        account += _own(coupon) - _own(value) + _mean(value) - hedges

        stopped = _own(redemption)
        by_rule = np.where(is_held, account + _own(closes) * stopped, by_rule)
        is_held &= ~_own(closes)

        if plan.anytime and date:  # stopping since the last date saves at most the period's carry
            carry = _own(earlier.redemption * earlier.discount) - _mean(redemption)
            stopped = stopped + np.maximum(carry, 0.0)
        must_close = _own(closings(moment, endings(moment, outcome, np.full(held.shape, np.inf))))
        may_stop = must_close | (plan.chosen[date] & (plan.matures | (stopped > 0.0)))
        best = np.where(is_open & may_stop, np.maximum(best, account + stopped), best)
        is_open &= ~must_close
        earlier = moment

    best = np.where(is_open, np.maximum(best, account), best)  # an option may lapse
    return best - by_rule
