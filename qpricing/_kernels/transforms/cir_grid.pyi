from qpricing._core.arrays import Array
from qpricing._kernels.transforms.cir import AffineTerms, CirTransform

class Unconverged(Exception): ...

class GridTransform(CirTransform):
    errors: Array
    def __init__(
        self, affine: AffineTerms, pieces: Array, tol: float, slack: float, digital: bool
    ) -> None: ...
