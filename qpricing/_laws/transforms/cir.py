"""Transforms of Black-Scholes and Heston assets with a CIR rate.

"h1" is that of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity
Financial Derivatives", appendix 2.A.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.cir import CirTransform, LinearTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.cir_hybrid import rate_rule, spot_correlation
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._laws.transforms.root_pde import AffineTerms, RootEquation, RootTerms
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasSquareRootVariance,
    HestonCirHybrid,
    LognormalCirHybrid,
    variance_pieces,
)
from qpricing.models.square_root import SqrtMean, SquareRoot
from qpricing.models.square_root_pieces import SquareRootPieces
from qpricing.models.vol.base import FIRST_RATE_DRIVER, VOL_DRIVER

AffineCirHybrid: TypeAlias = LognormalCirHybrid | HestonCirHybrid

_HESTON_NODES = 20  # in a panel of time; fewer than for a rate alone, as each has two factors
_KAPPA_SHARE = 0.5  # the root of a variance that decays like exp(-kappa t) does so half as fast


class CirArguments(NamedTuple):
    """The arguments of a CirTransform, on which the kernels for a correlated rate build.

    Attributes
    ----------
    variance, gaussian
        The asset's: Heston's parameters, or its total variance at each expiry if it is lognormal.
    rate, log_bonds
        The rate without any shift, and its log discount factors.
    rho_spot, rho_vol
        Its correlations with the asset and with the variance.
    """

    variance: SquareRootPieces | tuple[float, ...]
    expiries: Array
    gaussian: Array | None
    rate: SquareRoot
    log_bonds: Array
    rho_spot: float
    rho_vol: float


def cir_arguments(model: AffineCirHybrid, expiries: Array) -> CirArguments:
    """Return the model as its kernels take it."""
    rates, vol = model.domestic_rates, model.vol
    variance = variance_pieces(vol) if isinstance(vol, HasSquareRootVariance) else NO_VARIANCE
    gaussian = vol.mean_variance(expiries) if isinstance(vol, HasDeterministicVol) else None
    log_bonds = rates.unshifted_log_discount(expiries)
    rho_spot = rho_vol = 0.0
    if model.is_coupled:
        rho_spot = spot_correlation(model)
        rho_vol = float(model.driver_correlation[VOL_DRIVER, FIRST_RATE_DRIVER])
    return CirArguments(variance, expiries, gaussian, rates.process, log_bonds, rho_spot, rho_vol)


def affine_transform(model: AffineCirHybrid, expiries: Array) -> Transform:
    """Return the exact transform with an independent rate."""
    return CirTransform(*cir_arguments(model, expiries))


def _rule(model: AffineCirHybrid, expiries: Array) -> tuple[Array, Array, Array]:
    """Return quadrature times, their weights, and those times any deterministic volatility."""
    rates, vol = model.domestic_rates, model.vol
    if isinstance(vol, HasSquareRootVariance):
        speed = _KAPPA_SHARE * variance_pieces(vol).fastest_reversion
        t, weights = rate_rule(rates, expiries, vol.breaks, speed, _HESTON_NODES)
        return t, weights, weights
    t, weights = rate_rule(rates, expiries, vol.breaks)
    return t, weights, weights * value_at(vol.deterministic_vol, t)


def h1_transform(model: AffineCirHybrid, expiries: Array, sqrt_mean: SqrtMean) -> Transform:
    """Return H1 (Lemma 2.A.2): sqrt(r) and sqrt(v) are replaced by their means in covariances."""
    t, _, weights = _rule(model, expiries)
    weights = weights * model.domestic_rates.process.root_mean(t, sqrt_mean)
    if isinstance(model.vol, HasSquareRootVariance):
        weights *= variance_pieces(model.vol).root_mean(t, sqrt_mean)
    return LinearTransform(cir_arguments(model, expiries), t, weights)


def weighted_transform(model: AffineCirHybrid, expiries: Array) -> Transform:
    """Return the transform with those means taken under its own weight."""
    t, widths, weights = _rule(model, expiries)
    return LinearTransform(cir_arguments(model, expiries), t, weights, widths)


def lognormal_equation(model: LognormalCirHybrid, expiry: float) -> RootEquation:
    """Return the PDE in the rate that the exact transform of a Black-Scholes asset solves."""
    rates, sigma = model.domestic_rates, model.vol.deterministic_vol
    end = np.array(expiry)
    variance = integral_of(sigma, end, 2.0)
    log_bond = rates.unshifted_log_discount(end)
    load = spot_correlation(model) * rates.process.sigma

    def affine(process: SquareRoot, z: ComplexArray) -> AffineTerms:
        constant = (z - 1.0) * (0.5 * variance * z + log_bond)
        return AffineTerms(constant=constant, rate=z - 1.0, pull=0.0)

    def rooted(process: SquareRoot, t: Array, z: ComplexArray) -> RootTerms:
        return RootTerms(rate=0.0, pull=load * value_at(sigma, t[:, None]) * z)

    return RootEquation(
        SquareRootPieces((rates.process,)), expiry, affine, rooted, model.vol.breaks
    )
