from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.paths import Update

class SobolBridge(Update):
    def __init__(
        self,
        directions: NDArray[np.uint32],
        first: int,
        parents: Sequence[int],
        splits: Array,
        normals: Sequence[int],
        spans: Indices,
        weights: Array,
    ) -> None: ...
