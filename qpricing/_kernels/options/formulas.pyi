from typing import Literal

from qpricing._core.arrays import Array, Indices

def prices(
    formula: Literal["black", "digital", "bachelier"],
    forward: Array,
    strike: Array,
    sd: Array,
    sign: Array,
) -> Array: ...
def are_within_vol(
    values: Array,
    gaps: Array,
    vol: float,
    noise: float,
    assets: Array,
    bonds: Array,
    expiries: Array,
    group: Indices,
    strikes: Array,
    signs: Array,
) -> bool: ...
def cash_greeks(digital: bool, forward: Array, strike: Array, sd: Array, sign: Array) -> Array: ...
