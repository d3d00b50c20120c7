from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices, Mask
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
        self,
        asset: int,
        variance: int,
        private: int,
        settle: Mask,
        shared: int = -1,
        scales: Array | None = None,
    ) -> None: ...

class InTurn(Update):
    def __init__(self, updates: Sequence[Update], turns: Indices, firsts: Indices) -> None: ...
