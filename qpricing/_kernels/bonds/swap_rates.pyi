from qpricing._core.arrays import Array, Indices

def project(
    holdings: Array,
    annuities: Array,
    firsts: Indices,
    stops: Indices,
    lives: Array,
    growths: Array,
    terms: Array,
    correlation: Array,
) -> Array: ...
