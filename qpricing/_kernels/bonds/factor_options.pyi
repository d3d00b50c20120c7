from collections.abc import Sequence

from qpricing._core.arrays import Array, Indices

RULE_NODES: int

class FactorOptions:
    def __init__(
        self,
        amounts: Array,
        logs: Array,
        starts: Indices,
        signs: Array,
        factors: tuple[Sequence[float], Sequence[float], Array, Array, Array] | tuple[Array, Array],
        rules: Array | None,
    ) -> None: ...
    def prices(self, target: float) -> tuple[Array, float]: ...
    def derivatives(
        self, target: float, tol: float, moves: Array | None, spreads: bool
    ) -> tuple[Array, Array, Array, Array, float] | None: ...
