from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._kernels.fourier.series import StrikeTable
from qpricing._kernels.transforms.heston_slopes import Gradient
from qpricing._kernels.transforms.transform import Transform

def differentiate(
    transform: Transform,
    table: StrikeTable,
    scale: float,
    log_asset: Array,
    log_discount: Array,
    tol: float,
    precise: bool,
    digital: bool,
    negligible: float,
    directions: Sequence[tuple[int | None, list[tuple[float, Transform]], *tuple[object, ...]]],
    gradient: Gradient | None,
    expiries: Array,
    in_curves: bool,
    missed: float,
    effects: Array | None,
) -> Array | None: ...
