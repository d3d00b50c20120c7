"""``validate``: every method beside Monte Carlo."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qpricing._arguments import model_of, model_or_market
from qpricing._core.arrays import Values, unwrap
from qpricing._core.errors import held
from qpricing._core.progress import Progress
from qpricing._core.result import Result
from qpricing._core.tables import Tabular
from qpricing._numerics.floors import TINY
from qpricing.methods.monte_carlo.settings import MonteCarlo, Seed
from qpricing.models.base import Model, describe
from qpricing.pricing import methods_for, price
from qpricing.products.base import Product

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from qpricing.market.market import Market

_ROWS = 400  # so that a surface shows whole under several methods


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Validation(Tabular):
    """Each method's prices beside Monte Carlo's. Print it, or call ``to_frame``.

    Attributes
    ----------
    model, product
        What was priced.
    reference : Result
        The Monte Carlo prices.
    results, gaps, seconds : dict
        By the method's name: its Result, its distance from the reference in standard errors,
        and the time that it took.
    messages : dict
        By the method's name: its warnings, or why it gave no price.
    """

    model: Model | Market
    product: Product
    reference: Result
    results: dict[str, Result]
    gaps: dict[str, Values]
    seconds: dict[str, float]
    messages: dict[str, str]

    def _title(self) -> str:
        return (
            f"{type(self.product).__name__} under {describe(model_of(self.model))}, against "
            f"{self.reference.details.get('paths', 0):,} paths; gap is in standard errors"
        )

    def _rows_shown(self) -> int:
        return _ROWS

    def _columns(self) -> dict[str, Any]:
        size, results = self.product.size, self.results.values()
        columns: dict[str, Any] = {"method": np.repeat(list(self.results), size)}
        for name, value in self.product.contract_fields().items():
            if np.ndim(value):
                columns[name] = np.tile(self.product.flat(name), len(results))
        return columns | {
            "value": np.ravel([result.value for result in results]),
            "error": np.ravel([result.error for result in results]),
            "bias": np.ravel([result.bias for result in results]),
            "gap": np.ravel(list(self.gaps.values())),
            "approximate": np.repeat([result.approximate for result in results], size),
            "seconds": np.repeat(list(self.seconds.values()), size),
        }

    def _notes(self) -> list[str]:
        return [f"{name}: {message}" for name, message in self.messages.items()]


def validate(
    model: Model | Market | float,
    product: Product,
    *,
    paths: int = 100_000,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: Progress = None,
) -> Validation:
    """Price a product by every method that applies, and compare each with Monte Carlo.

    Parameters
    ----------
    model, product
        What to price.
    paths, rng
        As in ``MonteCarlo``.
    workers, executor, progress
        As in ``price``; they apply to the simulation.

    Returns
    -------
    Validation
        A method that refuses the job or warns is reported in it, and stops nothing.
    """
    checked = model_or_market("model", model)
    simulation = MonteCarlo(paths=paths, rng=rng)
    others = [m for m in methods_for(checked, product) if type(m) is not MonteCarlo]
    start = time.perf_counter()
    reference = price(
        checked, product, simulation, workers=workers, executor=executor, progress=progress
    )
    results, seconds = {"MonteCarlo": reference}, {"MonteCarlo": time.perf_counter() - start}
    messages = {}
    for method in others:
        name = repr(method).removesuffix("()")
        with held() as notices:
            start = time.perf_counter()
            try:
                results[name] = price(checked, product, method)
            except ValueError as refusal:
                messages[name] = str(refusal)
                continue
            seconds[name] = time.perf_counter() - start
        if notices:
            messages[name] = "; ".join(dict.fromkeys(notice.message for notice in notices))
    gaps = {
        name: unwrap(
            (result.value - reference.value)
            / np.maximum(np.hypot(reference.error, result.error), TINY)
        )
        for name, result in results.items()
    }
    return Validation(
        model=checked,
        product=product,
        reference=reference,
        results=results,
        gaps=gaps,
        seconds=seconds,
        messages=messages,
    )
