import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array

class Solver:
    def __init__(
        self, x: Array, v: Array, y: Array, terms: Array, theta: float, held: int = -1
    ) -> None: ...
    def back(self, values: Array, steps: Array, vols: Array) -> None: ...
    def back_above(
        self,
        values: Array,
        steps: Array,
        vols: Array,
        obstacle: Array,
        from_low: bool,
        from_high: bool,
        stopped: NDArray[np.uint8] | None,
    ) -> Array: ...
    def forth(
        self,
        masses: Array,
        steps: Array,
        vols: Array,
        stopped: NDArray[np.uint8] | None,
        discounts: bool = False,
    ) -> Array: ...
