from qpricing._core.arrays import Array, Indices

class StrikeTable:
    shape: tuple[int, ...]
    def __init__(
        self, strikes: Array, signs: Array, starts: Indices, order: Indices, shape: tuple[int, ...]
    ) -> None: ...
