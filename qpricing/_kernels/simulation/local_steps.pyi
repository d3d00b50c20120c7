from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.paths import Update

class LocalStep(Update):
    def __init__(
        self,
        tables: Array,
        origins: Array,
        gains: Array,
        which: Indices,
        steps: Array,
        first: int,
        shock: int,
    ) -> None: ...
