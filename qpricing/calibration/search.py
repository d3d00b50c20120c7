"""Descend from each start, look further if the best point is suspect, and judge it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing.calibration.descent import EXACT, MAX_STEPS, Minimum, descend
from qpricing.calibration.objective import Objective
from qpricing.calibration.probes import is_plateau, typical, walk
from qpricing.calibration.space import Space
from qpricing.models.parameters import family

# Costs are sums of squared residuals over that of the quotes.
_POOR = 0.05**2  # a fit that may well be a wrong valley
_FAR = 0.8**2  # a start that says little about where the minimum is
_BETTER = 0.99  # of the best cost so far: what a later descent must reach to replace it
_FLAT = 1e-4  # the share of the residuals that a large change in a dead parameter moves
_LONG = 10  # entries, as of a number for each Libor; the quotes hardly see those at its ends
_ON_BOUND = 1e-5  # in the parameter's scale
_NOISE = 5e-4  # quotes are taken to be no more exact than this, relative to their size

_CORRECTIONS = 10  # refits at most; each leaves from a hundredth to a third of the last one's bias
_SETTLED = 1e-4  # a relative change in the correction that is worth no further refit
_WEAKEST = 1e-13  # a singular value of the Jacobian that is all rounding
_UNBOUNDED = 1e20  # a variance, per unit of noise, that only such a value can give
_LOOSE = 0.5  # a standard error, in the parameter's scale, that leaves even its size open


class Solution(NamedTuple):
    """The best point, with a standard error and two flags for each parameter."""

    x: Array
    success: bool
    message: str
    errors: Array
    at_bound: NDArray[np.bool_]
    loose: NDArray[np.bool_]


def search(objective: Objective, others: Iterable[Array]) -> Solution:
    """Return the best of the local minima, from the model's own values and from other starts."""
    with np.errstate(all="ignore"):  # a trial may be wild, and a plateau has no slope to divide by
        return _judged(objective, _corrected(objective, _best(objective, others)))


def _best(objective: Objective, others: Iterable[Array]) -> Minimum:
    space = objective.space
    found = [_from_own_start(objective), *(descend(objective, x, space.scale) for x in others)]
    minima = [minimum for minimum in found if minimum is not None]
    if not minima:
        model = space.nearest(space.start)[0]
        objective.target.read(model, objective.priced(model))  # raises the reason, if there is one
        name = objective.target.name
        raise ValueError(f"model gives {name} that are not finite; start from other parameters")
    return min(minima, key=lambda minimum: minimum.cost)


def _corrected(objective: Objective, best: Minimum) -> Minimum:
    """Carry a minimum over to the better method that a default moves to there, if it does."""
    before, change = np.inf, objective.correct(best.x)
    for _ in range(_CORRECTIONS):
        if not _SETTLED < change < before:
            break
        best = descend(objective, best.x, objective.space.scale_at(best.x)) or best
        before, change = change, objective.correct(best.x)
    return best


def _from_own_start(objective: Objective) -> Minimum | None:
    space = objective.space
    best = descend(objective, space.start, space.scale)
    if best is None or _is_suspect(objective, best):
        best = _looked_further(objective, best)
    if best is not None and objective.has_lost_prices(best.x) and objective.tighten():
        return descend(objective, best.x, space.scale_at(best.x)) or best
    return best


def _dead(minimum: Minimum, scale: Array) -> NDArray[np.bool_]:
    """Tell which parameters hardly move the quotes."""
    effects = np.einsum("ij,ij->j", minimum.jacobian, minimum.jacobian) * scale**2
    return ~(effects > _FLAT**2 * minimum.cost)


def _any_field(space: Space, is_idle: NDArray[np.bool_]) -> bool:
    """Tell whether any parameter is idle; a long sequence always has some, so it counts as one."""
    if not np.count_nonzero(is_idle):
        return False
    fields = np.array([family(parameter) for parameter in space.free])
    entries = (is_idle[fields == name] for name in set(fields[is_idle]))
    return any(len(idle) < _LONG or idle.all() for idle in entries)


def _is_suspect(objective: Objective, minimum: Minimum) -> bool:
    """Tell whether there are signs of a plateau, a corner or a wrong valley."""
    if minimum.cost < EXACT:
        return False
    if not minimum.converged or minimum.cost > _POOR or minimum.first_cost > _FAR:
        return True
    space = objective.space
    scale = space.scale_at(minimum.x)
    collapsed = (minimum.x - space.low < _ON_BOUND * scale) & ~space.is_bounded
    return _any_field(space, collapsed | _dead(minimum, scale)) or objective.is_blind(minimum.x)


def _looked_further(objective: Objective, best: Minimum | None) -> Minimum | None:
    for start in _further_starts(objective, best):
        found = descend(objective, start, objective.space.scale_at(start))
        if found is not None and (best is None or _is_better(found, best)):
            best = found
        if best is not None and best.cost < EXACT:
            break
    return best


def _further_starts(objective: Objective, first: Minimum | None) -> Iterator[Array]:
    """Yield the end of a walk from the first minimum, and that of one from ordinary values.

    The first parameter to move takes up most of the misfit, so the two walks differ in order.
    """
    space = objective.space
    order = range(len(space.free))
    yield walk(objective, space.start if first is None else first.x, order)
    yield walk(objective, typical(space), reversed(order))


def _is_better(found: Minimum, best: Minimum) -> bool:
    as_good = _BETTER * found.cost < best.cost
    return found.cost < _BETTER * best.cost or (as_good and found.converged and not best.converged)


def _failure(objective: Objective, best: Minimum, scale: Array) -> str | None:
    """Say why a point is no minimum, if it is not."""
    if objective.is_blind(best.x):
        return "stuck: the model's price for some quotes is lost in its error or has no implied vol"
    if best.cost < EXACT:
        return None
    if _dead(best, scale).all() and is_plateau(objective, best.x):
        return "stuck: the free parameters do not move the quotes"
    return None if best.converged else f"did not converge in {MAX_STEPS} steps"


def _judged(objective: Objective, best: Minimum) -> Solution:
    space = objective.space
    scale = space.scale_at(best.x)
    failure = _failure(objective, best, scale)
    message = failure or "converged"
    if space.on_edge(best.x):
        message += "; the correlation matrix is on the edge of the valid ones"
    errors = scale * _standard_errors(best.jacobian * scale, best.residuals)
    at_bound = np.minimum(best.x - space.low, space.high - best.x) < _ON_BOUND * space.scale
    return Solution(best.x, failure is None, message, errors, at_bound, errors > _LOOSE * scale)


def _standard_errors(jacobian: Array, residuals: Array) -> Array:
    quotes, count = jacobian.shape
    noise = max(residuals @ residuals / max(quotes - count, 1), _NOISE**2 / quotes)
    if count > quotes:
        jacobian = np.vstack([jacobian, np.zeros((count - quotes, count))])
    _, strengths, axes = np.linalg.svd(jacobian, full_matrices=False)
    variances = ((axes / np.maximum(strengths, _WEAKEST)[:, None]) ** 2).sum(axis=0)
    return np.where(variances > _UNBOUNDED, np.inf, np.sqrt(noise * variances))
