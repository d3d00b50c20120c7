"""What ``price`` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Values, restore, unwrap
from qpricing._core.spec import Spec, derived
from qpricing._core.tables import Tabular

AMOUNTS = frozenset({
    "accrual", "annuity", "delta", "lower", "premium", "protection", "proxy", "third_order_term",
    "upper",
})  # fmt: skip
"""The details that are amounts of money, and so grow with the notional."""


Describe: TypeAlias = Callable[[], dict[str, Any]]
"""Works out a result's details, when they are first read."""


def _described(result: Result) -> dict[str, Any]:
    state = result.__dict__
    if describe := state.get("_describe"):
        state.setdefault("details", describe())  # of two threads that race, the first's stay
        state.pop("_describe", None)
    details: dict[str, Any] = state.setdefault("details", {})
    return details


def _unstated_bias(result: Result) -> Values:
    return unwrap(np.full(np.shape(result.value), np.nan if result.approximate else 0.0))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Result(Tabular):
    """A price and how far to trust it.

    Attributes
    ----------
    value : float or ndarray
        Today's price, in the product's shape.
    error : float or ndarray
        The estimated numerical error of each price; for Monte Carlo, its standard error.
    bias : float or ndarray
        An estimated bound on the gap to the true model that ``error`` leaves out. It is 0 where
        the method is exact, and NaN where a method that was chosen by name has no estimate.
    approximate : bool
        True when the method alters the model, so that there is a bias.
    method
        The method that was used, with any choice that was left open filled in.
    details : dict
        Further figures, which depend on the product and the method.
    """

    value: Values
    error: Values
    approximate: bool
    method: Any
    details: dict[str, Any] = derived(_described)  # type: ignore[assignment]
    bias: Values = derived(_unstated_bias)

    def __init__(
        self,
        value: Values,
        error: Values,
        approximate: bool,
        method: Spec,
        details: dict[str, Any] | Describe | None = None,
        bias: Values | None = None,
    ) -> None:
        # A frozen dataclass's own __init__ would cost a tenth of a whole Heston price.
        state = self.__dict__
        state["value"], state["error"], state["approximate"] = value, error, approximate
        state["method"] = method
        if details is not None:
            state["_describe" if callable(details) else "details"] = details
        if bias is not None:
            state["bias"] = bias

    def __getstate__(self) -> dict[str, Any]:
        _described(self)
        return self.__dict__

    @property
    def total(self) -> float:
        """The sum of the values."""
        return float(np.sum(self.value))

    def __float__(self) -> float:
        return float(self.value)

    def _title(self) -> str:
        return f"Result by {self.method!r}" + (", approximate" if self.approximate else "")

    def _columns(self) -> dict[str, Any]:
        shape = np.shape(self.value)
        columns = {"value": self.value, "error": self.error, "bias": self.bias}
        columns |= {key: x for key, x in self.details.items() if per_contract(x, shape)}
        return {key: np.ravel(x) for key, x in columns.items()}

    def _shape(self) -> tuple[int, ...]:
        return np.shape(self.value)


def per_contract(detail: object, shape: tuple[int, ...]) -> bool:
    """Tell whether a detail holds one number for each contract."""
    return isinstance(detail, np.ndarray | float) and np.shape(detail) == shape


def shaped(
    shape: tuple[int, ...],
    value: Any,
    error: Any,
    method: Spec,
    *,
    approximate: bool = False,
    bias: Array | None = None,
    **details: Any,
) -> Result:
    """Build a Result from flat vectors; ``error`` may be one number for all.

    A detail that is an array has the contracts along its first axis and is reshaped likewise.
    """
    if np.ndim(error) == 0:
        error = np.full(value.shape, error)
    for key, x in details.items():
        if isinstance(x, np.ndarray):
            details[key] = restore(x, shape + x.shape[1:])
    stated = None if bias is None else restore(bias, shape)
    return Result(
        restore(value, shape), restore(error, shape), approximate, method, details, stated
    )
