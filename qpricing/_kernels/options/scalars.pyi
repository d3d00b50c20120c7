from collections.abc import Sequence

class Formula:
    def __init__(
        self,
        normal: bool,
        numbers: frozenset[type],
        ranges: Sequence[tuple[float, float]],
        rate: float,
        rate_vol: float,
    ) -> None: ...
    def price(
        self,
        forward: object,
        strike: object,
        expiry: object,
        vol: object,
        kind: object,
        discount: object,
        /,
    ) -> float | None: ...
    def implied_vol(
        self,
        price: object,
        forward: object,
        strike: object,
        expiry: object,
        kind: object,
        discount: object,
        /,
    ) -> float | None: ...
