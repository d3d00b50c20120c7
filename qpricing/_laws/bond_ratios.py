"""The variances of forward bond prices, and of the bank account's growth, in Gaussian models."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups, in_blocks
from qpricing._numerics.panels import lay_panels
from qpricing.models.protocols import HasGaussianFactors, HasGaussianRates, HasLognormalBonds
from qpricing.models.rates.gaussian import FEW_FACTORS

_NODES_EACH = 256  # about the most nodes that a period's integral has, for each driver


def log_ratio_variance(
    model: HasLognormalBonds, expiries: Array, starts: Array, ends: Array
) -> Array:
    """Return each Var log(P(expiry, end) / P(expiry, start))."""
    if starts is expiries or np.array_equal(starts, expiries):
        return model.log_bond_variance(expiries, ends)
    if isinstance(model, HasGaussianFactors) and len(model.factor_vols) <= FEW_FACTORS:
        gap = model.bond_exposures(ends - expiries) - model.bond_exposures(starts - expiries)
        return np.maximum(
            np.einsum("it,tij,jt->t", gap, model.state_covariance(expiries), gap), 0.0
        )
    variance = np.empty(len(expiries))
    for chosen in groups(expiries):
        times, index = np.unique([starts[chosen], ends[chosen]], return_inverse=True)
        loads = model.bond_loads(expiries[chosen[0]], times)[:, index.reshape(2, -1)]
        variance[chosen] = ((loads[:, 1] - loads[:, 0]) ** 2).sum(axis=0)
    return variance


def log_growth_variance(model: HasGaussianRates, starts: Array, ends: Array) -> Array:
    """Return each variance of the short rate's integral from a start to an end.

    It is that of log P(start, end), and then of that bond's return until it matures.
    """

    def within(starts: Array, ends: Array) -> Array:
        efolds = 2.0 * model.bond_vol_speed * float((ends - starts).max())
        panels = lay_panels(starts, ends, model.breaks, efolds)
        vols = model.bond_vols(panels.times, ends[:, None, None])
        return panels.integral((vols @ model.driver_correlation * vols).sum(axis=-1))

    numbers = _NODES_EACH * (len(model.driver_correlation) + len(model.breaks) + 1)
    return model.log_bond_variance(starts, ends) + in_blocks(within, numbers, starts, ends)
