from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices

class Boundaries:
    def __init__(self, levels: Sequence[object], times: Array, marks: Indices) -> None: ...
    def solve(
        self,
        spot: float,
        rate: float,
        carry: float,
        vol: float,
        strikes: Array,
        keys: Array,
        order: Indices,
        first: int,
        tol: float,
    ) -> tuple[Array, Array, Array, Array, Array]: ...
