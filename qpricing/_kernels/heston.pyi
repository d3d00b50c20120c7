from qpricing._core.arrays import Array
from qpricing._kernels.transform import Transform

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
