"""How much of a simulation is done at once, so that its memory and each task's time are bounded.

The sizes depend on the job alone, so workers never change a result.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.limits import (
    MAX_STEPS,
    MAX_STORED,
    NUMBER_BYTES,
    refuse_above,
    refuse_beyond_memory,
)
from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.scheme import Scheme
from qpricing.products.base import PathProduct, Product
from qpricing.products.vanilla import Option

_CHUNK_WORK = 2**24  # some tens of milliseconds, so that Ctrl-C is seen soon
_CHUNK_BLOCKS = 32  # as a rule at most, so that a chunk's record stays in the cache
# A light job takes more, as far as its record allows, since each chunk's Python holds the GIL.
_LEAST_CHUNK_WORK, _LIGHT_NUMBERS, _LIGHT_BLOCKS = 2**23, 2**18, 96
_SLICE = 2**21  # dates x paths that payoffs see at once: 16 MB for each of their arrays
_PAYOFF_ROWS = 4  # room beside the record for the arrays that payoffs derive from it
_MOST_LEVELS = 20_000  # each is watched at every step of every path, so this bounds the time
_LARGEST_KEPT = 4_000_000  # numbers; glibc takes no notice of a piece beyond 32 MB
_RECORD = "the numbers recorded for one block of paths"

# Contracts in a piece. Each keeps a block of paths to a few tenths of a second.
_OPTIONS = 2**15  # on a few dates, where one kernel values them all
_CONTRACTS = 2**11  # otherwise
_LEVELS = 2**8  # that each watch a barrier or a trigger of their own
_OBSERVATIONS = 2**16  # dates or bonds that the contracts of a piece look at
_WATCHED = 2**14  # levels x dates, each of which is a row of the record


def piece_size(product: Product) -> int:
    """Return how many contracts are valued on one run of the paths."""
    if product.size == 1:
        return 1
    if isinstance(product, Option):
        few = product.size <= _CONTRACTS or len(np.unique(product.expiry)) <= _CONTRACTS
        return _OPTIONS if few else _CONTRACTS
    most = _CONTRACTS
    if product.watched_levels is not None and product.size > _LEVELS:
        levels = len(np.unique(product.watched_levels))
        dates = len(np.unique(product.last_times))
        if levels > _LEVELS or levels * dates > _WATCHED:
            most = _LEVELS
    dates_each = max(int(np.max(product.date_counts)), 1)
    return max(min(most, _OBSERVATIONS // dates_each), 1)


def refuse_as_a_whole(product: Product) -> None:
    """Apply the limits of one simulation to all the pieces of a product together."""
    if product.watched_levels is not None:
        levels = len(np.unique(product.watched_levels))
        refuse_above("the number of distinct barriers in a simulation", levels, _MOST_LEVELS)
    if isinstance(product, PathProduct):
        dates = product.observation_times()
    else:
        dates = np.empty(0) if product.expiries is None else product.expiries
    refuse_above("the number of time steps, one for each date,", len(np.unique(dates)), MAX_STEPS)


def _block_numbers(scheme: Scheme) -> int:
    return BLOCK_SIZE * len(scheme.dates) * (len(scheme.kept) + _PAYOFF_ROWS)


def keep_chunk_memory(scheme: Scheme, blocks: int) -> None:
    """Have the allocator keep a chunk's memory for the next, by freeing as much in one piece.

    glibc returns to the system what exceeds twice the largest piece that it has freed. Mapping
    those pages again for every chunk can take as long as the paths.
    """
    np.empty(min(blocks * _block_numbers(scheme), _LARGEST_KEPT))


def chunk_blocks(scheme: Scheme, work: int) -> int:
    """Return how many blocks of paths make a chunk."""
    stored = _block_numbers(scheme)
    refuse_above(_RECORD, stored, MAX_STORED)
    block_work = BLOCK_SIZE * max(work, 1)
    light = min(_LEAST_CHUNK_WORK // block_work, _LIGHT_NUMBERS // stored, _LIGHT_BLOCKS)
    return max(min(_CHUNK_WORK // block_work, _CHUNK_BLOCKS), light, 1)


def slice_paths(scheme: Scheme) -> int:
    """Return how many of a chunk's paths are valued at once; antithetic pairs stay together."""
    return 2 * max(_SLICE // (2 * len(scheme.dates)), 1)


def require_records(scheme: Scheme, threads: int) -> None:
    """Refuse at once if there is no room for a block's record on each thread."""
    stored = BLOCK_SIZE * len(scheme.dates) * len(scheme.kept)
    refuse_beyond_memory(_RECORD, stored, NUMBER_BYTES * threads)
