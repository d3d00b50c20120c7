"""The package's own exceptions and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_QUIET = ContextVar("quiet", default=False)


class UnsupportedError(ValueError):
    """The method does not price this model and product; the message lists those that do."""


class ApproximationError(ValueError):
    """An approximation is outside its domain; the message names a method that works."""


class AccuracyWarning(UserWarning):
    """A tolerance was missed, or a result is less trustworthy than usual."""


class InputWarning(UserWarning):
    """An input is probably a mistake, such as a percentage or an impossible quote."""


@contextmanager
def quiet() -> Iterator[None]:
    """Issue none of the package's warnings, in this thread alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the user's own line."""
    if _QUIET.get():
        return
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
