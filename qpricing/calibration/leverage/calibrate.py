"""``calibrate_leverage``: fit a local or stochastic-local volatility to a whole surface."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpricing._arguments import PRODUCT, model_of, model_or_market, resolved
from qpricing._core.arrays import Array, restore
from qpricing._core.capability import is_of
from qpricing._core.checks import VOL
from qpricing._core.errors import held
from qpricing._core.labels import require_same_labels
from qpricing._core.limits import SEEDS, refuse_above
from qpricing._core.result import Result
from qpricing._core.times import is_after
from qpricing._vols.terms import Terms, VolScale
from qpricing.calibration.leverage.arbitrage import arbitrages
from qpricing.calibration.leverage.fit import LeverageFit
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.surface_fit import solve
from qpricing.calibration.screening import usable
from qpricing.calibration.targets import checked_weights, per_contract
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo.settings import MonteCarlo, Seed, seed
from qpricing.methods.pde.backward.asset_equation import further_axes
from qpricing.methods.pde.settings import PDE
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.base import Model, describe
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.leveraged import Leveraged
from qpricing.pricing import price
from qpricing.products.base import Product
from qpricing.products.vanilla import European

if TYPE_CHECKING:
    from qpricing.market.market import Market

_BLACK = VolScale(normal=False)
_VISIBLE = 1e-13  # the least time value that shows in a price, per unit of forward and strike
_MOST_EXPIRIES = 2000  # each adds a row to the table
_REPRICING_TOL = 1e-4
_REPRICING_PATHS = 2**18


def calibrate_leverage(
    model: Model | Market,
    product: Product,
    *,
    vols: ArrayLike | None = None,
    prices: ArrayLike | Result | None = None,
    weights: ArrayLike | None = None,
    rng: Seed = None,
) -> LeverageFit:
    """Find the smooth leverage with which a model reprices Europeans, under its own rates."""
    setting, trade = model_or_market("model", model), PRODUCT("product", product)
    hybrid, base = _hybrid_and_base(model_of(setting))
    _, product, position = resolved(setting, trade)
    product = product if position is None else position.filled
    if not is_of(product, European):
        raise TypeError(f"product must be a European, got {type(trade).__name__}")
    generator = np.random.default_rng(seed("rng", rng))
    given = {name: x for name, x in (("vols", vols), ("prices", prices)) if x is not None}
    if len(given) != 1:
        raise TypeError(f"give exactly one of vols and prices, got {list(given)}")
    ((name, values),) = given.items()
    quotes, shares = per_contract(name, values, product), checked_weights(weights, product)
    require_same_labels({"product": trade, name: values, "weights": weights})
    sizes = np.ones(product.size) if position is None else position.size.ravel()
    sizes = np.where(sizes == 0.0, np.nan, sizes)

    terms = Terms(hybrid, product, _BLACK)
    market_vols = _market_vols(terms, name, quotes, sizes)
    used, notes = usable(name, quotes, ~np.isnan(market_vols), shares)
    VOL.plausible.check("vols", np.where(used, market_vols, 0.0).reshape(product.shape))
    rows = np.flatnonzero(used)
    moneyness = terms.strike[rows] / terms.forward[rows]
    smiles = Smiles(terms.expiry[rows], moneyness, market_vols[rows], shares[rows])
    refuse_above("the number of expiries", len(smiles.expiries), _MOST_EXPIRIES)
    kinds = arbitrages(smiles)
    arbitrage = np.zeros(product.size, dtype=bool)
    arbitrage[rows] = np.any(list(kinds.values()), axis=0)

    key = MonteCarlo(rng=generator).draw_key()
    solution = solve(hybrid, base, smiles, not arbitrage.any(), key)
    fitted_model = hybrid.unchecked_copy(vol=solution.vol)
    method = _repricing_method(fitted_model, generator)
    own = terms.take(rows)
    with held():  # what matters is said below, in vols
        result = price(fitted_model, own.product, method)
    time_values = np.ravel(result.value) - own.intrinsic
    own_vols = own.vols(np.maximum(time_values, 0.0))
    fitted = np.full(product.size, np.nan)
    fitted[rows] = own_vols if name == "vols" else np.ravel(result.value) * sizes[rows]
    residuals, shape = fitted - quotes, product.shape
    return LeverageFit(
        model=fitted_model
        if isinstance(setting, Model)
        else setting.with_model(setting.model.unchecked_copy(vol=solution.vol)),
        rmse=float(np.sqrt(np.mean(residuals[rows] ** 2))),
        residuals=restore(residuals, shape),
        quotes=restore(quotes.copy(), shape),
        fitted=restore(fitted, shape),
        skipped=restore(~used, shape),
        success=True,
        message="; ".join(notes),
        parameters={},
        errors={},
        at_bound=(),
        poorly_identified=(),
        unit="Black vols" if name == "vols" else "prices",
        evaluations=solution.steps,
        product=trade,
        method=method,
        arbitrage=restore(arbitrage, shape),
        expiries=restore(terms.expiry.copy(), shape),
    )


def _hybrid_and_base(model: Model) -> tuple[Hybrid, BlackScholes | Heston]:
    """Return the model with the part that the leverage multiplies, or say why it has none."""
    if not isinstance(model, Hybrid):
        raise TypeError(f"model must be an Equity or an FX, got {describe(model)}")
    base = model.vol.base if isinstance(model.vol, Leveraged) else model.vol
    if not isinstance(base, BlackScholes | Heston):
        raise TypeError(f"model.vol must be a BlackScholes or a Heston, got {describe(base)}")
    return model, base


def _market_vols(terms: Terms, name: str, quotes: Array, sizes: Array) -> Array:
    """Return the quotes as vols, with NaN for those that no model gives or no price shows."""
    vols = quotes if name == "vols" else terms.vols(quotes / sizes - terms.intrinsic)
    possible = (vols > 0.0) & (vols <= VOL.high) & is_after(terms.expiry, 0.0)
    time_values = terms.time_values_at(np.where(possible, vols, 0.0))
    possible &= (time_values > _VISIBLE * terms.size) & (time_values < terms.top)
    return np.where(possible, vols, np.nan)


def _repricing_method(model: Hybrid, generator: np.random.Generator) -> Method:
    assert isinstance(model, GaussianHybrid)
    if further_axes(model) is not None:
        return PDE(tol=_REPRICING_TOL)
    return MonteCarlo(paths=_REPRICING_PATHS, sampler="sobol", rng=int(generator.integers(SEEDS)))
