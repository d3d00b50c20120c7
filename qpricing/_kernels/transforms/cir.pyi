from typing import Any

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import HestonTransform

class CirTransform(HestonTransform):
    def __init__(
        self,
        variance: tuple[float, ...],
        expiries: Array,
        gaussian: Array | None,
        rate: tuple[float, ...],
        log_bonds: Array,
        rho_spot: float = 0.0,
        rho_vol: float = 0.0,
    ) -> None: ...

class LinearTransform(CirTransform):
    def __init__(
        self, affine: tuple[Any, ...], times: Array, weights: Array, widths: Array | None = None
    ) -> None: ...
