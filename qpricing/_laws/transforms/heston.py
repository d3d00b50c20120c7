"""Transforms of Heston and Black-Scholes assets with Gaussian or deterministic rates.

One transform serves H1-HW, AH-Gn++ and FX-HHW1 (Grzelak, "Equity and Foreign Exchange Hybrid
Models for Pricing Long-Maturity Financial Derivatives", chapters 2, 3 and 5): they differ only
in the covariances of ``forward_vol``.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import (
    SPOT_LOAD,
    black_variance,
    forward_vol,
    panel_breaks,
    rates_speed,
)
from qpricing._numerics.floors import TINY
from qpricing._numerics.time_rules import time_rule
from qpricing.models.protocols import HestonHybrid, HybridAsset, LognormalHybrid, variance_pieces
from qpricing.models.square_root import SqrtMean
from qpricing.models.square_root_pieces import SquareRootPieces
from qpricing.models.vol.base import RATE_DRIVERS, VOL_DRIVER

NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
"""Heston parameters that leave only the other parts of a transform."""

_H1_NODES = 24  # Gauss nodes in a panel of time

# Those of a weighted mean are dear. Their number is fitted, so that for 99% of random models with
# rate vols up to 2% the rule misses by less than a third of the tolerance. Where rates move more,
# its miss grows in step with them, but the bias with their square.
_EVEN_COUNTS = np.arange(4, 50, 2)
_FEWEST_MISS = 1.4e-5  # of the first count, for each year to expiry
_ROUNDED_UP = 0.6  # of a pair of nodes
_NODES_PER_EFOLD = 0.42  # by which that miss must fall, and for each one of the steepness
_LAYER_WEIGHT = 2.5  # in the steepness, of the expiry over the time in which v forgets its start
_ROOT_ACCURACY = 0.3  # of the weighted mean, over the tolerance; the term moves a price by 0.1
_FAINT_VARIANCE = 1e-3

_EARLY_SHARE = 0.1  # of kappa, to grade the panels for; in sqrt(t), nodes already crowd at 0


def normal_transform(expiries: Array, variances: Array) -> Transform:
    """Return z (z - 1) variance / 2: the transform of a normal log-forward at each expiry."""
    return HestonTransform(NO_VARIANCE, expiries, variances)


def lognormal_transform(model: LognormalHybrid, expiries: Array) -> Transform:
    """Return the exact transform of Black-Scholes with Gaussian rates."""
    return normal_transform(expiries, black_variance(model, model.vol.deterministic_vol, expiries))


def affine_transform(model: HestonHybrid, expiries: Array) -> Transform:
    """Return the exact transform with independent rates, which only add a normal variable."""
    return HestonTransform(variance_pieces(model.vol), expiries, rates_variance(model, expiries))


def rates_variance(model: HestonHybrid, expiries: Array) -> Array | None:
    """Return that variable's variance, or None if rates are deterministic."""
    return None if model.has_deterministic_rates else black_variance(model, 0.0, expiries)


def h1_transform(model: HestonHybrid, expiries: Array, sqrt_mean: SqrtMean) -> Transform:
    """Return H1 (Lemma 2.3.7): sqrt(v) is replaced by its mean in the covariances with rates."""
    t, weights = coupled_rule(model, expiries, _H1_NODES)
    variance, loads = bond_terms(model, expiries, t, weights)
    process = variance_pieces(model.vol)
    return with_cross_terms(model, process, expiries, variance, t, weights, loads, sqrt_mean)


def weighted_transform(model: HestonHybrid, expiries: Array, tol: float) -> Transform:
    """Return the transform whose logarithm is exact to first order in the rate correlations."""
    t, weights = coupled_rule(model, expiries, weighted_nodes(model, expiries, tol))
    variance, loads = bond_terms(model, expiries, t, weights)
    process, accuracy = variance_pieces(model.vol), _ROOT_ACCURACY * tol
    return CrossTransform(process, expiries, variance, t, loads, None, weights, accuracy)


def weighted_nodes(model: HestonHybrid, expiries: Array, tol: float) -> Indices:
    """Return for each expiry the even number of nodes that prices within a tolerance."""
    speed = rates_speed(model) + max([
        kappa * math.sqrt(max(v0 / (theta + _FAINT_VARIANCE), 1.0))
        + _LAYER_WEIGHT * sigma**2 / max(math.sqrt(v0 * theta), _FAINT_VARIANCE)
        for v0, kappa, theta, sigma, _ in variance_pieces(model.vol).pieces
    ])  # fmt: skip
    efolds = np.log(expiries * (_FEWEST_MISS / tol) + TINY)
    pairs = (0.5 * _NODES_PER_EFOLD) * efolds * np.log(2.0 + speed * expiries)
    return _EVEN_COUNTS.take((pairs + _ROUNDED_UP).astype(np.intp), mode="clip")


def coupled_rule(model: HestonHybrid, expiries: Array, nodes: int | Indices) -> tuple[Array, Array]:
    """Return times and weights, (expiry, node), for the covariances of sqrt(v) with the bonds."""
    return time_rule(
        expiries,
        nodes,
        breaks=panel_breaks(model, expiries),
        early=_EARLY_SHARE * variance_pieces(model.vol).fastest_reversion,
        late=rates_speed(model),
        rooted=True,
    )


def bond_terms(
    model: HestonHybrid, expiries: Array, t: Array, weights: Array
) -> tuple[Array, Array]:
    """Return by a rule the bonds' total variance, and their loads times its weights."""
    bonds = forward_vol(model, t, expiries[:, None])
    return np.add.reduce(bonds.variance * weights, axis=1), bonds.loads * weights[..., None]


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
    the nodes t of a rule (expiry, node) and times its weights. ``h1`` says which plain mean E is;
    with None it is the mean under the transform's own weight.
    """
    if h1 is None:
        return CrossTransform(process, expiries, variance, t, loads, widths=weights)
    # With a plain mean, the term in z (z - 1) is one more variance.
    means = process.root_mean(t, h1)
    variance = variance + 2.0 * np.einsum("ij,ij->i", loads[..., SPOT_LOAD], means)
    if not vol_is_coupled(model):
        return HestonTransform(process, expiries, variance)
    loads[..., SPOT_LOAD] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)
