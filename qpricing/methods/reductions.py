"""Products that reduce to simpler ones: a MertonBond is a riskless bond less a put."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpricing._core.pool import Pool
from qpricing._core.result import Result, shaped
from qpricing.methods.base import AnyEngine, Method
from qpricing.models.protocols import HasCurve
from qpricing.products.merton import MertonBond


def merton_engine(engine: AnyEngine) -> AnyEngine:
    """Return the engine for MertonBond that rests on an engine for European."""

    def price(model: HasCurve, bond: MertonBond, method: Method) -> Result:
        return _bond_less_put(model, bond, engine.price(model, bond.puts, method))

    def price_on_pool(model: HasCurve, bond: MertonBond, method: Method, pool: Pool) -> Result:
        assert engine.price_on_pool is not None
        return _bond_less_put(model, bond, engine.price_on_pool(model, bond.puts, method, pool))

    def serves(model: HasCurve, bond: MertonBond) -> bool:
        return engine.serves(model, bond.puts)

    return replace(
        engine,
        products=(MertonBond,),
        serves=serves,
        price=price,
        price_on_pool=engine.price_on_pool and price_on_pool,
        sensitivities=None,
    )


def _bond_less_put(model: HasCurve, bond: MertonBond, result: Result) -> Result:
    face, maturity = bond.flat("face"), bond.flat("maturity")
    riskless = face * np.exp(model.log_discount(maturity))
    loss = np.minimum(result.value / riskless, 1.0)
    # A loss that is due at once, or total, has an infinite spread.
    with np.errstate(divide="ignore"):
        spread = -np.log1p(-loss) / np.where(loss > 0.0, maturity, 1.0)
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
