"""Add a volatility part, a product or a method from a file of your own.

Derive from a base class, declare its fields with ``field`` and a checker, and give it the members
of a capability. ``register`` offers an ``Engine`` to ``price``, and a class to ``loads``.
"""

from qpricing._core.checks import (
    CORRELATION,
    POSITIVE,
    SPEED,
    TIME,
    VARIANCE,
    VOL,
    Broadcast,
    Choice,
    Choices,
    Count,
    Real,
    Vector,
)
from qpricing._core.spec import field
from qpricing._registration import register
from qpricing.methods.base import Engine, Method, Rank
from qpricing.models.assets.base import AssetModel
from qpricing.models.base import Model
from qpricing.models.protocols import (
    HasAsset,
    HasCharacteristicFunction,
    HasCurve,
    HasPathPayoff,
    HasTransform,
)
from qpricing.models.vol.base import Volatility
from qpricing.products.base import PathProduct, Product

__all__ = [
    "CORRELATION",
    "POSITIVE",
    "SPEED",
    "TIME",
    "VARIANCE",
    "VOL",
    "AssetModel",
    "Broadcast",
    "Choice",
    "Choices",
    "Count",
    "Engine",
    "HasAsset",
    "HasCharacteristicFunction",
    "HasCurve",
    "HasPathPayoff",
    "HasTransform",
    "Method",
    "Model",
    "PathProduct",
    "Product",
    "Rank",
    "Real",
    "Vector",
    "Volatility",
    "field",
    "register",
]
