from qpricing._core.arrays import Array, Indices
from qpricing._kernels.transforms.heston import HestonTransform

def log_time_values(
    transform: HestonTransform, group: Indices, moneyness: Array
) -> tuple[Array, Array]: ...
