from qpricing._core.arrays import Array

def hits(
    mean: Array, flows: Array, covariances: Array, side: float, nodes: Array, hermite: Array
) -> tuple[Array, Array, Array]: ...
