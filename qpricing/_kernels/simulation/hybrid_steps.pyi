from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.paths import Update

class Recurrence:
    def __init__(self, carry: Array, starts: Indices, index: Indices, weights: Array) -> None: ...

class LiborStep(Update):
    def __init__(
        self,
        steps: Array,
        periods: Indices,
        left: Array,
        terms: Array,
        shocks: Recurrence,
        pulls: Recurrence,
        first: int,
        variance: int,
    ) -> None: ...

class NormalVolStep(Update):
    def __init__(
        self, parameters: tuple[float, ...], steps: Array, first: int, shocks: tuple[int, ...]
    ) -> None: ...

class Multiply(Update):
    def __init__(self, out: int, a: int, b: int) -> None: ...
