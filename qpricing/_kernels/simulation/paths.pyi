from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices

BLOCK_SIZE: int

class Update: ...

class Linear(Update):
    def __init__(
        self, inputs: Sequence[int], outputs: Sequence[int], scratch: Sequence[int], matrix: Array
    ) -> None: ...

def run(
    updates: tuple[Update, ...],
    initial: Array,
    normals: Indices,
    kept: Indices,
    marks: Indices,
    key: NDArray[np.uint64],
    first: int,
    blocks: int,
    antithetic: bool,
    until: Indices,
    at_marks: NDArray[np.uint8],
    held: Array | None = None,
    start: int = 0,
    result: Array | None = None,
) -> Array: ...
def read(record: Array, rows: Indices, weights: Array, exponential: bool) -> Array: ...
