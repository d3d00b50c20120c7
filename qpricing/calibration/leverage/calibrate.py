"""``calibrate_leverage``: fit a local or stochastic-local volatility to a whole surface."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpricing._arguments import PRODUCT, model_of, model_or_market, resolved
from qpricing._core.arrays import Array, restore
from qpricing._core.capability import is_of
from qpricing._core.checks import VOL
from qpricing._core.errors import UnsupportedError, warn
from qpricing._core.labels import require_same_labels
from qpricing._core.limits import refuse_above
from qpricing._core.result import Result
from qpricing._core.times import is_after
from qpricing._vols.terms import Terms, VolScale
from qpricing.calibration.leverage.arbitrage import arbitrages
from qpricing.calibration.leverage.fit import LeverageFit
from qpricing.calibration.leverage.report import arbitrage_notes, failure, noise_notes
from qpricing.calibration.leverage.repricing import Repricer
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.surface_fit import SurfaceFit
from qpricing.calibration.screening import usable, warn_unknown
from qpricing.calibration.targets import checked_weights, per_contract
from qpricing.methods.monte_carlo.settings import Seed, seed
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.base import Model, describe
from qpricing.models.protocols import CanRescale, GaussianHybrid, HasCashDividends
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.leveraged import Leveraged
from qpricing.products.base import Product
from qpricing.products.vanilla import European

if TYPE_CHECKING:
    from qpricing.market.market import Market

_BLACK = VolScale(normal=False)
_VISIBLE = 1e-13  # the least time value that shows in a price, per unit of forward and strike
_MOST_EXPIRIES = 2000  # each adds a row to the table
_LEAST_VARIANCE = 1e-8  # a year, of a base: a vol of 1 bp
_SUCCESS = {True: "every quote is met", False: "the quotes are smoothed"}


def calibrate_leverage(
    model: Model | Market,
    product: Product,
    *,
    vols: ArrayLike | None = None,
    prices: ArrayLike | Result | None = None,
    weights: ArrayLike | None = None,
    rng: Seed = None,
) -> LeverageFit:
    """Find the smooth leverage with which a model reprices Europeans, under its own rates.

    Quotes that hold no arbitrage are each met, to a few bp of vol. Others are smoothed, and the
    fit lists those at fault.

    Parameters
    ----------
    model : Equity, FX or Market
        With fixed or Gaussian rates. Its volatility part is the base: ``BlackScholes`` for a
        local volatility, or ``Heston`` for a stochastic-local one. A ``Leveraged`` part is fitted
        anew on its own base. Nothing else changes.
    product : European
        Any strikes and expiries, in any shape and order.
    vols, prices : array_like
        The quotes, in the product's shape; give Black vols or prices. A missing one (NaN, None,
        ``pd.NA`` or masked) is skipped. So is an impossible one, with an InputWarning.
    weights : array_like, optional
        Each multiplies a squared error in vol, also where the quotes are prices.
    rng : int, SeedSequence or Generator, optional
        Seeds the paths that are needed where the rates have two factors or more in all.

    Returns
    -------
    LeverageFit
        A ``Fit`` whose model has a ``Leveraged`` part.

    Raises
    ------
    ValueError
        If by some expiry the rates alone give more variance than is quoted. If they do so only
        over a period, or at some strikes, the best fit comes with an AccuracyWarning.
    """
    setting, trade = model_or_market("model", model), PRODUCT("product", product)
    hybrid = _on_its_base(model_of(setting))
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
    used, notes = usable("calibrate_leverage", name, quotes, ~np.isnan(market_vols), shares)
    VOL.plausible.check("vols", np.where(used, market_vols, 0.0).reshape(product.shape))
    rows = np.flatnonzero(used)
    moneyness = terms.strike[rows] / terms.forward[rows]
    smiles = Smiles(terms.expiry[rows], moneyness, market_vols[rows], shares[rows])
    refuse_above("the number of expiries", len(smiles.expiries), _MOST_EXPIRIES)
    kinds = arbitrages(smiles)
    arbitrage = np.zeros(product.size, dtype=bool)
    arbitrage[rows] = np.any(list(kinds.values()), axis=0)
    is_clean = not arbitrage.any()

    _require_variance(hybrid, smiles)
    repricer = Repricer(terms.take(rows), smiles.vols, smiles.nearness, generator)
    solution = SurfaceFit(hybrid, smiles, repricer, generator).solve(is_clean)
    repriced = solution.best.repriced
    if failed := failure(solution, smiles, is_clean):
        warn(f"calibrate_leverage: {failed}")
    remarks = [failed or _SUCCESS[is_clean], *arbitrage_notes(kinds, rows), *notes]
    fitted = np.full(product.size, np.nan)
    fitted[rows] = repriced.vols if name == "vols" else repriced.prices * sizes[rows]
    is_known = ~np.isnan(fitted)
    if not is_known[rows].all():
        remarks.append(warn_unknown("calibrate_leverage", np.flatnonzero(used & ~is_known)))
    residuals, shape = fitted - quotes, product.shape
    return LeverageFit(
        model=_with_vol(setting, solution.best.vol),
        rmse=float(np.sqrt(np.nansum(residuals**2) / max(is_known.sum(), 1))),
        residuals=restore(residuals, shape),
        quotes=restore(quotes.copy(), shape),
        fitted=restore(fitted, shape),
        skipped=restore(~used, shape),
        success=failed is None,
        message="; ".join(remarks + noise_notes(repriced, smiles)),
        parameters={},
        errors={},
        at_bound=(),
        poorly_identified=(),
        unit="Black vols" if name == "vols" else "prices",
        evaluations=solution.trials,
        product=trade,
        method=repricer.method,
        arbitrage=restore(arbitrage, shape),
        expiries=restore(terms.expiry.copy(), shape),
    )


def _on_its_base(model: Model) -> Hybrid:
    """Return the model without any leverage, or say why none can be fitted to it."""
    if not isinstance(model, Hybrid):
        raise TypeError(f"model must be an Equity or an FX, got {describe(model)}")
    base = model.vol.base if isinstance(model.vol, Leveraged) else model.vol
    if not (is_of(base, BlackScholes) or is_of(base, Heston)):
        raise TypeError(f"model.vol must be a BlackScholes or a Heston, got {describe(base)}")
    plain = model.unchecked_copy(vol=base)
    if isinstance(plain, HasCashDividends):
        raise UnsupportedError("model.dividend must be a yield or a Curve, not cash Dividends")
    if not isinstance(plain, GaussianHybrid):
        raise UnsupportedError(f"model must have fixed or Gaussian rates, got {describe(model)}")
    return plain


def _require_variance(model: Hybrid, smiles: Smiles) -> None:
    """Refuse a base that stands still at some time, since no multiple of it moves."""
    assert isinstance(model.vol, CanRescale)
    ends = np.array([0.0, *(t for t in model.vol.breaks if t < smiles.expiries[-1])])
    ends = np.append(ends, smiles.expiries[-1])
    is_still = np.diff(model.vol.mean_variance(ends)) <= _LEAST_VARIANCE * np.diff(ends)
    if is_still.any():
        raise ValueError(
            "model.vol must have some variance for a leverage to multiply, and has none up to "
            f"t={ends[1 + is_still.argmax()]:g}"
        )


def _with_vol(setting: Model | Market, vol: Leveraged) -> Model | Market:
    if isinstance(setting, Model):
        return setting.unchecked_copy(vol=vol)
    return setting.with_model(setting.model.unchecked_copy(vol=vol))


def _market_vols(terms: Terms, name: str, quotes: Array, sizes: Array) -> Array:
    """Return the quotes as vols, with NaN for those that no model gives or no price shows."""
    vols = quotes if name == "vols" else terms.vols(quotes / sizes - terms.intrinsic)
    possible = (vols > 0.0) & (vols <= VOL.high) & is_after(terms.expiry, 0.0)
    time_values = terms.time_values_at(np.where(possible, vols, 0.0))
    possible &= (time_values > _VISIBLE * terms.size) & (time_values < terms.top)
    return np.where(possible, vols, np.nan)
