from qpricing._core.arrays import Array, Indices
from qpricing._kernels.transforms.cir import AffineTerms, CirTransform

class H2Transform(CirTransform):
    def __init__(self, affine: AffineTerms, steps: Array, ends: Indices, shares: Array) -> None: ...
