from qpricing._core.arrays import Array, Indices

def cir_moments(
    parameters: tuple[float, ...], ends: Array, times: Array, weights: Array, roots: Array
) -> Array: ...
def matched_prices(
    asset: Array,
    bond: Array,
    moments: Array,
    tenors: Array,
    group: Indices,
    strikes: Array,
    signs: Array,
    vols: Array,
    rho: float,
    expand: bool,
) -> tuple[Array, Array, Array, float]: ...
