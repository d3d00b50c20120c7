"""Price barrier options by solving for their knock-outs, one expiry and barrier at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.limits import refuse_beyond_memory
from qpricing._core.result import Result
from qpricing._kernels.hitting import volterra
from qpricing._laws.hitting.accuracy import ERROR_FLOOR, MOST_STEPS, REMOTE
from qpricing._laws.hitting.discounting import value_of_hits, value_of_sure_hit
from qpricing._laws.hitting.gaussian import Hits
from qpricing._laws.hitting.linear_state import LinearState, Moments, factor_count
from qpricing._numerics.mesh import MeshHierarchy
from qpricing.methods._shared.barriers import BarrierTerms, Touches
from qpricing.methods.base import S
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier

_BYTES_PER_ENTRY = 56  # of a step's matrices: two kinds, at half steps, on the nested meshes
_SURE_HIT_ERROR = 1e-6  # per unit of rebate; a hit whose time leaves less in doubt needs no solve
_SOLVED_FLOOR_FACTOR = 100.0  # on ERROR_FLOOR: a solve and its extrapolation magnify rounding

# Beside its neighbours' errors, a far smaller one is likely to be luck. So each option takes on
# a share of the median error, and of that in the chance of no hit; both are empirical.
_SHARE_OF_MEDIAN = 0.02
_SHARE_OF_SURVIVAL = 0.01

KNOCK_OUTS, SURVIVAL, TOUCH = slice(-2), -2, -1
"""The parts of a problem's solution."""


class KnockOutProblem(NamedTuple):
    """Options that share an expiry and a barrier; amounts are at expiry and per unit of spot.

    Its solution is a vector: each knock-out without its rebate, the chance of no hit, and today's
    value of 1 paid at the hit. ``weights`` turn the errors in that into those of today's prices;
    what has no weight need not be solved for. ``moments`` are under the forward measure.
    """

    state: LinearState
    expiry: float
    log_barrier: float
    side: float
    moments: MeshHierarchy[Moments]
    levels: Sequence[int]
    forward: float
    strikes: Array
    signs: Array
    europeans: Array
    weights: Array

    def solution(self, hits: Hits, level: int) -> Array:
        """Return the solution by in-out parity, given the law of the first hit on a mesh."""
        barrier = math.exp(self.log_barrier)
        knock_ins = barrier * volterra.knocked_in(*hits, self.strikes / barrier, self.signs)
        touch = 0.0
        if self.weights[TOUCH]:
            times, moments = self.moments.times(level), self.moments.at(level)
            touch = value_of_hits(self.state, times, moments, self.log_barrier, hits.masses)
        return np.append(self.europeans - knock_ins, (1.0 - hits.masses.sum(), touch))


def price_barriers(
    model: LinearHybrid,
    product: Barrier,
    method: S,
    solve: Callable[[KnockOutProblem, S], tuple[Array, Array]],
    warn_if_inaccurate: Callable[[S, float], None],
    steps: int | None,
    approximate: bool = False,
) -> Result:
    """Return the prices, given a method's ``solve`` for a problem's solution and its errors.

    ``warn_if_inaccurate`` is given the largest error per unit of spot. ``steps`` fixes the size
    of the meshes, which by default may be refined.
    """
    terms, state = BarrierTerms(model, product), LinearState(model)
    refuse_beyond_memory("steps", steps or 0, _BYTES_PER_ENTRY * state.generator.size)
    knock_outs = terms.european.copy()
    survival = np.ones(product.size)
    error = ERROR_FLOOR * terms.magnitude
    touches = Touches(np.zeros(product.size), np.full(product.size, ERROR_FLOOR))
    hit_rebates = product.hit_rebates / model.spot if product.pays_at_hit else None
    expiries = product.flat("expiry")
    live = (terms.untouched & (expiries > 0.0) & (terms.barrier > 0.0)).nonzero()[0]
    for group in groups(terms.barrier[live], expiries[live]):
        own = live[group]
        first = own[0]
        expiry, side = float(expiries[first]), float(terms.side[first])
        log_barrier = math.log(terms.barrier[first])
        moments = state.hierarchy(expiry, log_barrier, "forward", graded_end=True)
        levels = moments.mesh.levels(steps, MOST_STEPS)
        distances = moments.at().deviations(log_barrier, side)
        hit_rebate = 0.0 if hit_rebates is None else hit_rebates[own].max()
        is_sure = max(distances) < -REMOTE
        needs_solve = min(distances) < REMOTE and not is_sure
        doubt = math.inf  # in the value of 1 paid at the hit, without a solve
        if is_sure:
            knock_outs[own] = survival[own] = 0.0
        if is_sure and hit_rebate:
            value, doubt = value_of_sure_hit(state, moments, log_barrier, side)
            touches.value[own], touches.error[own] = value, doubt + ERROR_FLOOR
            needs_solve = doubt > _SURE_HIT_ERROR
        if needs_solve:
            rebates = terms.rebate[own]
            discount = terms.unit[first] / model.spot
            weights = np.append(np.full(len(own), discount), (rebates.max() * discount, hit_rebate))
            problem = KnockOutProblem(
                state,
                expiry,
                log_barrier,
                side,
                moments,
                levels,
                forward=terms.forward[first],
                strikes=terms.strike[own],
                signs=terms.sign[own],
                europeans=terms.european[own],
                weights=weights,
            )
            values, errors = solve(problem, method)
            if hit_rebate and _touch_error(errors) < doubt:
                touches.value[own], touches.error[own] = values[TOUCH], _touch_error(errors)
            if not is_sure:
                knock_outs[own], survival[own] = values[KNOCK_OUTS], values[SURVIVAL]
                error[own] = _option_errors(errors, rebates, error[own])
    per_spot = error * terms.unit / model.spot
    if hit_rebates is not None:
        per_spot += hit_rebates * touches.error
    warn_if_inaccurate(method, float(per_spot.max()))
    paid = None if hit_rebates is None else touches
    return terms.result(knock_outs, survival, error, paid, method, approximate)


def _touch_error(errors: Array) -> float:
    """Return the error of 1 paid at the hit, given those of a problem's solution."""
    least = _SOLVED_FLOOR_FACTOR * ERROR_FLOOR + _SHARE_OF_SURVIVAL * errors[SURVIVAL]
    return least + errors[TOUCH]


def _option_errors(errors: Array, rebates: Array, floors: Array) -> Array:
    """Return the errors of the options with their rebates, given those of a problem's solution."""
    of_knock_outs, of_survival = errors[KNOCK_OUTS], errors[SURVIVAL]
    least = (
        _SOLVED_FLOOR_FACTOR * floors
        + _SHARE_OF_MEDIAN * np.median(errors[:TOUCH])
        + _SHARE_OF_SURVIVAL * of_survival
    )
    return least + (of_knock_outs + rebates * of_survival)


def has_at_most_one_factor(model: LinearHybrid, product: object) -> bool:
    """Tell whether the asset and its rates make a state of at most two dimensions."""
    return factor_count(model) <= 1
