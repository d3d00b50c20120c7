"""The papers' tables, recomputed. Each module's ``rows`` yields one comparison at a time."""

import pkgutil
from importlib import import_module


def topics():
    """Return the modules of this package by name."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    return {name: import_module(f"{__name__}.{name}") for name in names}
