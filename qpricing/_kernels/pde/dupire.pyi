from qpricing._core.arrays import Array

def march(
    x: Array,
    weights: Array,
    variances: Array,
    calls: Array,
    slopes: Array,
    shapes: Array,
    gains: Array,
) -> None: ...
