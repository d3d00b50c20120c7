from qpricing._core.arrays import Array, ComplexArray

TERMS: int

def integrate(
    centres: Array, radii: Array, slopes: Array, series: ComplexArray, k: Array
) -> Array: ...
