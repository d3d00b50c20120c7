from typing import TypeAlias

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import HestonTransform, Process

# The arguments of a CirTransform.
AffineTerms: TypeAlias = tuple[
    Process, Array, Array | None, tuple[float, ...], Array, *tuple[float, ...]
]

class CirTransform(HestonTransform):
    def __init__(
        self,
        variance: Process,
        expiries: Array,
        gaussian: Array | None,
        rate: tuple[float, ...],
        log_bonds: Array,
        rho_spot: float = 0.0,
        rho_vol: float = 0.0,
    ) -> None: ...

class LinearTransform(CirTransform):
    def __init__(
        self, affine: AffineTerms, times: Array, weights: Array, widths: Array | None = None
    ) -> None: ...
