from typing import Literal

from qpricing._core.arrays import Array

def prices(
    formula: Literal["black", "digital", "bachelier"],
    forward: Array,
    strike: Array,
    sd: Array,
    sign: Array,
) -> Array: ...
def cash_greeks(digital: bool, forward: Array, strike: Array, sd: Array, sign: Array) -> Array: ...
