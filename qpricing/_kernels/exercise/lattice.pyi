import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices

def spread(
    tables: Array, masses: Array, centres: Array, deviation: float, reach: float, nodes: int
) -> Array: ...

class Lattice:
    work: float
    largest: float
    def __init__(
        self,
        tables: Array,
        spacings: Array,
        below: Indices,
        counts: Indices,
        flows: Array,
        deviations: Array,
        reaches: Array,
    ) -> None: ...
    def expect(self, date: int, drifts: Array, discounts: Array, values: Array) -> Array: ...
    def carry(self, date: int, drifts: Array, discounts: Array, masses: Array) -> Array: ...
    def chances(self, drifts: Array, stops: dict[int, NDArray[np.float32]], rows: int) -> Array: ...
    def exponentials(self, date: int, forms: Array) -> Array: ...
    def above(self, date: int, margins: Array, level: float) -> Array: ...
    def edges(self, date: int, margins: Array, level: float, rays: Array) -> Array: ...
