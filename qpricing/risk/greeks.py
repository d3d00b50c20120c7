"""``greeks``: the derivatives of a price."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError, held
from qpricing._core.limits import refuse_beyond_memory
from qpricing._core.pool import Pool
from qpricing._core.progress import Progress
from qpricing._defaults import check_bias, may_move
from qpricing.methods.base import AnyEngine, Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.base import Model
from qpricing.models.parameters import ROOT, Parameter, family, find, gather, parameters
from qpricing.pricing import METHOD, MODEL, PRODUCT, price
from qpricing.products.base import Product
from qpricing.risk.formulas import by_formula
from qpricing.risk.report import Greeks
from qpricing.risk.request import Request
from qpricing.risk.scales import Scales
from qpricing.risk.simulated import simulated

if TYPE_CHECKING:
    from concurrent.futures import Executor


_IN_SPOT = ("delta", "gamma")
_RESERVED = ("price", *_IN_SPOT, "theta")
_UNDERLYINGS = ("spot",), ("equity", "spot"), ("first", "spot"), ("curve",), ("r0",), ("level",)
_LARGEST_DEFAULT = 6  # numbers in a parameter that is differentiated without being asked for
# For each contract and derivative: a value and an error, and what is held while they are found.
_FORMULA_BYTES, _SIMULATION_BYTES = 24, 96
_LEAST_ROOM = 1e-3  # of its scale; a parameter with less room on both sides is pinned, and left out


def greeks(
    model: Model | float,
    product: Product,
    wrt: str | Iterable[str] | None = None,
    method: Method | None = None,
    *,
    workers: int = 1,
    executor: Executor | None = None,
    progress: Progress = None,
) -> Greeks:
    """Return the derivatives of a product's price, each per unit of what moves.

    Parameters
    ----------
    model, product, method
        As in ``price``, but a default that may be more than 10 vol bp off stays, and warns: the
        derivatives of a better method take a thousand times as long.
    wrt : str or sequence of str, optional
        ``"delta"`` and ``"gamma"`` are in the spot. Under a rates model they are in a parallel
        shift of its curve's zero rates, or in today's short rate if it has no ``curve``.
        ``"theta"`` is the change a year as the product's dates come nearer and the model stays
        as it is. Anything else is the path of a parameter, such as ``"vol.v0"``; a rates model's
        own ``theta`` is ``"model.theta"``. A sequence, a matrix or a Piecewise gives a
        derivative for each entry along further axes, and a Curve one for the zero rate of each
        node; ``"rates.sigma[1]"`` picks one entry. The default is those three and every
        parameter of at most six numbers.
    workers, executor, progress
        As in ``price``.

    Returns
    -------
    Greeks
        A mapping from each name to its derivative, with their ``errors``.
    """
    model, product = MODEL("model", model), PRODUCT("product", product)
    pool = Pool(workers, executor, progress)
    engine, settings = select(model, product, METHOD("method", method))
    known = parameters(model)
    names = _defaults(model, product, known) if wrt is None else _names(wrt)
    found = {
        name: [] if name == "theta" else find(known, name, "wrt")
        for name in names
        if name not in _IN_SPOT
    }
    directions = [
        Direction(model, product, moved)
        for numbers in found.values()
        for moved in [[p] for p in numbers] or [[]]
    ]
    spot = Direction(model, product, _underlying(known)) if len(found) < len(names) else None
    request = Request(model, product, spot, directions)
    working = _SIMULATION_BYTES if isinstance(settings, MonteCarlo) else _FORMULA_BYTES
    refuse_beyond_memory("the number of contracts", product.size, working * request.rows)
    try:
        sensitivities = _sensitivities(engine, request, settings, pool)
    except ApproximationError:
        if method is not None:
            raise
        with held():
            fallback = price(model, product, workers=workers, executor=executor).method
        engine, settings = select(model, product, fallback)
        sensitivities = _sensitivities(engine, request, settings, pool)
    else:
        if may_move(engine, settings, method) and product.size:
            run = partial(price, model, product, workers=workers, executor=executor)
            check_bias(model, product, settings, run)

    def arranged(table: Array) -> dict[str, Any]:
        shape = len(table), *product.shape
        rows = iter(table.reshape(shape) if product.shape else table.ravel().tolist())
        fixed = {"price": next(rows), "delta": next(rows), "gamma": next(rows)}
        for name, numbers in found.items():
            fixed[name] = gather(numbers, [next(rows) for _ in numbers]) if numbers else next(rows)
        return {name: fixed[name] for name in ("price", *names)}

    return Greeks(
        arranged(sensitivities.values),
        arranged(sensitivities.errors),
        sensitivities.approximate,
        settings,
    )


def _defaults(model: Model, product: Product, known: list[Parameter]) -> list[str]:
    sizes = Counter(map(family, known))
    left_out = {
        family(p)
        for p in known
        if sizes[family(p)] > _LARGEST_DEFAULT
        or p.keys == ("spot",)
        or not Direction(model, product, [p]).sides(_LEAST_ROOM * p.scale)
    }
    paths = [f"{ROOT}.{n}" if n in _RESERVED else n for n in sizes if n not in left_out]
    return [*_IN_SPOT, "theta", *paths]


def _names(wrt: Any) -> list[str]:
    names = [wrt] if isinstance(wrt, str) or not isinstance(wrt, Iterable) else list(wrt)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"wrt must be a name or a sequence of names, got {wrt!r}")
    return list(dict.fromkeys(names))


def _underlying(known: list[Parameter]) -> list[Parameter]:
    """Return the numbers that delta moves."""
    for keys in _UNDERLYINGS:
        if found := [p for p in known if p.keys[: len(keys)] == keys]:
            return found
    raise ValueError("wrt has delta or gamma, but this model has no field spot, curve or r0")


def _sensitivities(
    engine: AnyEngine, request: Request, settings: Method, pool: Pool
) -> Sensitivities:
    if not request.product.size:
        return Sensitivities(*np.empty((2, request.rows, 0)), False)  # type: ignore[call-arg]
    if isinstance(settings, MonteCarlo):
        return _by_simulation(request, settings, pool)
    return by_formula(engine, request, settings, pool)


def _by_simulation(request: Request, method: MonteCarlo, pool: Pool) -> Sensitivities:
    model, product, wanted = request.model, request.product, request.wanted()
    centre = price(model, product, method, workers=pool.workers, executor=pool.executor)
    values, errors = np.full((2, request.rows, product.size), np.nan)
    values[0], errors[0] = np.ravel(centre.value), np.ravel(centre.error)
    directions = [(direction, order) for _, direction, order in wanted]
    found = simulated(Scales(model, product), method, centre, directions, pool)
    for (rows, _, _), (value, error) in zip(wanted, found, strict=True):
        values[rows], errors[rows] = value, error
    return Sensitivities(values, errors, centre.approximate)
