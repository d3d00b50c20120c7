"""Keep a simulation's discrete choices while its inputs move.

Two prices share their random numbers only if they take the same steps and use the same controls.
Those follow from the model and the dates, so a bump could change them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Choice = TypeVar("Choice")


class Choices:
    """What the first of several similar simulations chose, for the others to repeat."""

    def __init__(self, rules: Sequence[object] = ()) -> None:
        self.rules = list(rules)
        """The exercise rules that were fitted, which simulations on other paths can follow too."""
        self._made: dict[tuple[object, int], object] = {}
        self._asked: Counter[object] = Counter()

    @contextmanager
    def repeated(self) -> Iterator[None]:
        """Apply to the one price that this thread computes meanwhile."""
        self._asked.clear()
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def answer(self, question: object, choice: Choice) -> Choice:
        """Return the first price's answer; a question that recurs has one for each time."""
        self._asked[question] += 1
        key = question, self._asked[question]
        return self._made.setdefault(key, choice)  # type: ignore[return-value]


_CURRENT: ContextVar[Choices | None] = ContextVar("choices", default=None)


def as_before(question: object, choice: Choice) -> Choice:
    """Return the choice, unless an earlier price of the same job has answered the question."""
    choices = _CURRENT.get()
    return choice if choices is None else choices.answer(question, choice)


def rules_so_far() -> list[object]:
    """Return the exercise rules of the earlier prices of the same job, to be added to."""
    choices = _CURRENT.get()
    return [] if choices is None else choices.rules
