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
    held: Array | None = None,
    start: int = 0,
) -> Array: ...
