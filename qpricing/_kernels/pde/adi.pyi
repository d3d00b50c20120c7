from numpy.typing import ArrayLike

from qpricing._core.arrays import Array

def march(
    values: ArrayLike,
    x: Array,
    y: Array,
    steps: Array,
    *,
    variance: ArrayLike,
    drift: ArrayLike = ...,
    killing: ArrayLike = ...,
    covariance: ArrayLike = ...,
    coupling: ArrayLike = ...,
    y_variance: ArrayLike = ...,
    y_drift: ArrayLike = ...,
    reversion: float = ...,
    forward: bool = ...,
) -> tuple[Array, Array]: ...
