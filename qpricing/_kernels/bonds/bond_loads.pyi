from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices

MAX_FACTORS: int

def factor_loads(exposures: Array, covariance: Array, starts: Indices) -> Array: ...
def decaying_loads(
    speeds: Sequence[float],
    sigmas: Sequence[float],
    correlation: Array,
    tenors: Array,
    expiries: Array,
    starts: Indices,
) -> Array: ...
def decaying_gradient(
    speeds: Sequence[float],
    sigmas: Sequence[float],
    correlation: Array,
    tenors: Array,
    expiries: Array,
    starts: Indices,
    by_exposure: Array,
    by_covariance: Array,
) -> Array: ...
