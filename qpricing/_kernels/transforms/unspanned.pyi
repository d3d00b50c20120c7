import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.transform import Transform

def choose_steps(
    factors: Array, expiry: float, line: Array, sd: float, tol: float
) -> tuple[int, float]: ...
def log_transform(
    factors: Array, expiry: float, steps: int, line: Array, bases: Array, z: NDArray[np.inexact]
) -> ComplexArray: ...
def exponentials(logs: ComplexArray) -> ComplexArray: ...

class BondTransform(Transform):
    errors: Array
    def __init__(
        self,
        factors: Array,
        expiries: Array,
        lines: Array,
        bases: Array,
        variances: Array,
        tol: float,
    ) -> None: ...
