"""Transforms that are linearised in the bonds' volatilities, with or without Libor markets.

With Heston's volatility and "h1" these are H1-LMM and FX-HLMM1 of Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives", chapters 4 and 5.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.hybrid_transforms import FrozenTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import ForwardVol, rates_speed
from qpricing._laws.frozen_vol import frozen_vol
from qpricing._laws.transforms.gaussian_root import (
    early_efolds,
    schobel_zhu_on,
    window_keys,
    window_panels,
)
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._laws.transforms.libor_bias import omitted_by_freezing
from qpricing._numerics.panels import Panels, lay_panels
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasGaussianVol,
    HasLibors,
    HasSquareRootVariance,
    HybridAsset,
    LinearisableHybrid,
)
from qpricing.models.square_root import SqrtMean, SquareRoot
from qpricing.models.vol.base import VOL_DRIVER


def _black_scholes(
    vol: HasDeterministicVol, expiries: Array, panels: Panels, bonds: ForwardVol
) -> Transform:
    sigma = value_at(vol.deterministic_vol, panels.times)
    variance = panels.integral(bonds.variance + sigma * (sigma + 2.0 * bonds.loads[..., 0]))
    return HestonTransform(NO_VARIANCE, expiries, variance)


def _schobel_zhu(
    model: HybridAsset, vol: HasGaussianVol, expiries: Array, panels: Panels, bonds: ForwardVol
) -> Transform:
    variance = vol.mean_variance(expiries)
    keys = window_keys(expiries, panels.integral(bonds.variance), variance, vol.vol0)
    return schobel_zhu_on(model, keys, expiries, panels, bonds.loads)


def _heston(
    model: HybridAsset,
    process: SquareRoot,
    expiries: Array,
    h1: SqrtMean | None,
    panels: Panels,
    bonds: ForwardVol,
) -> Transform:
    variance = panels.integral(bonds.variance)
    if not model.is_coupled:
        return HestonTransform(process, expiries, variance)
    t = panels.times.reshape(len(expiries), -1)
    loads = (bonds.loads * panels.weights[..., None]).reshape(*t.shape, 3)
    if h1 is None:
        widths = panels.weights.reshape(t.shape)
        return CrossTransform(process, expiries, variance, t, loads, widths=widths)
    means = process.root_mean(t, h1)
    variance += 2.0 * np.einsum("ij,ij->i", loads[..., 0], means)
    if not model.driver_correlation[0, 2:].any():
        return HestonTransform(process, expiries, variance)
    loads[..., 0] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)


def _panels(model: LinearisableHybrid, expiries: Array, h1: SqrtMean | None) -> Panels:
    vol, horizon = model.vol, expiries.max()
    markets = model.domestic_rates, model.foreign_rates
    variances = [rates.libor_variance for rates in markets if isinstance(rates, HasLibors)]
    kappa = None  # of a Riccati solution that the panels must follow
    if isinstance(vol, HasGaussianVol):
        kappa = vol.kappa
    elif isinstance(vol, HasSquareRootVariance):
        variances.append(vol.variance_process)
        if h1 is None or model.driver_correlation[VOL_DRIVER, 2:].any():
            kappa = vol.variance_process.kappa
    early = max((early_efolds(v, horizon) for v in variances if v is not None), default=0.0)
    if kappa is None:
        return lay_panels(0.0, expiries, model.breaks, rates_speed(model) * horizon, early)
    return window_panels(model, kappa, 0.0, expiries, early)


def linearised_transform(
    model: LinearisableHybrid, expiries: Array, maturities: Array, h1: SqrtMean | None
) -> Transform:
    """Return the transform of the forward to each expiry that is paid for at its maturity.

    Under Heston, ``h1`` says which E[sqrt v] replaces sqrt(v); None takes the weighted one.
    """
    vol, panels = model.vol, _panels(model, expiries, h1)
    bonds, own = frozen_vol(model, panels.times, expiries, maturities)
    if isinstance(vol, HasDeterministicVol):
        transform = _black_scholes(vol, expiries, panels, bonds)
    elif isinstance(vol, HasGaussianVol):
        transform = _schobel_zhu(model, vol, expiries, panels, bonds)
    else:
        assert isinstance(vol, HasSquareRootVariance)
        transform = _heston(model, vol.variance_process, expiries, h1, panels, bonds)
    for process, levels in own:
        transform = FrozenTransform(transform, process, panels.lengths, levels)
    return transform


def libor_transform(
    model: LinearisableHybrid, expiries: Array, maturities: Array, h1: SqrtMean | None
) -> Transform:
    """Like ``linearised_transform``, with what freezing the Libors leaves out as a remainder."""
    transform = linearised_transform(model, expiries, maturities, h1)
    transform.omit(omitted_by_freezing(model, expiries, maturities))
    return transform
