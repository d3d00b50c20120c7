from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices

class Rules:
    def __init__(self, levels: Sequence[object], times: Array, marks: Indices) -> None: ...

class Solution:
    figures: Array
    def __init__(
        self,
        rules: Rules,
        spot: float,
        rate: float,
        carry: float,
        vol: float,
        strikes: Array,
        keys: Array,
        order: Indices,
        first: int,
        span: float,
        tol: float,
    ) -> None: ...
    def details(self) -> Array: ...
