"""Transforms that are linearised in the bonds' volatilities, with or without Libor markets.

With Heston's volatility and "h1" these are H1-LMM and FX-HLMM1 of Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives", chapters 4 and 5.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.hybrid_transforms import FrozenTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import ForwardVol, rates_speed
from qpricing._laws.frozen_vol import frozen_vol, has_libors
from qpricing._laws.transforms.gaussian_root import (
    early_efolds,
    rough_variance,
    schobel_zhu_on,
    window_keys,
    window_panels,
)
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._laws.transforms.libor_bias import omitted_by_freezing
from qpricing._numerics.panels import Panels, lay_panels
from qpricing.methods.fourier.base import FourierMethod
from qpricing.models.piecewise import value_at
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.schobel_zhu import SchobelZhu


def _black_scholes(
    model: Any, expiries: Array, method: FourierMethod, panels: Panels, bonds: ForwardVol
) -> Transform:
    sigma = value_at(model.vol.sigma, panels.times)
    variance = panels.integral(bonds.variance + sigma * (sigma + 2.0 * bonds.loads[..., 0]))
    return HestonTransform(NO_VARIANCE, expiries, variance)


def _schobel_zhu(
    model: Any, expiries: Array, method: FourierMethod, panels: Panels, bonds: ForwardVol
) -> Transform:
    variance = rough_variance(model.vol, expiries, expiries)
    keys = window_keys(expiries, panels.integral(bonds.variance), variance, model.vol.vol0)
    return schobel_zhu_on(model, keys, expiries, panels, bonds.loads)


def _heston(
    model: Any, expiries: Array, method: FourierMethod, panels: Panels, bonds: ForwardVol
) -> Transform:
    process, variance = model.vol.process, panels.integral(bonds.variance)
    if not model.is_coupled:
        return HestonTransform(process, expiries, variance)
    t = panels.times.reshape(len(expiries), -1)
    loads = (bonds.loads * panels.weights[..., None]).reshape(*t.shape, 3)
    if method.approximation == "weighted":
        widths = panels.weights.reshape(t.shape)
        return CrossTransform(process, expiries, variance, t, loads, widths=widths)
    means = process.root_mean(t, method.sqrt_mean)
    variance += 2.0 * np.einsum("ij,ij->i", loads[..., 0], means)
    if not model.driver_correlation[0, 2:].any():
        return HestonTransform(process, expiries, variance)
    loads[..., 0] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)


_BUILDERS = {BlackScholes: _black_scholes, Heston: _heston, SchobelZhu: _schobel_zhu}


def _panels(model: Any, expiries: Array, method: FourierMethod) -> Panels:
    horizon = expiries.max()
    parts = (
        model.vol,
        *(getattr(x, "variance", None) for x in (model.domestic_rates, model.foreign_rates)),
    )
    roots = [early_efolds(x.process, horizon) for x in parts if isinstance(x, Heston)]
    early = max(roots, default=0.0)
    plain = method.approximation == "h1" and not model.driver_correlation[0, 2:].any()
    if isinstance(model.vol, BlackScholes) or (plain and isinstance(model.vol, Heston)):
        return lay_panels(0.0, expiries, model.breaks, rates_speed(model) * horizon, early)
    return window_panels(model, 0.0, expiries, early)


def linearised_transform(
    model: Any, expiries: Array, method: FourierMethod, maturities: Array | None = None
) -> Transform:
    """Return the transform of the forward to each expiry that is paid for at its maturity."""
    panels = _panels(model, expiries, method)
    due = expiries if maturities is None else maturities
    bonds, own = frozen_vol(model, panels.times, expiries, due)
    transform = _BUILDERS[type(model.vol)](model, expiries, method, panels, bonds)
    for process, levels in own:
        transform = FrozenTransform(transform, process, panels.lengths, levels)
    return transform


def libor_transform(
    model: Any, expiries: Array, method: FourierMethod, maturities: Array | None = None
) -> Transform:
    """Like ``linearised_transform``, with what freezing the Libors leaves out as a remainder."""
    due = expiries if maturities is None else maturities
    transform = linearised_transform(model, expiries, method, due)
    transform.omit(omitted_by_freezing(model, expiries, due))
    return transform


def is_libor_hybrid(model: Any, product: Any = None) -> bool:
    """Tell whether a model has a Libor market and a volatility with a transform."""
    return has_libors(model) and type(model.vol) in _BUILDERS


def is_heston_libor(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston's with a Libor market."""
    return has_libors(model) and isinstance(model.vol, Heston)


def is_other_libor(model: Any, product: Any = None) -> bool:
    """Tell whether a model has a Libor market and a volatility whose root needs no expansion."""
    return is_libor_hybrid(model) and not isinstance(model.vol, Heston)
