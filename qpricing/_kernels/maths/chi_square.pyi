from numpy.typing import ArrayLike

from qpricing._core.arrays import Array

def tails(
    x: ArrayLike,
    df: ArrayLike,
    nc: ArrayLike,
    power: ArrayLike = ...,
    scale: ArrayLike = ...,
    gap: ArrayLike | None = ...,
) -> tuple[Array, Array]: ...
