from typing import Literal

from qpricing._core.arrays import Array, Indices

def evaluate(
    task: Literal["price", "bounds", "moments", "roots"],
    weights: Array,
    starts: Indices,
    loads: Array,
    signs: Array,
    target: float = ...,
    rules: Array | None = ...,
) -> Array: ...
