from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import HestonTransform, Process
from qpricing._kernels.transforms.transform import Transform

NODES: int

class GaussianRootTransform(Transform):
    def __init__(
        self,
        parameters: tuple[float, ...],
        reversion: float,
        level: float,
        keys: Array,
        nodes: Array | None = None,
        partial: Array | None = None,
    ) -> None: ...

class ChainedRootTransform(HestonTransform):
    def __init__(
        self, process: Process, expiries: Array, gaussian: Array, nodes: Array, partial: Array
    ) -> None: ...
