"""The three passes over paths: to fit a rule, to follow it, and to bound what it misses.

Each has random numbers of its own. Their sizes depend on the job alone, and the last two go chunk
by chunk, so memory is bounded and workers never change a result.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_STORED, NUMBER_BYTES, refuse_above, refuse_beyond_memory
from qpricing._core.pool import Pool
from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.scheme import Key, Record
from qpricing.methods.monte_carlo.chunks import Chunks, ceil_divide, scatter
from qpricing.methods.monte_carlo.runner import require_finite
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.monte_carlo.stopping import bounds
from qpricing.methods.monte_carlo.stopping.rule import Rule, fit_rule
from qpricing.methods.monte_carlo.stopping.walk import Journey, Walk
from qpricing.models.protocols import CanSimulate
from qpricing.products.stopping.plan import Plan

_FITTING_BLOCKS, _BRANCHING_BLOCKS = 2**40, 2**41  # the first of each; no price reaches so far

# Of the user's paths. One source of noise needs fewer, since its hedges leave almost none; but an
# American's dates are so close that the least noise decides between them.
_FITTING_SHARE, _BRANCHING_SHARE, _ONE_SHOCK_SHARE = 0.3, 0.6, 0.06
_FEWEST_FITTING, _MOST_FITTING = 8, 256  # blocks; with more, the basis is what limits the rule
_FEWEST_BRANCHING = 24  # blocks, so that the gap's standard error is itself known well enough
_FITTING_NUMBERS = 3 * 2**22  # in a window of the fitting paths: 100 MB, and two may overlap
_MOST_WINDOWS = 8  # each is simulated from today
_OUTCOME_ROWS = 2  # that a note keeps for each date: its coupon and its memory
_CHUNK_NUMBERS, _CHUNK_BLOCKS = 2**23, 128  # at most: 64 MB, and a date's rows stay in the cache
# Less work lets workers finish together; but with few blocks the Python at each date shows.
_CHUNK_WORK, _FEW_BLOCKS = 2**25, 16
_HELD = "the numbers recorded for the fewest paths that an exercise rule is fitted to"


class Mean(NamedTuple):
    """An estimate for each contract."""

    value: Array
    error: Array


class _Job:
    """One of the later passes; it can be sent to another process, where its walk is built again."""

    def __init__(
        self,
        model: CanSimulate,
        plan: Plan,
        method: MonteCarlo,
        key: Key,
        rule: Rule,
        branches: bool,
    ) -> None:
        self.recipe = model, plan, method.unchecked_copy(rng=None), key, rule, branches
        self.method, self.key, self.rule, self.branches = method, key, rule, branches
        self.walk = Walk.of(model, plan, method, rule.features, branches * bounds.BRANCHES)

        blocks = min(max(_CHUNK_NUMBERS // self.walk.numbers_per_block, 1), _CHUNK_BLOCKS)
        blocks = min(blocks, max(_CHUNK_WORK // (BLOCK_SIZE * self.walk.scheme.work), _FEW_BLOCKS))
        self.chunks = Chunks.of(method.drawn_paths, blocks, method.points)
        if branches:
            wanted = max(_blocks(self.walk, method, _BRANCHING_SHARE), _FEWEST_BRANCHING)
            self.chunks = Chunks.of(BLOCK_SIZE * wanted, blocks)

    def __reduce__(self) -> tuple[object, ...]:
        return _Job, self.recipe

    def __call__(self, chunks: range) -> list[Array]:
        with np.errstate(all="ignore"):
            return [self._sums(*self.chunks.span(chunk))[:, None] for chunk in chunks]

    def _sums(self, first: int, paths: int) -> Array:
        """Return for each contract the sums of its samples' powers 0 to 2, then any endings."""
        if self.branches:
            journey = self.walk.run(self.key, _BRANCHING_BLOCKS + first, paths)
            return _powers(bounds.gaps(self.rule, journey))

        journey = self.walk.run(self.key, first, paths, self.method.antithetic, self.chunks.points)
        earned, ended = bounds.follow(self.rule, journey, self.method.control)
        if self.method.antithetic:
            earned = 0.5 * (earned[:, ::2] + earned[:, 1::2])
        return np.hstack([_powers(earned - self.rule.values[:, None]), ended])

    def run(self, pool: Pool) -> tuple[Mean, Array]:
        """Return the mean of the samples, and the counts of any endings."""
        sums, by_scramble = self.chunks.add_up(self, pool)
        require_finite(self.recipe[0], sums)
        count, total, squares = sums[:, 0, :3].T
        if by_scramble is not None:
            error = scatter(by_scramble[..., 1] / by_scramble[..., 0])
        elif count[0] < 2:
            error = abs(total)
        else:
            error = np.sqrt(np.maximum(squares - total**2 / count, 0.0) / (count * (count - 1.0)))
        return Mean(total / count, error), sums[:, 0, 3:]


