from qpricing._core.arrays import Array, Indices

def gram(a: Array, b: Array) -> Array: ...
def option_sums(
    asset: Array,
    cash: Array,
    basis: Array,
    date: Indices,
    strikes: Array,
    signs: Array,
    digital: bool,
    paired: bool,
) -> Array: ...
