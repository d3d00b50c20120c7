from typing import Literal

from qpricing._core.arrays import Array, Indices

RULE_SIZES: tuple[int, ...]

def evaluate(
    task: Literal["price", "bounds", "moments", "roots"],
    weights: Array,
    starts: Indices,
    loads: Array,
    signs: Array,
    target: float = ...,
    rules: Array | None = ...,
) -> Array: ...
