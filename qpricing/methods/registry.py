"""Find the engines that serve a model and a product."""

from __future__ import annotations

import os
from functools import cache
from importlib import import_module
from typing import Any

from qpricing._core.errors import UnsupportedError
from qpricing.methods.base import Engine, Method


@cache
def _engines() -> tuple[Engine, ...]:
    """Every engine that a module of this package offers, by rank."""
    root = os.path.dirname(__file__)
    names = sorted(
        os.path.relpath(os.path.join(folder, file[:-3]), root).replace(os.sep, ".")
        for folder, _, files in os.walk(root)
        for file in files
        if file.endswith(".py") and file[:-3].isidentifier()
    )
    modules = [import_module(f"{__package__}.{name}".removesuffix(".__init__")) for name in names]
    found = [engine for module in modules for engine in vars(module).get("ENGINES", ())]
    rules = [module.derive_engine for module in modules if "derive_engine" in vars(module)]
    found += filter(None, [rule(engine) for rule in rules for engine in found])
    return tuple(sorted(found, key=lambda engine: engine.rank))


@cache
def _candidates(product: type, method: type) -> tuple[Engine, ...]:
    return tuple(
        engine
        for engine in _engines()
        if issubclass(product, engine.products)
        and (method is type(None) or issubclass(method, type(engine.method)))
    )


def applicable(model: Any, product: Any) -> list[Method]:
    """Return the distinct methods that price the pair, the default first."""
    engines = _candidates(type(product), type(None))  # type: ignore[arg-type]
    return list(dict.fromkeys(e.method for e in engines if e.serves(model, product)))


def select(model: Any, product: Any, method: Method | None) -> tuple[Engine, Method]:
    """Return the engine for a job, and the method with any open choice filled in."""
    for engine in _candidates(type(product), type(method)):  # type: ignore[arg-type]
        if not engine.serves(model, product):
            continue
        if method is None:
            return engine, engine.method
        name = method.variant_field
        offered = name and getattr(engine.method, name)
        if not name or offered is None or offered == getattr(method, name):
            return engine, method
        if getattr(method, name) is None:
            return engine, method.unchecked_copy(**{name: offered})
    pair = f"{type(product).__name__} under {describe(model)}"
    others = ", ".join(map(repr, applicable(model, product)))
    if not others:
        raise UnsupportedError(f"no method prices {pair}")
    raise UnsupportedError(f"{method!r} does not price {pair}; these methods do: {others}")


def describe(model: Any) -> str:
    """Name a model and its parts, such as ``Equity(Heston, HullWhite)``."""
    parts = [
        describe(part)
        for name, part in model.field_values().items()
        if hasattr(part, "default_steps") and name not in ("curve", "dividend")
    ]
    return type(model).__name__ + (f"({', '.join(parts)})" if parts else "")
