from qpricing._core.arrays import Array

class Kernel:
    def solve(self, beyond: Array) -> Array: ...
    def apply(self, masses: Array) -> Array: ...

class Gaussian(Kernel):
    def __init__(
        self, mean: Array, flows: Array, covariances: Array, side: float, size: int
    ) -> None: ...
    def beyond(self) -> Array: ...
    def final(self) -> tuple[Array, Array]: ...

class Bessel(Kernel):
    def __init__(
        self,
        clocks: Array,
        changes: Array,
        width: float,
        *,
        index: float = ...,
        outwards: bool = ...,
        table: Array | None = ...,
        reach: float = ...,
    ) -> None: ...

def knocked_in(masses: Array, centre: Array, sd: Array, strikes: Array, signs: Array) -> Array: ...
