from qpricing._core.arrays import Array, Indices, Mask

def settle(
    account: Array,
    alive: Mask,
    ends: Mask,
    matures: bool,
    redemption: Array,
    hedges: Array,
    discount: Array,
) -> Indices: ...
