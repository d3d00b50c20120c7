"""MertonBond as a riskless bond less a put, by every engine that prices the put."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing.methods.base import Engine
from qpricing.products.merton import MertonBond
from qpricing.products.vanilla import European


def derive_engine(engine: Engine) -> Engine | None:
    """Return the engine for MertonBond that rests on an engine for European, if it is one."""
    if not issubclass(European, engine.products):
        return None

    def price(model: Any, bond: MertonBond, *settings: Any) -> Result:
        puts = bond.puts
        result = engine.price(model, puts, *settings)
        riskless = puts.strike * np.exp(model.log_discount(puts.expiry))
        loss = np.minimum(result.value / riskless, 1.0)
        # A loss that is due at once, or total, has an infinite spread.
        with np.errstate(divide="ignore"):
            spread = -np.log1p(-loss) / np.where(loss > 0.0, puts.expiry, 1.0)
        details = {key: x for key, x in result.details.items() if not np.ndim(x)}
        if "delta" in result.details:
            details["delta"] = -result.details["delta"]
        return shaped(
            bond.shape,
            np.maximum(riskless - result.value, 0.0),
            result.error,
            result.method,
            approximate=result.approximate,
            bias=result.bias,
            credit_spread=spread,
            **details,
        )

    def serves(model: Any, bond: MertonBond) -> bool:
        return engine.serves(model, bond.puts)

    return replace(engine, products=(MertonBond,), serves=serves, price=price, sensitivities=None)
