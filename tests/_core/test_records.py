"""A record is what the standard decorator would have made."""

import dataclasses
import inspect
from typing import ClassVar

import pytest

from qpricing._core.records import as_dataclass, as_record


def family(decorate):
    @decorate
    class Base:
        shared: ClassVar[int] = 1
        needed: float = dataclasses.field(metadata={"unit": "years"})
        optional: int = dataclasses.field(default=2)

        def __post_init__(self):
            self.__dict__["was_checked"] = True

    @decorate
    class Child(Base):
        needed: float = dataclasses.field(default=0.5)
        extra: str = dataclasses.field()

    @as_dataclass
    class Users(Child):
        more: int = 3

    return Base, Child, Users


def described(cls):
    fields = [(f.name, f.type, f.default, f.kw_only, f.metadata) for f in dataclasses.fields(cls)]
    defaults = [getattr(cls, name, None) for name in ("shared", "needed", "optional", "extra")]
    return fields, defaults, inspect.signature(cls), repr(cls.__dataclass_params__)


def test_the_fields_and_signatures_are_the_standard_ones():
    assert list(map(described, family(as_record))) == list(map(described, family(as_dataclass)))


def test_a_record_is_checked_frozen_and_built_by_keyword():
    _, child, _ = family(as_record)
    made = dataclasses.replace(child(extra="a"), optional=5)
    assert vars(made) == {"needed": 0.5, "optional": 5, "extra": "a", "was_checked": True}
    with pytest.raises(dataclasses.FrozenInstanceError, match="assign to field 'extra'"):
        made.extra = "b"
    with pytest.raises(dataclasses.FrozenInstanceError, match="delete field 'extra'"):
        del made.extra
    with pytest.raises(TypeError, match=r"Child.__init__\(\) missing .* keyword-only .*'extra'"):
        child()
