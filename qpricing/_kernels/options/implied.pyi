import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array

BLOCK_SIZE: int

def implied_vols(
    normal: bool,
    out: Array,
    price: Array,
    forward: Array,
    strike: Array,
    expiry: Array,
    sign: Array,
    discount: Array,
) -> tuple[int, int]: ...
def signs(words: NDArray[np.uint64]) -> Array | None: ...
def all_within(values: Array, least: float, most: float) -> bool: ...
