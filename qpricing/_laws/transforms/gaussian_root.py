"""Transforms in which the root of the variance is Gaussian: Schobel-Zhu's model, and H2.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives". Both serve any Gaussian rates, for equity and FX alike.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.errors import warn
from qpricing._kernels.transforms.gaussian_root import (
    NODES,
    ChainedRootTransform,
    GaussianRootTransform,
)
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import ForwardVol, forward_vol, panel_breaks, rates_speed
from qpricing._laws.transforms.root_moments import (
    QUIET_SIGMA,
    TOLERATED_FALL,
    early_efolds,
    matched_root,
    may_fall,
)
from qpricing._numerics.gauss import partial_sums
from qpricing._numerics.panels import Panels, lay_panels
from qpricing.models.protocols import (
    BondVolHybrid,
    GaussianHybrid,
    HasGaussianVol,
    HestonHybrid,
    SchobelZhuHybrid,
    variance_pieces,
)
from qpricing.models.square_root_pieces import SquareRootPieces

RICCATI_EFOLDS = 20.0
"""Of the Riccati solution over an expiry, at the largest u that matters."""

# The fields of the kernel's Key and Node; a Node's three loads are those of ForwardVol.
_KEY_FIELDS, _NODE_FIELDS = 6, 7
_LENGTH, _GAUSSIAN, _SPREAD, _MEAN, _TILT, _VARIANCE = range(_KEY_FIELDS)
_REMAINING, _WEIGHT, _LOADS, _DRIFT, _NOISE = 0, 1, slice(2, 5), 5, 6

# The peak of Var sqrt v is bracketed on a geometric grid, and then on three even ones, which
# leave it within about 2e-5 of its time.
_EARLIEST_PEAK = 1e-6  # over the horizon; so short a rise needs no panels of its own
_PEAK_POINTS = 32
_PEAK_ROUNDS = 4
_PEAK_EDGES = np.array([0.75, 0.95, 0.995, 1.0])  # over its time: panels shrink towards a root
# Over a period: E[sqrt v] bends sharply after a break, and the Riccati solution does before one.
_PERIOD_EDGES = 1e-3, 0.01, 0.1, 0.5, 0.85, 0.97
_NEGLIGIBLE_FALL = 1e-9  # in Var sqrt v: too little to move a price, whatever the rise


def window_panels(
    model: BondVolHybrid,
    kappa: float,
    starts: Array | float,
    ends: Array,
    early: float = 0.0,
    kinks: Sequence[float] = (),
) -> Panels:
    """Return panels that resolve the rates, and the Riccati solution of a speed ``kappa``."""
    speed = rates_speed(model) + 2.0 * kappa
    late = RICCATI_EFOLDS + speed * (ends - starts).max()
    return lay_panels(starts, ends, (*panel_breaks(model, ends), *kinks), late, early)


def bonds_on(
    model: GaussianHybrid, panels: Panels, expiries: Array, maturities: Array | None
) -> ForwardVol:
    """Return the Gaussian rates' covariances at the nodes."""
    due = None if maturities is None else maturities[:, None, None]
    return forward_vol(model, panels.times, expiries[:, None, None], due)


def window_keys(
    length: Array,
    gaussian: Floats,
    variance: Floats,
    mean: Floats,
    spread: Floats = 0.0,
    tilt: Floats = 0.0,
) -> Array:
    """Return the ``keys`` of a GaussianRootTransform, one for each window of a return.

    Parameters
    ----------
    length
        Of the window.
    gaussian, variance
        The variance that rates add, and about the mean of the asset's own.
    mean, tilt
        Under the transform's weight, the root's mean at the window's start is mean + z tilt.
    spread
        (1 - exp(-speed start)) / speed, for the variance's speed of reversion before the window.
    """
    keys = np.empty((_KEY_FIELDS, len(length)))
    keys[_LENGTH] = length
    keys[_GAUSSIAN] = gaussian
    keys[_SPREAD] = spread
    keys[_MEAN] = mean
    keys[_TILT] = tilt
    keys[_VARIANCE] = variance + abs(keys[_GAUSSIAN])
    return keys.T.copy()


def _nodes(panels: Panels, ends: Array, loads: Array, drift: Floats, noise: Floats) -> Array:
    """Return the ``nodes`` of a GaussianRootTransform, which run back from each window's end."""
    nodes = np.empty((*panels.times.shape, _NODE_FIELDS))
    in_time_order = nodes[:, ::-1, ::-1]
    in_time_order[..., _REMAINING] = ends[:, None, None] - panels.times
    in_time_order[..., _WEIGHT] = panels.weights
    in_time_order[..., _LOADS] = loads
    in_time_order[..., _DRIFT] = drift
    in_time_order[..., _NOISE] = noise
    return nodes.reshape(len(ends), -1, _NODE_FIELDS)


