from typing import TypeAlias

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.transform import Transform

# Heston's five parameters; or those of each period, and the times at which they change.
Process: TypeAlias = tuple[float, ...] | tuple[tuple[tuple[float, ...], ...], tuple[float, ...]]

class HestonTransform(Transform):
    def __init__(
        self,
        process: Process,
        expiries: Array,
        gaussian: Array | None = None,
        correlated: bool = False,
        starts: Array | None = None,
    ) -> None: ...

def log_moment(process: Process, t: float, re: Array, im: Array) -> ComplexArray: ...
def real_log_moments(transform: HestonTransform, power: float) -> Array: ...

class CrossTransform(HestonTransform):
    def __init__(
        self,
        process: Process,
        expiries: Array,
        gaussian: Array,
        times: Array,
        loads: Array,
        means: Array | None = None,
        widths: Array | None = None,
        accuracy: float = 0.0,
    ) -> None: ...
