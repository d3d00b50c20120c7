from qpricing._core.arrays import Array, Indices

def log_discounts(
    times: Array,
    swaps: Indices,
    fixed_edges: Indices,
    fixed: Array,
    floating_edges: Indices,
    floating: Array,
) -> Array: ...
