from qpricing._core.arrays import Array
from qpricing._kernels.simulation.paths import Update

class Loosen(Update):
    def __init__(self, shares: Array, gains: Array, rate: int, shock: int, spare: int) -> None: ...

class Accrue(Update):
    def __init__(self, total: int, part: int) -> None: ...
