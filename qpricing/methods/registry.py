"""Find the engines that serve a model and a product."""

from __future__ import annotations

from importlib import import_module

from qpricing._core.capability import (
    changes,
    is_class_of,
    is_known_by,
    is_of,
    is_ours,
    redefined_parts,
)
from qpricing._core.errors import UnsupportedError
from qpricing._core.result import Result
from qpricing._core.spec import ClassTree
from qpricing.methods.base import AnyEngine, Method, Rank
from qpricing.methods.leads import LEADS
from qpricing.models.base import Model, describe
from qpricing.models.explosion import require_horizon
from qpricing.models.protocols import HasCashDividends, HasLeverage, HybridAsset
from qpricing.products.base import Product


class _Registry:
    """Users' engines, and the engines that have been found to suit each combination of classes."""

    def __init__(self) -> None:
        self.added: tuple[AnyEngine, ...] = ()
        self.suited: dict[tuple[ClassTree, type, type], tuple[AnyEngine, ...]] = {}
        self.candidates: dict[tuple[ClassTree, type, type], tuple[AnyEngine, ...]] = {}


_REGISTRY = _Registry()


def add_engine(engine: AnyEngine) -> None:
    """Offer a user's engine from now on; of equal rank, it follows ours and precedes older ones."""
    _REGISTRY.added = (engine, *_REGISTRY.added)
    _REGISTRY.suited, _REGISTRY.candidates = {}, {}


def _listed_in(module: str) -> list[AnyEngine]:
    return import_module(f"qpricing.methods.{module}").ENGINES


def _engines(product: type[Product], model: Model | None = None) -> list[AnyEngine]:
    """Return every engine for a class of product, by rank, with those that only this model has."""
    from qpricing.methods.table import (  # it imports many products
        DIVIDEND_MODULES,
        ENGINE_MODULES,
        LEVERAGE_MODULES,
        REDUCTIONS,
    )

    table = [*ENGINE_MODULES.items()]
    if isinstance(model, HasCashDividends):
        table += DIVIDEND_MODULES.items()
    if isinstance(model, HasCashDividends | HybridAsset) and isinstance(model.vol, HasLeverage):
        table += LEVERAGE_MODULES.items()
    reductions = dict(REDUCTIONS)
    if product.is_on_rates:
        from qpricing.methods import leg_table  # so that no other job loads those products

        table += leg_table.ENGINE_MODULES.items()
        reductions |= leg_table.REDUCTIONS
    if product.is_exotic:
        from qpricing.methods import exotic_table

        table += exotic_table.ENGINE_MODULES.items()
        reductions |= exotic_table.REDUCTIONS
    listed = [names for kind, names in table if issubclass(product, kind)]
    modules = dict.fromkeys(name for names in listed for name in names)
    offered = [e for name in modules for e in _listed_in(name)]
    for kind, (simpler, adapt) in reductions.items():
        if issubclass(product, kind):
            offered += adapt(_engines(simpler, model))
    offered += _REGISTRY.added
    found = [e for e in offered if any(is_class_of(product, kind) for kind in e.products)]
    return sorted(found, key=lambda engine: engine.rank)


def _for_model(model: Model, product: type[Product]) -> list[AnyEngine]:
    """Return those of them that a model's classes allow, adapted to any cash dividends."""
    engines = _engines(product, model)
    own = [engine for engine in engines if is_known_by(model, engine.models)]
    if not isinstance(model, HasCashDividends):
        return own
    from qpricing.methods import escrow  # few jobs need it

    plain = model.without_dividends(model.spot)
    for_plain = [engine for engine in engines if is_of(plain, engine.models)]
    adapted = escrow.adapted(for_plain, product) + list(map(escrow.to_each_expiry, own))
    return sorted(adapted, key=lambda engine: engine.rank)


