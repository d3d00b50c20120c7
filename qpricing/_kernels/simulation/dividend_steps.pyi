from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.paths import Update

class Drop(Update):
    def __init__(self, amounts: Array, stock: int, log_discount: int, first: int) -> None: ...

class Escrow(Update):
    def __init__(self, start: float, sources: tuple[int, int, int], first: int) -> None: ...

class AffineBonds(Update):
    def __init__(self, amounts: Array, loads: Array, inputs: Sequence[int], out: int) -> None: ...

class LiborBonds(Update):
    def __init__(self, weights: Array, growths: int, out: int) -> None: ...
