"""How ``isinstance(model, SomeCapability)`` is decided.

A capability is a protocol, and an object has it if it has its members. Four rules go further:

- A user's class that adds a field, or overrides a member of ours, has dynamics of its own. What
  it inherits describes another model, so only the members that it defines itself count.
- A member that is annotated with a capability names a part, which must have that capability.
- Every other part of one of our models must have dynamics that qpricing knows.
- A part that is marked ``named_only``, as cash dividends are, rules out every capability that does
  not name it, but for those that say nothing of the dynamics or leave them to the model itself.

The answer depends on classes alone, so it is found once for each ``class_tree``.
"""

from __future__ import annotations

from abc import ABCMeta
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, runtime_checkable

from qpricing._core.spec import ClassTree, Spec

C = TypeVar("C", bound=type)
Kind: TypeAlias = type
"""A class or a capability."""

_REMEMBERED = 256  # combinations of classes
_DYNAMICS_FREE: set[type] = set()
_SELF_CONTAINED: set[type] = set()
_NAMED_ONLY: list[type] = []
_ANSWERS: dict[tuple[type, ClassTree], bool] = {}

if TYPE_CHECKING:
    _ProtocolMeta = ABCMeta
else:
    _ProtocolMeta = type(Protocol)


class _CapabilityMeta(_ProtocolMeta):
    def __instancecheck__(cls, instance: object) -> bool:
        if not isinstance(instance, Spec):
            return False
        question = cls, instance.class_tree
        answer = _ANSWERS.get(question)
        if answer is None:
            answer = _ANSWERS[question] = _has(instance, cls)
        return answer

    def __subclasscheck__(cls, subclass: type) -> bool:
        if not is_capability(cls):  # a user's class that lists a capability among its bases
            return cls in subclass.__mro__
        return issubclass(subclass, Spec) and _provides(subclass, cls)


@runtime_checkable
class Capability(Protocol, metaclass=_CapabilityMeta):
    """The base of the protocols that say what a model, a part or a product can do."""


def any_dynamics(capability: C) -> C:
    """Mark a capability that says nothing of the dynamics, so that every subclass inherits it."""
    _DYNAMICS_FREE.add(capability)
    return capability


def self_contained(capability: C) -> C:
    """Mark a capability whose members allow for all of the model's own parts, as paths do."""
    _SELF_CONTAINED.add(capability)
    return capability


def named_only(part: C) -> C:
    """Mark a class of part that breaks what capabilities promise, unless they name it."""
    _NAMED_ONLY.append(part)
    return part


def is_capability(kind: Kind) -> bool:
    """Tell a capability from an ordinary class."""
    return isinstance(kind, _CapabilityMeta) and Protocol in kind.__bases__


def is_ours(cls: type) -> bool:
    """Tell whether a class is defined by qpricing."""
    return cls.__module__.startswith("qpricing.")


@lru_cache(maxsize=_REMEMBERED)
def are_ours(tree: ClassTree) -> bool:
    """Tell whether an object's class and those of all its parts are."""
    return all(map(are_ours, tree)) if isinstance(tree, tuple) else is_ours(tree)


def redefiner(cls: type) -> type | None:
    """Return the user's class, this one or a base, that last changed the dynamics or the terms."""
    return None if is_ours(cls) else next(filter(changes, cls.__mro__), None)


def changes(cls: type) -> list[str]:
    """Return the fields and members by which a user's class differs from its bases."""
    if is_ours(cls) or not issubclass(cls, Spec):
        return []
    bases = [base for base in cls.__bases__ if issubclass(base, Spec)]
    fields = [name for name in cls.checkers if not any(name in base.checkers for base in bases)]
    mixins = [base for base in cls.__mro__[1:] if not _is_behind(base, bases)]
    defined = {name for owner in (cls, *mixins) for name in vars(owner)} - cls.checkers.keys()
    wanted = (set(_own_members(capability)) for capability in _extensions(Capability))
    offered = {name for members in wanted if members <= defined for name in members}
    return fields + sorted(name for name in defined if name in offered or _overrides(cls, name))


def is_class_of(cls: type, kind: Kind) -> bool:
    """Like ``issubclass``, but false for a subclass that has redefined the class ``kind``."""
    if is_capability(kind):
        return issubclass(cls, kind)
    author = redefiner(cls)
    return issubclass(cls, kind) and (author is None or issubclass(kind, author))


