"""Frozen, keyword-only dataclasses that cost little to define.

The standard decorator compiles three methods for each class, which would be a third of the time
that a first price takes. Here the refusals are shared, and ``__init__`` is compiled on first use.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable
from typing import Any, NoReturn

as_dataclass = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
"""The standard decorator, which ``as_record`` stands for."""

_fields_only = dataclasses.dataclass(init=False, kw_only=True, eq=False, repr=False)


@as_dataclass
class _Example:
    """Has what every such class gets."""


def _refuse_to_assign(self: object, name: str, value: object) -> NoReturn:
    raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")


def _refuse_to_delete(self: object, name: str) -> NoReturn:
    raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}")


_SHARED = {
    name: member
    for name, member in vars(_Example).items()
    if name in ("__dataclass_params__", "__match_args__", "__replace__")
} | {"__setattr__": _refuse_to_assign, "__delattr__": _refuse_to_delete}


class _InitOnFirstUse:
    """Stands for a class's ``__init__``, and puts the real one in its place when that is needed."""

    def __init__(self, cls: type) -> None:
        self.cls = cls

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., None]:
        init = _compiled_init(self.cls)
        setattr(self.cls, "__init__", init)  # noqa: B010
        return init.__get__(instance, owner)


def _compiled_init(cls: type) -> Callable[..., None]:
    fields = dataclasses.fields(cls)
    keywords = "".join(f", {field.name}" for field in fields)
    lines = [
        f"def __init__(self{', *' if fields else ''}{keywords}):",
        *(f"self.__dict__[{field.name!r}] = {field.name}" for field in fields),
        "self.__post_init__()",
    ]
    names: dict[str, Any] = {}
    exec("\n    ".join(lines), vars(sys.modules[cls.__module__]), names)  # where its types are
    init = names["__init__"]
    init.__qualname__ = f"{cls.__qualname__}.__init__"
    init.__annotations__ = {field.name: field.type for field in fields} | {"return": None}
    init.__kwdefaults__ = {
        field.name: field.default for field in fields if field.default is not dataclasses.MISSING
    }
    return init


def as_record(cls: type) -> type:
    """Make a dataclass of a class with a ``__post_init__``, whose defaults need no factories."""
    annotations = cls.__annotations__
    declared = {name: getattr(cls, name) for name in annotations if hasattr(cls, name)}
    header = {"__annotations__": annotations, "__module__": cls.__module__, "__doc__": "Fields."}
    own: Any = _fields_only(type(cls.__name__, (), declared | header))
    fields: dict[str, dataclasses.Field[Any]] = {}
    for base in (*reversed(cls.__mro__[1:]), own):
        fields |= getattr(base, "__dataclass_fields__", {})
    for name, value in declared.items():
        if isinstance(value, dataclasses.Field):  # its default, if any, takes its place
            delattr(cls, name)
            if value.default is not dataclasses.MISSING:
                setattr(cls, name, value.default)
    members = _SHARED | {"__dataclass_fields__": fields, "__init__": _InitOnFirstUse(cls)}
    for name, member in members.items():
        if name not in vars(cls):  # a class may have an __init__ of its own
            setattr(cls, name, member)
    return cls
