"""The largest jobs that are accepted. Anything larger is refused before work starts."""

MAX_TIME = 1000.0  # years
MAX_CONTRACTS = 10**8  # elements of a product
MAX_PATHS = 10**11
MAX_STEPS = 200_000  # time steps of a simulation or a grid
MAX_STORED = 5 * 10**8  # numbers held by one simulation's paths
MAX_FACTORS = 500
MAX_CASH_FLOWS = 20_000
MAX_WORKERS = 1024
MAX_TEXT = 2**27  # characters of saved JSON
MAX_NESTING = 32  # levels of saved JSON


def refuse_above(what: str, count: float, limit: float) -> None:
    """Raise ValueError if ``count`` exceeds ``limit``."""
    if count > limit:
        raise ValueError(f"{what} must be at most {limit:,.0f}, got {count:,.0f}")
