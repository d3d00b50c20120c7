"""Run independent tasks here, on threads or on an executor, and get the results in order."""

from __future__ import annotations

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from qpricing._core.checks import Count
from qpricing._core.errors import warn
from qpricing._core.limits import MAX_WORKERS
from qpricing._core.progress import Progress, reporter

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")

_REMOTE_WINDOW = 256  # tasks in flight on an executor, whose size we cannot know


class Pool:
    """The user's ``workers``, ``executor`` and ``progress``."""

    def __init__(
        self, workers: int = 1, executor: Executor | None = None, progress: Progress = None
    ) -> None:
        if isinstance(workers, int) and workers == -1:
            workers = os.cpu_count() or 1
        self.workers = Count(1, MAX_WORKERS)("workers", workers)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}")
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(f"progress must be True, False or a function, got {progress!r}")
        self.executor, self.progress = executor, progress

    def map(self, function: Callable[[Any], T], tasks: Iterable[Any], total: int) -> Iterator[T]:
        """Yield ``function(task)`` for each of ``total`` tasks, holding few results at a time.

        For an executor, the function and the tasks must be picklable.
        """
        with reporter(self.progress, total) as report:
            for done, result in enumerate(self._results(function, iter(tasks), total), 1):
                report(done)
                yield result

    def _results(
        self, function: Callable[[Any], T], tasks: Iterator[Any], total: int
    ) -> Iterator[T]:
        if self.executor is None and min(self.workers, total) <= 1:
            yield from map(function, tasks)
            return
        with ExitStack() as stack:
            executor, window = self.executor, _REMOTE_WINDOW
            if executor is None:
                from concurrent.futures import ThreadPoolExecutor

                executor = stack.enter_context(ThreadPoolExecutor(self.workers))
                window = 4 * self.workers
            home = os.getpid()
            pending = deque(executor.submit(_run, function, t, home) for t in islice(tasks, window))
            try:
                while pending:
                    result, caught = pending.popleft().result()
                    pending.extend(
                        executor.submit(_run, function, t, home) for t in islice(tasks, 1)
                    )
                    for message, category in caught:
                        warn(message, category)
                    yield result
            finally:
                for future in pending:
                    future.cancel()


def _run(function: Callable[[Any], T], task: Any, home: int) -> tuple[T, list[tuple[str, Any]]]:
    """Run a task; in another process, also bring back the warnings that the user would miss."""
    if os.getpid() == home:
        return function(task), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = function(task)
    return result, [(str(w.message), w.category) for w in caught]