def is_of(instance: object, kind: Kind) -> bool:
    """Like ``isinstance``, but false for a subclass that has redefined the class ``kind``."""
    return isinstance(instance, kind) if is_capability(kind) else is_class_of(type(instance), kind)


def is_known_by(spec: Spec, kind: Kind) -> bool:
    """Like ``is_of``, but false if code for that kind could overlook a ``named_only`` part."""
    overlooks = kind in _DYNAMICS_FREE or (is_ours(kind) and not is_capability(kind))
    return is_of(spec, kind) and not (overlooks and _holds_named_only(spec))


def redefined_parts(spec: Spec) -> Iterator[type]:
    """Yield the users' classes that give an object, or any part of it, dynamics of their own."""
    if author := redefiner(type(spec)):
        yield author
    for part in spec.parts():
        yield from redefined_parts(part)


def _is_named_only(part: Spec) -> bool:
    return isinstance(part, tuple(_NAMED_ONLY))


def _holds_named_only(spec: Spec) -> bool:
    return any(_is_named_only(part) or _holds_named_only(part) for part in spec.parts())


def _is_behind(cls: type, bases: list[type[Spec]]) -> bool:
    return is_capability(cls) or any(cls in base.__mro__ for base in bases)


def _overrides(cls: type[Spec], name: str) -> bool:
    """Tell whether a member replaces one of ours, which a compiled engine would ignore."""
    if name.startswith("__") or name in vars(Spec):  # these shape the object, but no price
        return False
    ours = (base for base in cls.__mro__ if is_ours(base) and issubclass(base, Spec))
    return any(name in vars(base) for base in ours)


def _own_members(capability: type) -> list[str]:
    return [name for name in vars(capability) if not name.startswith("_")]


def _extensions(capability: type) -> Iterator[type]:
    """Yield the capabilities that extend one."""
    subclasses: list[type] = capability.__subclasses__()
    for extension in filter(is_capability, subclasses):
        yield extension
        yield from _extensions(extension)


def _implied(capability: type) -> list[type]:
    """Return a capability and those that it extends."""
    return [base for base in capability.__mro__ if is_capability(base) and base is not Capability]


def _provides(cls: type[Spec], capability: type) -> bool:
    return all(
        _has_member(cls, name, inherited=base in _DYNAMICS_FREE)
        for base in _implied(capability)
        for name in _own_members(base)
    )


def _has_member(cls: type[Spec], name: str, inherited: bool) -> bool:
    owners = (base for base in cls.__mro__ if name in vars(base) and not is_capability(base))
    owner, author = next(owners, None), redefiner(cls)
    if owner is None and name not in cls.checkers:
        return False
    if inherited or author is None:
        return True
    # A user's base class without fields is no model yet, but a template for its subclasses.
    models = [b for b in author.__bases__ if issubclass(b, Spec) and (is_ours(b) or b.checkers)]
    if owner is None:
        return not any(name in model.checkers for model in models)
    return not any(owner in model.__mro__ for model in models)


def _has(spec: Spec, capability: type) -> bool:
    if not issubclass(type(spec), capability):
        return False
    return not is_capability(capability) or all(_has_parts(spec, c) for c in _implied(capability))


def _has_parts(spec: Spec, capability: type) -> bool:
    named = [(getattr(spec, name), kind) for name, kind in _named_parts(capability)]
    if not all(is_of(part, kind) for part, kind in named):
        return False
    if capability in _DYNAMICS_FREE or redefiner(type(spec)):  # a user's class knows its own parts
        return True
    others = [part for part in spec.parts() if not any(part is known for known, _ in named)]
    if capability not in _SELF_CONTAINED and any(map(_is_named_only, others)):
        return False
    return not any(any(redefined_parts(part)) or _holds_named_only(part) for part in others)


def _named_parts(capability: type) -> Iterator[tuple[str, Kind]]:
    """Yield the properties that return a part, each with what that part must be."""
    for base in _implied(capability):
        for name, member in vars(base).items():
            if isinstance(member, property) and member.fget is not None:
                kind = member.fget.__annotations__.get("return")
                kind = member.fget.__globals__.get(kind) if isinstance(kind, str) else kind
                if isinstance(kind, type) and (is_capability(kind) or issubclass(kind, Spec)):
                    yield name, kind
