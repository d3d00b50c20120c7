"""Stop work on other threads, which Ctrl-C does not reach, once nobody waits for it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Stopped(BaseException):
    """Ends a task whose result is no longer wanted. No ``except Exception`` swallows it."""


class Stop:
    """A request to stop, shared by the tasks of one job and by any jobs that they start."""

    def __init__(self) -> None:
        self._outer = _CURRENT.get()
        self._requested = False

    def __reduce__(self) -> tuple[type[Stop], tuple[()]]:
        return Stop, ()  # a request cannot follow a task into another process

    def request(self) -> None:
        self._requested = True

    @property
    def requested(self) -> bool:
        return self._requested or (self._outer is not None and self._outer.requested)

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Make this thread's checkpoints obey the request."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Stop | None] = ContextVar("stop", default=None)


def checkpoint() -> None:
    """Raise ``Stopped`` if this thread runs a task of a job that was interrupted or has failed.

    Call it in any Python loop that can run for long. Kernels have ``checkpoint.pxd``.
    """
    stop = _CURRENT.get()
    if stop is not None and stop.requested:
        raise Stopped
