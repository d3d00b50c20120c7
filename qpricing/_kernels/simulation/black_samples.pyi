from qpricing._core.arrays import Array

def black_samples(
    spot: Array, cash: Array, sd: float, strikes: Array, signs: Array, digital: bool, paired: bool
) -> Array: ...
