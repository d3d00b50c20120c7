"""Progress reports for long jobs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeAlias

from qpricing._core.tables import optional

Progress: TypeAlias = bool | Callable[[int, int | None], object] | None
"""True for a tqdm bar, or a function that is called with the work done and its total."""


@contextmanager
def reporter(progress: Progress, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of tasks done so far."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress:
        with _bar(total) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        yield lambda done: None


def _bar(total: int | None) -> Any:
    """Return a widget in a notebook that has them, and else text; ``tqdm.auto`` would complain."""
    widgets = "ipykernel" in sys.modules and find_spec("ipywidgets")
    return optional("tqdm.auto" if widgets else "tqdm", "progress").tqdm(total=total)
