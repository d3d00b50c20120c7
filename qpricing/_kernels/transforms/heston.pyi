from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.transform import Transform

def log_moment(parameters: tuple[float, ...], t: float, re: Array, im: Array) -> ComplexArray: ...

class HestonTransform(Transform):
    def __init__(
        self,
        parameters: tuple[float, ...],
        expiries: Array,
        gaussian: Array | None = None,
        correlated: bool = False,
    ) -> None: ...

class CrossTransform(HestonTransform):
    def __init__(
        self,
        parameters: tuple[float, ...],
        expiries: Array,
        gaussian: Array,
        times: Array,
        loads: Array,
        means: Array | None = None,
        widths: Array | None = None,
    ) -> None: ...
