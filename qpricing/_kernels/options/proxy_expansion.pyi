from qpricing._core.arrays import Array, Indices

def proxy_terms(
    weights: Array, primitive: Array, vol: Array, variance: Array, load: Array, home: Array
) -> Array: ...
def proxy_prices(
    asset: Array,
    bond: Array,
    terms: Array,
    group: Indices,
    strikes: Array,
    signs: Array,
    order: int,
    digital: bool,
    share: float,
    floor: float,
) -> tuple[Array, Array, Array, int]: ...
