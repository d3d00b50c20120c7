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
def paid_legs(
    asset: Array, cash: Array, date: Indices, signs: Array, group: int, strikes: Array
) -> Array: ...
