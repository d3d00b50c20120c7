"""Transforms that are linearised in the bonds' volatilities, with or without Libor markets.

With Heston's volatility and "h1" these are H1-LMM and FX-HLMM1 of Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives", chapters 4 and 5.
"""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.frozen_libors import FrozenTransform
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import ForwardVol, panel_breaks, rates_speed, variance_rate
from qpricing._laws.frozen_vol import frozen_vol
from qpricing._laws.transforms.gaussian_root import schobel_zhu_from_today, window_panels
from qpricing._laws.transforms.heston import normal_transform, vol_is_coupled, with_cross_terms
from qpricing._laws.transforms.libor_bias import omitted_by_freezing
from qpricing._laws.transforms.root_moments import early_efolds
from qpricing._numerics.panels import Panels, lay_panels
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasGaussianVol,
    HasLibors,
    HasSquareRootVariance,
    HybridAsset,
    LinearisableHybrid,
    variance_pieces,
)
from qpricing.models.square_root import SqrtMean
from qpricing.models.square_root_pieces import SquareRootPieces


def _black_scholes(
    vol: HasDeterministicVol, expiries: Array, panels: Panels, bonds: ForwardVol
) -> Transform:
    sigma = value_at(vol.deterministic_vol, panels.times)
    return normal_transform(expiries, panels.integral(variance_rate(bonds, sigma)))


def _heston(
    model: HybridAsset,
    process: SquareRootPieces,
    expiries: Array,
    h1: SqrtMean | None,
    panels: Panels,
    bonds: ForwardVol,
) -> Transform:
    variance = panels.integral(bonds.variance)
    if not model.is_coupled:
        return HestonTransform(process, expiries, variance)
    t = panels.times.reshape(len(expiries), -1)
    weights = panels.weights.reshape(t.shape)
    loads = bonds.loads.reshape(*t.shape, -1) * weights[..., None]
    return with_cross_terms(model, process, expiries, variance, t, weights, loads, h1)


def _panels(model: LinearisableHybrid, expiries: Array, h1: SqrtMean | None) -> Panels:
    """Return panels that resolve the rates, each E[sqrt V], and any Riccati solution in use."""
    vol = model.vol
    horizon = expiries.max()
    markets = model.domestic_rates, model.foreign_rates
    variances = [rates.libor_variance for rates in markets if isinstance(rates, HasLibors)]
    kappa = None  # of a Riccati solution that the panels must follow
    if isinstance(vol, HasGaussianVol):
        kappa = vol.kappa
    elif isinstance(vol, HasSquareRootVariance):
        process = variance_pieces(vol)
        variances.append(process.pieces[0])
        if h1 is None or vol_is_coupled(model):
            kappa = process.fastest_reversion
    early = max((early_efolds(v, horizon) for v in variances if v is not None), default=0.0)
    if kappa is None:
        breaks = panel_breaks(model, expiries)
        return lay_panels(0.0, expiries, breaks, rates_speed(model) * horizon, early)
    return window_panels(model, kappa, 0.0, expiries, early)


def linearised_transform(
    model: LinearisableHybrid, expiries: Array, maturities: Array, h1: SqrtMean | None
) -> Transform:
    """Return the transform of the forward to each expiry that is paid for at its maturity.

    Under Heston, ``h1`` says which E[sqrt v] replaces sqrt(v); None takes the weighted one.
    """
    vol = model.vol
    panels = _panels(model, expiries, h1)
    bonds, own_variances = frozen_vol(model, panels.times, expiries, maturities)
    if isinstance(vol, HasDeterministicVol):
        transform = _black_scholes(vol, expiries, panels, bonds)
    elif isinstance(vol, HasGaussianVol):
        transform = schobel_zhu_from_today(vol, model.is_coupled, expiries, panels, bonds)
    else:
        assert isinstance(vol, HasSquareRootVariance)
        transform = _heston(model, variance_pieces(vol), expiries, h1, panels, bonds)
    for process, levels in own_variances:
        transform = FrozenTransform(transform, process, panels.lengths, levels)
    return transform


def libor_transform(
    model: LinearisableHybrid, expiries: Array, maturities: Array, h1: SqrtMean | None
) -> Transform:
    """Like ``linearised_transform``, with what freezing the Libors leaves out as a remainder."""
    transform = linearised_transform(model, expiries, maturities, h1)
    transform.omit(omitted_by_freezing(model, expiries, maturities))
    return transform