def _suited(model: Model, product: Product, method: Method | None) -> tuple[AnyEngine, ...]:
    """Return the engines that the classes allow; each may still have a condition on values."""
    known, classes = _REGISTRY.suited, (model.class_tree, type(product), type(method))
    engines = known.get(classes)
    if engines is None:
        engines = known[classes] = tuple(
            engine
            for engine in _for_model(model, type(product))
            if method is None or is_of(method, type(engine.method))
        )
    return engines


def _leading(model: Model, product: Product, method: Method | None) -> tuple[AnyEngine, ...]:
    """Return the first few of those, if they are known without importing the others."""
    kind = type(product)
    if _REGISTRY.added or not is_ours(kind) or any(redefined_parts(model)):
        return ()
    leads = (lead for lead in LEADS.get(kind.__name__, ()) if is_known_by(model, lead.models))
    lead = next(leads, None)
    if lead is None:
        return ()
    found = (
        engine
        for engine in _listed_in(lead.module)
        if engine.rank <= lead.rank
        and issubclass(kind, engine.products)
        and is_known_by(model, engine.models)
        and (method is None or is_of(method, type(engine.method)))
    )
    return tuple(sorted(found, key=lambda engine: engine.rank))


def applicable(model: Model, product: Product) -> list[Method]:
    """Return the distinct methods that price the pair, the default first."""
    firsts: dict[object, Method] = {}
    for engine in _suited(model, product, None):
        if engine.serves(model, product):
            method, name = engine.method, engine.method.variant_field
            firsts.setdefault((type(method), name and getattr(method, name)), method)
    return list(firsts.values())


def select(model: Model, product: Product, method: Method | None) -> tuple[AnyEngine, Method]:
    """Return the engine for a job, and the method with any open choice filled in."""
    if model.explosion_rate and product.size and not product.is_linear:
        require_horizon(model, product.horizon)
    known, classes = _REGISTRY.candidates, (model.class_tree, type(product), type(method))
    try:
        engines = known[classes]
    except KeyError:
        engines = known[classes] = _leading(model, product, method)
    for engine in engines:
        if not engine.serves(model, product):
            continue
        if method is None:
            return engine, engine.method
        name = method.variant_field
        if name is None:
            return engine, method
        offered, asked = getattr(engine.method, name), getattr(method, name)
        if offered is None or offered == asked:
            return engine, method
        if asked is None:
            return engine, method.unchecked_copy(**{name: offered})
    suited = known[classes] = _suited(model, product, method)
    if len(suited) > len(engines):  # only the leading ones were tried
        return select(model, product, method)
    raise _unsupported(model, product, method)


def may_move(engine: AnyEngine, settings: Method, asked: Method | None) -> bool:
    """Tell whether ``select`` chose a provisional engine because the user left the choice open."""
    return engine.provisional and settings is not asked


def price_by(model: object, product: Product, rank: Rank) -> Result:
    """Price a job whole by our engine of that rank, which is how one technique reaches another."""
    assert isinstance(model, Model)
    engines = (e for e in _suited(model, product, None) if is_ours(type(e.method)))
    engine = next(e for e in engines if e.rank == rank and e.serves(model, product))
    return engine.price(model, product, engine.method)


def _unsupported(model: Model, product: Product, method: Method | None) -> UnsupportedError:
    pair = f"{product.booked_as or type(product).__name__} under {describe(model)}"
    if others := ", ".join(map(repr, applicable(model, product))):
        return UnsupportedError(f"{method!r} does not price {pair}; these methods do: {others}")
    return UnsupportedError(f"no method prices {pair}{why_unknown(model, product)}")


def why_unknown(*specs: Model | Product) -> str:
    """Return the end of a refusal, which names any class of the user's that may explain it."""
    authors = [author for spec in specs for author in redefined_parts(spec)]
    if not authors:
        return ""
    name, base = authors[0].__name__, authors[0].__bases__[0].__name__
    return (
        f". {name} differs from {base} in {', '.join(changes(authors[0]))}, so it has only the "
        "capabilities that it defines itself, and the engines that are registered for it; see "
        "qpricing.extend"
    )
