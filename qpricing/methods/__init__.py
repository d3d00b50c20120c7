"""Pricing methods. The public names are listed in ``__init__.pyi`` and loaded on first use."""

from qpricing._core.lazy import attach as _attach

__getattr__, __dir__, __all__ = _attach(globals())
