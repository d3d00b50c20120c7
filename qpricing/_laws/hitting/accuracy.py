"""How far the equations of first passage are refined, and the errors that they may claim."""

from __future__ import annotations

from qpricing._core.errors import warn

TARGET = 1e-6
"""The error, per unit of spot or of notional, to which a mesh is refined by default."""

ACCEPTABLE_ERROR = 10.0 * TARGET
"""The error above which default settings warn; estimates have margins, so a near miss is fine."""

ERROR_FLOOR = 1e-12
"""The least error claimed for a probability: the rounding of a sum over thousands of cells."""

REMOTE = 7.5
"""The deviations to a barrier out of reach, or sure to be crossed, within ``ERROR_FLOOR``."""

MOST_STEPS = 8192
"""Of a mesh that is refined automatically; a Volterra equation costs their square."""

ONSET_SQUARED_DEVIATIONS = 8.0
"""Hits begin when the level is the root of this many deviations away: their chance is 0.5%."""


def warn_if_above(limit: float, error: float, name: str, advice: str = "") -> None:
    """Warn if a method or function that takes no tolerance has an error above a limit, or NaN."""
    if not error <= limit:
        message = f"{name} reached an error of only {error:.1e}"
        warn(f"{message}; {advice}" if advice else message)
