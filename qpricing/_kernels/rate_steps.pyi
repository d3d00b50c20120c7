from qpricing._core.arrays import Array
from qpricing._kernels.paths import Stage

class Loosen(Stage):
    def __init__(self, shares: Array, gains: Array, rate: int, shock: int, spare: int) -> None: ...

class Accrue(Stage):
    def __init__(self, total: int, part: int) -> None: ...
