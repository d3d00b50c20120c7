from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.paths import Update

DEFAULTED: float
QUANTILE_REACH: float

class Bridge(Update):
    def __init__(
        self,
        current: int,
        previous: int,
        variance: int,
        first: int,
        levels: Array,
        sides: Array,
        skew: Array,
        relative_skew: float,
        elasticity: float,
    ) -> None: ...

class PayingBridge(Bridge):
    def __init__(self, payment: tuple[int, int, int], *bridge: float | Array) -> None: ...

class Defaultable(Update):
    def __init__(
        self,
        row: int,
        normals: Sequence[int],
        power: float,
        slope: float,
        steps: Array,
        quantiles: Array,
    ) -> None: ...

def crossing_slopes(
    logs: Array, variances: Array, level: float, side: float, skew: Array, relative_skew: float
) -> Array: ...
