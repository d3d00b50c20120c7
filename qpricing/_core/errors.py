"""The package's own exceptions and warnings."""

import os
import sys
import warnings
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class UnsupportedError(ValueError):
    """The method does not price this model and product; the message lists those that do."""


class ApproximationError(ValueError):
    """An approximation is outside its domain; the message names a method that works."""


class AccuracyWarning(UserWarning):
    """A tolerance was missed, or a result is less trustworthy than usual."""


class InputWarning(UserWarning):
    """An input is probably a mistake, such as a percentage or an impossible quote."""


class Notice(NamedTuple):
    """One of the package's warnings that has not been issued; ``warn(*notice)`` issues it."""

    message: str
    category: type[Warning]


_HELD: ContextVar[list[Notice] | None] = ContextVar("held", default=None)


class held:
    """Collect the package's warnings in a list instead of issuing them, in this thread alone.

    It never touches the ``warnings`` module, whose state the whole process shares.
    """

    def __enter__(self) -> list[Notice]:
        notices: list[Notice] = []
        self._token = _HELD.set(notices)
        return notices

    def __exit__(self, *exception: object) -> None:
        _HELD.reset(self._token)


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the user's own line, unless warnings are being held."""
    notices = _HELD.get()
    if notices is None:
        issue(message, category)
    else:
        notices.append(Notice(message, category))


def issue(message: str, category: type[Warning]) -> None:
    """Hand a warning to Python, pointing at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE) or frame.f_code.co_name == "__init__"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_missed(method: object, error: float, tol: float) -> None:
    """Warn if a method's estimated error, in the units of its tolerance, exceeds it."""
    if not error <= tol:
        warn(f"{type(method).__name__} reached an error of {error:.1e}, not tol={tol:g}")