def independent_schobel_zhu(vol: HasGaussianVol, keys: Array) -> Transform:
    """Return the transform over some windows, where rates add no more than a variance."""
    return GaussianRootTransform(vol.squared_process, vol.kappa, vol.kappa * vol.theta, keys)


def schobel_zhu_on(
    vol: HasGaussianVol, coupled: bool, keys: Array, ends: Array, panels: Panels, loads: Array
) -> Transform:
    """Return the transform over some windows, given the rates' loads at their panels' nodes."""
    if not coupled:
        return independent_schobel_zhu(vol, keys)
    inflow = vol.kappa * vol.theta
    nodes = _nodes(panels, ends, loads, inflow, vol.sigma)
    return GaussianRootTransform(
        vol.squared_process, vol.kappa, inflow, keys, nodes, partial_sums(NODES)
    )


def schobel_zhu_from_today(
    vol: HasGaussianVol, coupled: bool, expiries: Array, panels: Panels, bonds: ForwardVol
) -> Transform:
    """Return the transform at each expiry, given the rates' covariances at the nodes."""
    gaussian = panels.integral(bonds.variance)
    keys = window_keys(expiries, gaussian, vol.mean_variance(expiries), vol.vol0)
    return schobel_zhu_on(vol, coupled, keys, expiries, panels, bonds.loads)


def schobel_zhu_transform(
    model: SchobelZhuHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return the exact transform (Lemma 1.3.1)."""
    vol = model.vol
    if model.has_deterministic_rates:
        keys = window_keys(expiries, 0.0, vol.mean_variance(expiries), vol.vol0)
        return independent_schobel_zhu(vol, keys)
    panels = window_panels(model, vol.kappa, 0.0, expiries)
    bonds = bonds_on(model, panels, expiries, maturities)
    return schobel_zhu_from_today(vol, model.is_coupled, expiries, panels, bonds)


def _edges_before_peak(process: SquareRootPieces, start: float, end: float) -> list[float]:
    """Return times that close in on a period's peak of Var sqrt v, where H2's noise ends."""
    t = start + np.geomspace(_EARLIEST_PEAK * (end - start), end - start, _PEAK_POINTS)
    for _ in range(_PEAK_ROUNDS):
        first_fall = int(np.argmax(matched_root(process, t).variance_rate < 0.0))
        if not first_fall:
            return []
        t = np.linspace(t[first_fall - 1], t[first_fall], _PEAK_POINTS)
    return (start + (t[0] - start) * _PEAK_EDGES).tolist()


def _h2_edges(process: SquareRootPieces, horizon: float) -> list[float]:
    """Return the times at which H2's panels must stop, besides the breaks."""
    periods = process.periods(horizon)
    edges = []
    if may_fall(process) and horizon:
        edges += [t for _, start, end in periods for t in _edges_before_peak(process, start, end)]
    if not process.is_constant(horizon):
        edges += [start + (end - start) * x for _, start, end in periods for x in _PERIOD_EDGES]
    return edges


def h2_transform(
    model: HestonHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return the transform of Lemma 2.4.2."""
    horizon = expiries.max()
    process = variance_pieces(model.vol).until(horizon)
    early = early_efolds(process.pieces[0], horizon)
    kinks = _h2_edges(process, horizon)
    panels = window_panels(model, process.fastest_reversion, 0.0, expiries, early, kinks)
    bonds = bonds_on(model, panels, expiries, maturities)

    drift, variance_rate = matched_root(process, panels.times)
    rising = np.maximum(variance_rate, 0.0)
    if kinks and max(piece.sigma for piece in process.pieces) > QUIET_SIGMA:
        fall = panels.integral(rising - variance_rate)
        if (fall > TOLERATED_FALL * panels.integral(rising) + _NEGLIGIBLE_FALL).any():
            cause = "v0 is above theta" if process.is_constant() else "the parameters change"
            warn(
                "approximation='h2' cannot follow a variance of sqrt(v) that falls, as it does "
                f"here because {cause}; 'weighted' is more accurate"
            )

    gaussian = panels.integral(bonds.variance)
    nodes = _nodes(panels, expiries, bonds.loads, drift, np.sqrt(rising))
    if process.breaks:
        return ChainedRootTransform(process, expiries, gaussian, nodes, partial_sums(NODES))
    variance = panels.integral(process.mean(panels.times))
    keys = window_keys(expiries, gaussian, variance, process.v0**0.5)
    return GaussianRootTransform(process.pieces[0], 0.0, 0.0, keys, nodes, partial_sums(NODES))
