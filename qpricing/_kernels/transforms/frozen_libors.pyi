from qpricing._core.arrays import Array
from qpricing._kernels.transforms.transform import Transform

class FrozenTransform(Transform):
    def __init__(
        self, base: Transform, parameters: tuple[float, ...], lengths: Array, levels: Array
    ) -> None: ...

class TimeChangedTransform(FrozenTransform):
    def __init__(
        self, unit: Transform, parameters: tuple[float, ...], lengths: Array, levels: Array
    ) -> None: ...
