"""Progress reports for long jobs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from qpricing._core.tables import optional

Progress: TypeAlias = bool | Callable[[int, int | None], object] | None
"""True for a tqdm bar, or a function that is called with the work done and its total."""


@contextmanager
def reporter(progress: Progress, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of tasks done so far."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress:
        optional("tqdm", "progress")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # tqdm complains in a notebook without widgets
            from tqdm.auto import tqdm
        with tqdm(total=total) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        yield lambda done: None
