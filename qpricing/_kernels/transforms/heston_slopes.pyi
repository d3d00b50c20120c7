from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform
from qpricing._kernels.transforms.transform import Transform

class Gradient:
    def __init__(self, source: Transform) -> None: ...

class CrossGradient(Gradient):
    def __init__(self, source: CrossTransform) -> None: ...

class CrossTerm(Transform):
    def __init__(self, source: CrossTransform, loads: Array) -> None: ...
