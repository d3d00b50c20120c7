from qpricing._core.arrays import Array, ComplexArray

def march(
    matrices: Array,
    state: ComplexArray,
    parameters: tuple[float, ...],
    mean: float,
    bend: float,
    remaining: Array,
    steps: Array,
    rate: ComplexArray,
    speed: ComplexArray,
    root_rate: ComplexArray,
    root_pull: ComplexArray,
) -> None: ...
