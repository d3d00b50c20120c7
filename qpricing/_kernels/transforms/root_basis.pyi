from qpricing._core.arrays import Array

def galerkin(
    centre: float,
    width: float,
    power: float,
    diffusion: float,
    pole: float,
    mean: float,
    start: float,
    size: int,
) -> tuple[Array, Array, Array]: ...
