"""The method of Antonelli, Ramponi and Scarlatti, "A moment matching method for option pricing
under stochastic interest rates"; equation numbers are theirs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import groups
from qpricing._core.errors import ApproximationError, warn
from qpricing._core.result import Result, shaped
from qpricing._core.spec import field
from qpricing._kernels.options import expansions
from qpricing._laws.cir_hybrid import spot_correlation
from qpricing._laws.moments.short_rate import mean_vol, window_moments
from qpricing.methods.base import Engine, Method, Rank
from qpricing.models.piecewise import Piecewise
from qpricing.models.protocols import (
    HestonCirHybrid,
    HybridAsset,
    LognormalCirHybrid,
    LognormalHybrid,
)
from qpricing.models.square_root import SQRT_MEAN, SqrtMean, SquareRoot
from qpricing.products.forward_start import ForwardStart
from qpricing.products.vanilla import European

Asset = TypeVar("Asset", bound=HybridAsset)
P = TypeVar("P")

_EXCESS = 1e-3  # per unit of the asset: a price moved further to reach its bounds gives a warning
_SHORT = 0.5  # years


class MomentMatching(Method):
    """Replace the arguments of Black's formula, given the rate's path, by Gaussians.

    It serves Black-Scholes with a one-factor short rate by (21) and (32), and Heston with a CIR
    rate at short expiries by (38). ``details["delta"]`` is the formula's derivative in the spot.

    Parameters
    ----------
    sqrt_mean : {"exact", "proxy"}
        For a CIR rate: the exact E[sqrt r], or the paper's fit a + b exp(-ct). Where that fit
        does not exist, the exact mean is used with a warning.
    """

    sqrt_mean: SqrtMean = field(SQRT_MEAN, default="exact")


def warn_if_clipped(method: Method, excess: float) -> None:
    """Warn if a formula left the no-arbitrage bounds by a material amount."""
    if not excess <= _EXCESS:
        warn(
            f"{type(method).__name__} left the no-arbitrage bounds by {excess:.1e} of the spot and "
            "was moved back: the rate is too volatile for it; use the default method"
        )


def _spot_start(
    model: HybridAsset, product: European, sigma: float | Piecewise, method: MomentMatching
) -> tuple[Array, Array, Array, Array, Indices, Array, Array]:
    """Return the kernel's arguments up to the volatilities."""
    expiries, group, strikes, signs, _ = product.chain
    moments, log_bonds = window_moments(
        model.domestic_rates, sigma, 0.0, 0.0, expiries, method.sqrt_mean
    )
    asset = model.spot * np.exp(model.log_carry(expiries))
    return asset, np.exp(log_bonds), moments, expiries, group, strikes, signs


def _european(
    model: LognormalHybrid | LognormalCirHybrid, product: European, method: MomentMatching
) -> Result:
    chain, sigma = product.chain, model.vol.deterministic_vol
    value, slope, error, excess = expansions.matched_prices(
        *_spot_start(model, product, sigma, method),
        mean_vol(sigma, 0.0, chain.keys)[chain.group],
        spot_correlation(model),
        False,
    )
    warn_if_clipped(method, excess)
    return shaped(product.shape, value, error, method, approximate=True, delta=slope / model.spot)


def _forward_start(
    model: LognormalHybrid | LognormalCirHybrid, product: ForwardStart, method: MomentMatching
) -> Result:
    windows, group, strikes, signs, _ = product.chain
    starts, ends = windows.T.copy()
    rates, sigma, rho = model.domestic_rates, model.vol.deterministic_vol, spot_correlation(model)
    parts = [
        window_moments(rates, sigma, rho, float(starts[own[0]]), ends[own], method.sqrt_mean)
        for own in groups(starts)
    ]
    moments, log_bonds = (np.concatenate(part) for part in zip(*parts, strict=True))
    asset = model.spot * np.exp(model.log_carry(ends))
    bond = model.spot * np.exp(model.log_carry(starts) + log_bonds)
    vols = mean_vol(sigma, starts, ends)[group]
    value, _, error, excess = expansions.matched_prices(
        asset, bond, moments, ends - starts, group, strikes, signs, vols, rho, False
    )
    warn_if_clipped(method, excess)
    return shaped(product.shape, value, error, method, approximate=True, delta=value / model.spot)


