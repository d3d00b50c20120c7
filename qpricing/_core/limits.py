"""The largest jobs that are accepted. Anything larger is refused before work starts."""

from bisect import bisect_left

import numpy as np

MAX_TIME = 1000.0  # years
MAX_CONTRACTS = 10**8  # elements of a product
MAX_PATHS = 10**11
MAX_STEPS = 200_000  # time steps of a simulation or a grid
MAX_STORED = 5 * 10**8  # numbers held by one simulation's paths
MAX_FACTORS = 500
MAX_CASH_FLOWS = 20_000
MAX_FREQUENCY = 366  # payments a year
MAX_FLOWS_HELD = MAX_STORED // 10  # cash flows at once; an engine holds about ten arrays of them
MAX_WORKERS = 1024
MAX_TEXT = 2**27  # characters of saved JSON
MAX_NESTING = 32  # levels of saved JSON

NUMBER_BYTES = 8
SEEDS = 2**63  # that are drawn from: all that fit a signed integer

_WORKING_BYTES = 2**27  # left beside a large result, for the work that fills it
_SMALL_BYTES = 2**24  # a result up to this size is taken to fit


def refuse_above(what: str, count: float, limit: float) -> None:
    """Raise ValueError if ``count`` exceeds ``limit``."""
    if count > limit:
        raise ValueError(f"{what} must be at most {limit:,.0f}, got {count:,.0f}")


def refuse_beyond_memory(what: str, count: int, bytes_each: int) -> None:
    """Raise ValueError if this process cannot be given the memory for ``count`` results."""

    def is_too_many(results: int) -> bool:
        size = results * bytes_each
        try:
            np.empty(size + min(size, _WORKING_BYTES), np.uint8)  # never touched, so it is free
        except MemoryError:
            return True
        return False

    if count * bytes_each > _SMALL_BYTES and is_too_many(count):
        most = bisect_left(range(count), True, key=is_too_many) - 1
        refuse_above(f"{what}, in the memory that this process has left,", count, most)
