from collections.abc import Callable

from qpricing._core.arrays import Array, ComplexArray, Floats, Values
from qpricing._kernels.fourier.series import StrikeTable
from qpricing._kernels.transforms.heston import Process
from qpricing._kernels.transforms.transform import Transform

def one_under_heston(
    process: Process,
    expiry: Floats,
    strike: Floats,
    is_call: bool,
    scale: float,
    log_asset: Floats,
    log_discount: Floats,
    tol: float,
    digital: bool,
    /,
) -> tuple[float, float] | None: ...
def invert(
    transform: Transform,
    table: StrikeTable,
    scale: float,
    log_asset: Array,
    log_discount: Array,
    tol: float,
    digital: bool,
    summation: Callable[[ComplexArray, Array, float], tuple[Array, float]] | None = None,
    effects: Array | None = None,
) -> tuple[Values, Values, float, list[tuple[int, bool, float]]]: ...
