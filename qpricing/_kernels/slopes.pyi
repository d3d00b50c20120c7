from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._kernels.series import Book
from qpricing._kernels.transform import Transform

def differentiate(
    transform: Transform,
    book: Book,
    scale: float,
    log_asset: Array,
    log_discount: Array,
    tol: float,
    sharp: bool,
    digital: bool,
    negligible: float,
    directions: list[int | list[tuple[float, Transform]]],
    heston: Sequence[float] | None,
    expiries: Array,
) -> Array | None: ...
