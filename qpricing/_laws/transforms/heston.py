"""Transforms of Heston and Black-Scholes assets with Gaussian or deterministic rates.

One transform serves H1-HW, AH-Gn++ and FX-HHW1 (Grzelak, "Equity and Foreign Exchange Hybrid
Models for Pricing Long-Maturity Financial Derivatives", chapters 2, 3 and 5): they differ only
in the covariances of ``forward_vol``.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import (
    SPOT_LOAD,
    black_variance,
    forward_vol,
    panel_breaks,
    rates_speed,
)
from qpricing._numerics.time_rules import time_rule
from qpricing.models.protocols import HestonHybrid, HybridAsset, LognormalHybrid, variance_pieces
from qpricing.models.square_root import SqrtMean
from qpricing.models.square_root_pieces import SquareRootPieces
from qpricing.models.vol.base import RATE_DRIVERS, VOL_DRIVER

NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
"""Heston parameters that leave only the other parts of a transform."""

# Gauss nodes in a panel of time.
_H1_NODES = 24
_WEIGHTED_NODES = 20  # fewer, as each costs a weighted mean at every u

_EARLY_SHARE = 0.1  # of kappa, to grade the panels for; in sqrt(t), nodes already crowd at 0


def normal_transform(expiries: Array, variances: Array) -> Transform:
    """Return z (z - 1) variance / 2: the transform of a normal log-forward at each expiry."""
    return HestonTransform(NO_VARIANCE, expiries, variances)


def lognormal_transform(model: LognormalHybrid, expiries: Array) -> Transform:
    """Return the exact transform of Black-Scholes with Gaussian rates."""
    return normal_transform(expiries, black_variance(model, model.vol.deterministic_vol, expiries))


def affine_transform(model: HestonHybrid, expiries: Array) -> Transform:
    """Return the exact transform with independent rates, which only add a normal variable."""
    process = variance_pieces(model.vol)
    if model.has_deterministic_rates:
        return HestonTransform(process, expiries)
    return HestonTransform(process, expiries, black_variance(model, 0.0, expiries))


def h1_transform(model: HestonHybrid, expiries: Array, sqrt_mean: SqrtMean) -> Transform:
    """Return H1 (Lemma 2.3.7): sqrt(v) is replaced by its mean in the covariances with rates."""
    return _coupled_transform(model, expiries, _H1_NODES, sqrt_mean)


def weighted_transform(model: HestonHybrid, expiries: Array) -> Transform:
    """Return the transform whose logarithm is exact to first order in the rate correlations."""
    return _coupled_transform(model, expiries, _WEIGHTED_NODES, None)


def _coupled_transform(
    model: HestonHybrid, expiries: Array, nodes: int, h1: SqrtMean | None
) -> Transform:
    process = variance_pieces(model.vol)
    t, weights = time_rule(
        expiries,
        nodes,
        breaks=panel_breaks(model, expiries),
        early=_EARLY_SHARE * process.fastest_reversion,
        late=rates_speed(model),
        rooted=True,
    )
    bonds = forward_vol(model, t, expiries[:, None])
    variance = np.einsum("ij,ij->i", bonds.variance, weights)
    return with_cross_terms(model, process, expiries, variance, t, weights, bonds.loads, h1)


def vol_is_coupled(model: HybridAsset) -> bool:
    """Tell whether the volatility's own driver is correlated with any rate."""
    return bool(model.driver_correlation[VOL_DRIVER, RATE_DRIVERS].any())


def with_cross_terms(
    model: HybridAsset,
    process: SquareRootPieces,
    expiries: Array,
    variance: Array,
    t: Array,
    weights: Array,
    loads: Array,
    h1: SqrtMean | None,
) -> Transform:
    """Return Heston's transform, with the bonds' total variance and their covariances with it.

    Those add the integral over time of E[sqrt v] (z (z - 1) spot + sigma D (z vol - numeraire)),
    where D is Heston's coefficient of v and the rest are the ``loads`` of ``ForwardVol``, given at
    the nodes t of a rule (expiry, node). ``h1`` says which plain mean E is; with None it is the
    mean under the transform's own weight.
    """
    loads = loads * weights[..., None]
    if h1 is None:
        return CrossTransform(process, expiries, variance, t, loads, widths=weights)
    # With a plain mean, the term in z (z - 1) is one more variance.
    means = process.root_mean(t, h1)
    variance = variance + 2.0 * np.einsum("ij,ij->i", loads[..., SPOT_LOAD], means)
    if not vol_is_coupled(model):
        return HestonTransform(process, expiries, variance)
    loads[..., SPOT_LOAD] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)
