from typing import Any

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.transforms.cir import CirTransform

class H2Transform(CirTransform):
    def __init__(
        self, affine: tuple[Any, ...], steps: Array, ends: Indices, shares: Array
    ) -> None: ...
