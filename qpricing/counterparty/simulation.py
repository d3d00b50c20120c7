"""Revalue a book chunk by chunk, and reduce each chunk's paths at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._core.limits import MAX_STORED, refuse_above
from qpricing._core.pool import Pool
from qpricing._core.stopping import checkpoint
from qpricing._kernels.simulation import revaluation as kernel
from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.scheme import Key, Record
from qpricing.counterparty.quantiles import Tail
from qpricing.counterparty.stage import Scene, Stage, Valuer
from qpricing.methods.monte_carlo.chunks import Chunks, ceil_divide, scatter
from qpricing.methods.monte_carlo.runner import require_finite
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.monte_carlo.sizes import require_records
from qpricing.models.protocols import CanSimulate

_CHUNK_NUMBERS, _CHUNK_BLOCKS = 2**24, 64  # at most: 128 MB, and a date's rows stay in the cache
_FEW_BLOCKS = 32  # in smaller chunks the Python at each date, which holds the GIL, would show
_ROUND = 4  # a long run has a multiple of so many equal chunks, so that workers finish together
_OVERSHOOT = 0.3  # deviations by which a path that gets beyond all the others does so


class _Reduced(NamedTuple):
    """What a chunk leaves: the ``tally`` at each time, the trades' sums, and the book's gains."""

    sums: Array
    shares: Array
    gains: Array


class Estimates(NamedTuple):
    """Rows ee, epe, ene and pfe of the figures and of their errors; and the trades' means."""

    values: Array
    errors: Array
    shares: Array


class Revaluation:
    """A simulation that can be sent to another process, where it is built again."""

    def __init__(
        self,
        model: CanSimulate,
        times: Array,
        valuers: Sequence[Valuer],
        method: MonteCarlo,
        key: Key,
        threshold: float,
    ) -> None:
        self.recipe = model, times, valuers, method.unchecked_copy(rng=None), key, threshold
        self.key, self.threshold = key, threshold
        needs = [valuer.needs for valuer in valuers]
        self.stage = Stage(model, times, needs, method)
        self.parts = [valuer.bound(self.stage) for valuer in valuers]

        scheme = self.stage.scheme
        rows = len(scheme.dates) * len(scheme.kept) + len(times) + sum(n.rows for n in needs)
        if not self.stage.has_one_factor:
            rows += sum(need.bonds for need in needs)
        refuse_above("the numbers held for one block of paths", BLOCK_SIZE * rows, MAX_STORED)
        require_records(scheme, 1)
        blocks = min(max(_CHUNK_NUMBERS // (BLOCK_SIZE * rows), 1), _CHUNK_BLOCKS)
        total = ceil_divide(method.drawn_paths, BLOCK_SIZE)
        equal = ceil_divide(total, _ROUND * ceil_divide(total, _ROUND * blocks))
        blocks = min(blocks, max(equal, _FEW_BLOCKS))
        self.chunks = Chunks.of(method.drawn_paths, blocks, method.points)

    def __reduce__(self) -> tuple[object, ...]:
        return Revaluation, self.recipe

    def __call__(self, chunks: range) -> list[_Reduced]:
        with np.errstate(all="ignore"):
            return [self._reduced(*self.chunks.span(chunk)) for chunk in chunks]

    def _reduced(self, first: int, paths: int) -> _Reduced:
        stage, blocks = self.stage, ceil_divide(paths, BLOCK_SIZE)
        record = stage.scheme.run(self.key, first, blocks, True, self.chunks.points)
        scene = Scene(stage, Record(stage.scheme, record))
        running = [part(scene) for part in self.parts]

        values, sums = np.zeros((len(stage.times), scene.size)), np.empty((len(stage.times), 2, 3))
        weights, shares = np.zeros(scene.size), [np.empty(0)]  # a last block may have spare paths
        for date, column in enumerate(stage.columns.tolist()):
            worths = []
            for part in running:
                checkpoint()
                worths.append(next(part))
                values[date] += worths[-1].total
            own, discount = values[date, :paths], scene.discount(column)[:paths]
            sums[date], weights[:paths] = kernel.tally(own, discount, self.threshold)
            shares += (worth.shares(weights) for worth in worths)
        gains = np.maximum(values, 0.0, out=values)[:, :paths]
        return _Reduced(sums, np.concatenate(shares), gains)

    def run(self, quantile: float, pool: Pool) -> Estimates:
        """Return the estimates. With Sobol points, the errors come from the scrambles."""
        paths, times = self.chunks.paths, len(self.stage.times)
        tail = Tail(times, paths, quantile)
        sums: Values = 0.0
        shares: Values = 0.0
        scramble: list[_Reduced] = []
        by_scramble = []
        for chunk, part in enumerate(self.chunks.in_order(self, pool)):
            require_finite(self.stage.model, part.sums)
            sums, shares = sums + part.sums, shares + part.shares
            tail.add(part.gains)
            if self.chunks.points:
                scramble.append(part._replace(shares=np.empty(0)))
            if self.chunks.ends_scramble(chunk):
                by_scramble.append(_figures(scramble, quantile))
                scramble = []

        pairs = paths // 2
        means, squares = (sums / pairs).transpose(1, 2, 0)
        variances = np.maximum(squares - means**2, 0.0)
        pfe, pfe_error = tail.quantile()
        errors = np.vstack([np.sqrt(variances / (pairs - 1)), pfe_error])
        if by_scramble:
            errors = scatter(np.array(by_scramble))

        # A side that no path reaches may still have a chance of about one over their number.
        unseen = _OVERSHOOT * np.sqrt(variances[1:].sum(axis=0)) / paths
        errors[1:3] = np.where(means[1:] > 0.0, errors[1:3], unseen)
        return Estimates(np.vstack([means, pfe]), errors, shares / paths)


def _figures(parts: Sequence[_Reduced], quantile: float) -> Array:
    gains = np.hstack([part.gains for part in parts])
    totals = np.sum([part.sums[:, 0] for part in parts], axis=0)
    return np.vstack([totals.T / (gains.shape[1] // 2), np.quantile(gains, quantile, axis=1)])
