"""The warning of a formula whose price had to be moved within the no-arbitrage bounds."""

from qpricing._core.errors import warn
from qpricing.methods.base import Method

_MATERIAL_EXCESS = 1e-3  # per unit of the asset; a smaller move is taken as the formula's own bias


def warn_if_clipped(method: Method, excess: float) -> None:
    """Warn if a formula left the no-arbitrage bounds by a material amount."""
    if not excess <= _MATERIAL_EXCESS:
        warn(
            f"{type(method).__name__} left the no-arbitrage bounds by {excess:.1e} of the spot and "
            "was moved back: the rate is too volatile for it; use the default method"
        )
