from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.paths import Update

class SquareRootStep(Update):
    def __init__(
        self,
        parameters: tuple[float, ...],
        steps: Array,
        shock: int,
        first: int,
        euler: bool,
        rooted: bool,
    ) -> None: ...

class AssetStep(Update):
    def __init__(
        self, steps: Array, asset: int, variance: int, shock: int, spare: int, apart: float
    ) -> None: ...

class InTurn(Update):
    def __init__(self, updates: Sequence[Update], turns: Indices, firsts: Indices) -> None: ...
