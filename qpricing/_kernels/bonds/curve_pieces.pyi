from qpricing._core.arrays import Array, Indices

def polynomial(nodes: Array, coefficients: Array, times: Array) -> Array: ...
def monotone_slopes(nodes: Array, logs: Array) -> Array: ...
def add_node_derivatives(
    nodes: Array,
    slopes: Array | None,
    times: Array,
    owner: Indices,
    time: Indices,
    amount: Array,
    out: Array,
) -> None: ...
def add_along(shifts: Array, sums: Array, doubt: Array, out: Array) -> None: ...
