from qpricing._core.arrays import Array, Indices

def cholesky(loads: Array) -> tuple[Indices, Array, Array]: ...
def lognormal(weights: Array, excess: Array, count: int) -> Array: ...
def unspanned(
    weights: Array,
    loads: Array,
    numeraire: Array,
    factors: Array,
    expiry: float,
    steps: int,
    count: int,
) -> Array: ...
