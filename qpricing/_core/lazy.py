"""Load a package's public names on first use, so that importing it is cheap."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def attach(
    namespace: dict[str, Any],
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return ``__getattr__``, ``__dir__`` and ``__all__`` for the names in a package's stub."""
    package = namespace["__name__"]
    with open(namespace["__file__"].rpartition(".")[0] + ".pyi", encoding="utf-8") as stub:
        lines = [line.split() for line in stub if line.startswith("from ")]
    homes = {words[3]: words[1] for words in lines}
    names = sorted(homes)

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        namespace[name] = getattr(import_module(homes[name]), name)
        return namespace[name]

    return load, names.copy, names
