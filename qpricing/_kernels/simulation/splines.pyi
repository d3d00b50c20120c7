from typing import TypeAlias

from qpricing._core.arrays import Array, Indices

_Basis: TypeAlias = tuple[Array, Array, Indices, int, int]

def evaluate(
    basis: _Basis, coefficients: Array, features: Array, shocks: Array | None = None
) -> Array: ...
def cell_sums(
    basis: _Basis, features: Array, shocks: Array, target: Array, weights: Array
) -> tuple[Array, Array]: ...
def solve(gram: Array, right: Array, penalties: Array) -> Array: ...
