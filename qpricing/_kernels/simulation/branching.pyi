from collections.abc import Sequence

from qpricing._core.arrays import Array, Mask
from qpricing._kernels.simulation.paths import Update

class SumNormals(Update):
    def __init__(self, normals: Sequence[int], first: int, kept: Mask, weights: Array) -> None: ...

class Branch(Update):
    def __init__(self, states: Sequence[int], due: Mask, width: int) -> None: ...
