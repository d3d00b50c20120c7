from collections.abc import Callable

from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, ComplexArray

class Transform:
    has_remainder: bool
    def omit(self, cumulants: Array) -> None: ...
    def sample_until(self, reaches: Array) -> None: ...
    def reach(self, expiry: int) -> float: ...
    def __call__(self, expiry: int, u: ArrayLike) -> ComplexArray: ...

class Composite(Transform):
    def __init__(
        self,
        function: Callable[[int, Array], ComplexArray],
        base: Transform | None = None,
        tails: Transform | None = None,
        stride: int = ...,
    ) -> None: ...
