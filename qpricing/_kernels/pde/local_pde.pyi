from qpricing._core.arrays import Array, ComplexArray

SIDE_BY_SIDE: int

def excess(
    x: Array,
    middle: int,
    vol: Array,
    steps: Array,
    load: Array,
    home: Array,
    absorbing: bool,
    u: Array,
) -> ComplexArray: ...
def fourier_sum(re: Array, im: Array, angles: Array) -> Array: ...
