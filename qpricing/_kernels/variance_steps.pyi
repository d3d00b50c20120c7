from qpricing._core.arrays import Array
from qpricing._kernels.paths import Stage

class SquareRootStep(Stage):
    def __init__(
        self,
        parameters: tuple[float, ...],
        steps: Array,
        shock: int,
        first: int,
        euler: bool,
        rooted: bool,
    ) -> None: ...

class AssetStep(Stage):
    def __init__(
        self, steps: Array, asset: int, variance: int, shock: int, spare: int, apart: float
    ) -> None: ...
