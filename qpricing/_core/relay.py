"""Carry a task's warnings to the thread that waits for it, to be issued there in order.

The package's own warnings are simply held. Those of other code, such as a user's payoff, go
straight to Python's ``warnings``. In the caller's process that is right, and nothing is touched.
In a worker process nobody would see them, so there they are diverted while a task runs. The
diversion applies to that task's thread alone, and leaves nothing behind.
"""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from qpricing._core.errors import Notice, held, issue, warn

_NAME_BYTES = 16  # as in a UUID


def unique_name() -> str:
    """Return a name that nothing else has, in any process."""
    return os.urandom(_NAME_BYTES).hex()


class _Stray(Notice):
    """A warning of other code than the package's, which ``held`` therefore does not hold."""


_DIVERTED: ContextVar[list[Notice] | None] = ContextVar("diverted", default=None)


class _MatchesInTask(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _DIVERTED.get() is not None


class _AnyInTask(Warning, metaclass=_MatchesInTask):
    """As a filter's category, it matches every warning of a task and none of another thread."""


class _Process:
    """This process: a name, since ids repeat across containers, and its tasks from elsewhere."""

    def __init__(self) -> None:
        self._tasks = 0
        self._show_others = warnings.showwarning
        self.rename()

    def rename(self) -> None:
        self.name = unique_name()
        self._lock = threading.Lock()

    @contextmanager
    def diverting(self, notices: list[Notice]) -> Iterator[None]:
        self._task_starts()
        token = _DIVERTED.set(notices)
        try:
            yield
        finally:
            _DIVERTED.reset(token)
            self._task_ends()

    def _task_starts(self) -> None:
        with self._lock:
            self._tasks += 1
            if self._tasks == 1:
                self._show_others, warnings.showwarning = warnings.showwarning, self._show
                warnings.simplefilter("always", _AnyInTask)

    def _task_ends(self) -> None:
        with self._lock:
            self._tasks -= 1
            if self._tasks == 0:
                warnings.showwarning = self._show_others
                filters: Any = warnings.filters
                with suppress(ValueError):  # the task may have reset the filters
                    filters.remove(("always", None, _AnyInTask, None, 0))

    def _show(
        self, message: Warning | str, category: type[Warning], *place: Any, **named: Any
    ) -> None:
        notices = _DIVERTED.get()
        if notices is None:
            self._show_others(message, category, *place, **named)
        else:
            notices.append(_Stray(str(message), category))


_PROCESS = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PROCESS.rename)


def process_name() -> str:
    """Return a name that no other process has."""
    return _PROCESS.name


@contextmanager
def collected(home: str) -> Iterator[list[Notice]]:
    """Collect the warnings of a task that was sent from the process named ``home``."""
    with held() as notices:
        if home == _PROCESS.name:
            yield notices
        else:
            with _PROCESS.diverting(notices):
                yield notices


def reissue(notices: Iterable[Notice]) -> None:
    """Give a task's warnings as if it had run in this thread."""
    for notice in notices:
        if isinstance(notice, _Stray):
            issue(*notice)
        else:
            warn(*notice)