def _small_time(heston: SquareRoot, x: Array, t: Array) -> tuple[Array, Array]:
    """Return the implied variance at x = log(strike / spot), and its derivative in x.

    Forde, Jacquier and Lee, "The small-time smile and term structure of implied volatility under
    the Heston model", Corollary 4.3: the limiting volatility and the term in t are quadratics.
    """
    v0, kappa, theta, sigma, rho = heston
    inflow, ratio, square = kappa * theta, sigma / v0, rho * rho
    skew, smile = 0.25 * rho * ratio, (2.0 - 5.0 * square) * ratio**2 / 48.0
    level = 0.5 * (0.5 * rho * sigma * v0 - sigma**2 * (4.0 - square) / 24.0 + inflow - kappa * v0)
    slope = (
        skew * (sigma**2 * (1.0 - square) + rho * sigma * v0 - 2.0 * (inflow + kappa * v0)) / 6.0
    )
    bend = (176.0 - square * (712.0 - 521.0 * square)) * sigma**2 + 40.0 * sigma * rho * square * v0
    bend += 80.0 * ((13.0 * square - 6.0) * inflow - kappa * square * v0)
    bend *= ratio**2 / 7680.0
    limit = 1.0 + x * (skew + x * smile)
    return (
        v0 * limit * abs(limit) + t * (level + x * (slope + x * bend)),
        2.0 * v0 * abs(limit) * (skew + 2.0 * x * smile) + t * (slope + 2.0 * x * bend),
    )


def _heston(model: HestonCirHybrid, product: European, method: MomentMatching) -> Result:
    heston, given = model.vol.variance_process, _spot_start(model, product, 1.0, method)
    asset, _, _, expiries, group, strikes, _ = given
    advice = "use COS() or MonteCarlo()"
    if heston.v0 < 1e-12:
        raise ApproximationError(f"MomentMatching needs a v0 above 0; {advice}")
    live = (strikes > 0.0) & (expiries[group] > 0.0)
    x = np.log(np.where(live, strikes / asset[group], 1.0))
    variance, slope = _small_time(heston, x, expiries[group] * live)
    if not variance.min() > 0.0:
        at = variance.argmin()
        raise ApproximationError(
            f"MomentMatching's small-time variance is negative at strike {strikes[at]:g} and "
            f"expiry {expiries[group[at]]:g}; {advice}"
        )
    vols, rho, h = np.sqrt(variance), spot_correlation(model), 1e-5
    (value, delta, error, excess), up, down = (
        expansions.matched_prices(*given, vols * factor, rho, False)
        for factor in (1.0, 1.0 + h, 1.0 - h)
    )
    vega = (up[0] - down[0]) / (2.0 * h)  # in the log of the volatility
    delta -= vega * 0.5 * slope / variance
    longest = min(_SHORT, 0.5 / (heston.kappa + 1e-9), heston.v0 / (heston.sigma**2 + 1e-18))
    if expiries[-1] > longest:
        warn(
            f"MomentMatching for Heston is a small-time expansion, sound here up to {longest:.2g} "
            f"years and not at {expiries[-1]:g}; {advice}"
        )
    elif ((heston.sigma * abs(x) > 2.0 * heston.v0) & (vega > 1e-4 * model.spot)).any():
        warn(f"MomentMatching for Heston is not sound this far from the money; {advice}")
    warn_if_clipped(method, excess)
    return shaped(product.shape, value, error, method, approximate=True, delta=delta / model.spot)


def _has_one_factor(model: HybridAsset, product: object) -> bool:
    return len(model.domestic_drivers) <= 1 and model.foreign_rates.is_deterministic


def _engine(
    models: type[Asset], product: type[P], price: Callable[[Asset, P, MomentMatching], Result]
) -> Engine[Asset, P, MomentMatching]:
    return Engine(
        method=MomentMatching(),
        models=models,
        products=(product,),
        price=price,
        serves=_has_one_factor,
        rank=Rank.APPROXIMATE + 1,
    )


ENGINES = [
    _engine(LognormalHybrid, European, _european),
    _engine(LognormalHybrid, ForwardStart, _forward_start),
    _engine(LognormalCirHybrid, European, _european),
    _engine(LognormalCirHybrid, ForwardStart, _forward_start),
    _engine(HestonCirHybrid, European, _heston),
]
