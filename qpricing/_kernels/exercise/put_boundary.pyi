from qpricing._core.arrays import Array, Indices

def improve(
    terms: Array,
    depths: Array,
    roots: Array,
    weights: Array,
    basis: Array,
    target: float,
    most_rounds: int,
) -> Array: ...
def premiums(
    terms: Array, depths: Array, roots: Array, weights: Array, puts: Indices, log_spots: Array
) -> Array: ...
def passages(times: Array, levels: Array, drifts: Array, puts: Indices, starts: Array) -> Array: ...
