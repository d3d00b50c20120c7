from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.paths import Update

class Surface:
    def __init__(self, nodes: Array, values: Array) -> None: ...
    def replace(self, row: int, values: Array) -> None: ...
    def read(self, rows: Indices, points: Array) -> None: ...

class LeveragedStep(Update):
    def __init__(
        self,
        surface: Surface,
        which: Indices,
        steps: Array,
        leads: Array,
        first: int,
        base: tuple[int, int, int, int],
    ) -> None: ...
