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
from qpricing._laws.hitting.accuracy import ERROR_FLOOR, MOST_STEPS
from qpricing._laws.hitting.gaussian import Hits
from qpricing._laws.hitting.linear_state import LinearState, Moments, factor_count
from qpricing._numerics.mesh import MeshHierarchy
from qpricing.methods._shared.barriers import BarrierTerms
from qpricing.methods.base import S
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier

_BYTES_PER_ENTRY = 56  # of a step's matrices: two kinds, at half steps, on the nested meshes
_REMOTE = 7.5  # deviations to a barrier out of reach, or sure to be crossed, within ERROR_FLOOR
_SOLVED_FLOOR_FACTOR = 100.0  # on ERROR_FLOOR: a solve and its extrapolation magnify rounding

# Beside its neighbours' errors, a far smaller one is likely to be luck. So each option takes on
# a share of the median error, and of that in the chance of no hit; both are empirical.
_SHARE_OF_MEDIAN = 0.02
_SHARE_OF_SURVIVAL = 0.01


class KnockOutProblem(NamedTuple):
    """Options that share an expiry and a barrier; amounts are at expiry and per unit of spot.

    Its solution is a vector: each knock-out without its rebate, and last the chance of no hit.
    ``weights`` turn the errors in that into today's. ``moments`` are under the forward measure.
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

    def solution(self, hits: Hits) -> Array:
        """Return the solution by in-out parity, given the law of the first hit."""
        barrier = math.exp(self.log_barrier)
        knock_ins = barrier * volterra.knocked_in(*hits, self.strikes / barrier, self.signs)
        return np.append(self.europeans - knock_ins, 1.0 - hits.masses.sum())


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
        if max(distances) < -_REMOTE:
            knock_outs[own] = survival[own] = 0.0
        elif min(distances) < _REMOTE:
            rebates = terms.rebate[own]
            discount = terms.unit[first] / model.spot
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
                weights=np.append(np.ones(len(own)), rebates.max()) * discount,
            )
            values, errors = solve(problem, method)
            knock_outs[own], survival[own] = values[:-1], values[-1]
            error[own] = _option_errors(errors, rebates, error[own])
    warn_if_inaccurate(method, float((error * terms.unit).max()) / model.spot)
    return terms.result(knock_outs, survival, error, method, approximate)


def _option_errors(errors: Array, rebates: Array, floors: Array) -> Array:
    """Return the errors of the options with their rebates, given those of a problem's solution."""
    of_knock_outs, of_survival = errors[:-1], errors[-1]
    least = (
        _SOLVED_FLOOR_FACTOR * floors
        + _SHARE_OF_MEDIAN * np.median(errors)
        + _SHARE_OF_SURVIVAL * of_survival
    )
    return least + (of_knock_outs + rebates * of_survival)


def has_at_most_one_factor(model: LinearHybrid, product: object) -> bool:
    """Tell whether the asset and its rates make a state of at most two dimensions."""
    return factor_count(model) <= 1