def _powers(samples: Array) -> Array:
    return np.column_stack([(samples**power).sum(axis=1) for power in range(3)])


def _blocks(walk: Walk, method: MonteCarlo, share: float) -> int:
    is_simple = walk.shocks <= 1 and not walk.plan.anytime
    return round(method.paths * (_ONE_SHOCK_SHARE if is_simple else share) / BLOCK_SIZE)


def fitted(
    model: CanSimulate,
    plan: Plan,
    method: MonteCarlo,
    key: Key,
    paths: int | None = None,
    workers: int = 1,
) -> Rule:
    """Return the rule, from about so many paths, or else from a share of the method's.

    Paths that are too long to hold are drawn again for each window of dates.
    """
    walk, dates = Walk.of(model, plan, method), len(plan.times)
    most_windows = 1 if walk.is_field or plan.observed else min(_MOST_WINDOWS, dates)
    per_block = walk.numbers_per_block // most_windows
    per_block += plan.matures * _OUTCOME_ROWS * plan.size * dates * BLOCK_SIZE
    refuse_above(_HELD, _FEWEST_FITTING * per_block, MAX_STORED)
    refuse_beyond_memory(_HELD, _FEWEST_FITTING * per_block, NUMBER_BYTES)

    room = min(_FITTING_NUMBERS // per_block, _MOST_FITTING)
    wanted = _blocks(walk, method, _FITTING_SHARE) if paths is None else paths // BLOCK_SIZE
    blocks = max(min(wanted, room), _FEWEST_FITTING)
    windows = min(ceil_divide(blocks * walk.numbers_per_block, _FITTING_NUMBERS), most_windows)
    length, threads = ceil_divide(dates, windows), Pool(workers)

    @lru_cache(maxsize=1)
    def journey(first: int) -> Journey:
        window = slice(first, first + length)
        part = walk if windows == 1 else Walk.of(model, plan, method, walk.features, window=window)
        values = part.scheme.run_on(threads, key, _FITTING_BLOCKS, blocks, True)
        return part.along(Record(part.scheme, values))

    with np.errstate(all="ignore"):
        rule = fit_rule(
            walk, blocks * BLOCK_SIZE, lambda date: journey(date - date % length), threads
        )
    require_finite(model, rule.values)
    return rule


class Followed(NamedTuple):
    """What a rule earns; the share of paths that end at each date; and the size of the job."""

    earned: Mean
    ended: Array
    paths: int
    steps: int


def followed(
    model: CanSimulate, plan: Plan, method: MonteCarlo, key: Key, rule: Rule, pool: Pool
) -> Followed:
    """Follow a rule on the user's paths."""
    job = _Job(model, plan, method, key, rule, branches=False)
    (excess, error), ended = job.run(pool)
    earned, paths = Mean(rule.values + excess, error), job.chunks.paths
    return Followed(earned, ended / paths, paths, len(job.walk.scheme.steps))


def dual_gap(
    model: CanSimulate, plan: Plan, method: MonteCarlo, key: Key, rule: Rule, pool: Pool
) -> Mean:
    """Return a bound on how much more than a rule the best one earns."""
    return _Job(model, plan, method, key, rule, branches=True).run(pool)[0]
