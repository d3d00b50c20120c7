"""What Libor markets add to the volatility of a hybrid's forward, once their rates are frozen.

A bond's volatility is then deterministic, as in a Gaussian model, but for the factor sqrt(V).
Its own variance stays linear in V; in covariances with anything else sqrt(V) is replaced by its
mean. These are (4.22), (4.27) and (5.47) of Grzelak, "Equity and Foreign Exchange Hybrid Models
for Pricing Long-Maturity Financial Derivatives".
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing.models.assets.forward_vol import ForwardVol
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.rates.gaussian import GaussianModel
from qpricing.models.rates.libor import LiborMarket
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER


class OwnVariance(NamedTuple):
    """A bond's variance is ``levels``, one for each expiry and panel, times ``process``."""

    process: SquareRoot
    levels: Array


def has_libors(model: Any) -> bool:
    """Tell whether a hybrid has a Libor market, and otherwise only Gaussian rates."""
    return (
        isinstance(model, Hybrid)
        and model._gaussian_rates is None
        and isinstance(model._domestic, GaussianModel | LiborMarket)
        and isinstance(model._foreign, GaussianModel | LiborMarket)
    )


def frozen_vol(
    model: Any, t: Array, expiries: Array, maturities: Array
) -> tuple[ForwardVol, list[OwnVariance]]:
    """Return the covariances at times (expiry, panel, node), and the variances left out of them.

    No panel may straddle a tenor date.
    """
    sides = (
        (model._domestic, model._domestic_drivers, maturities, 1.0),
        (model._foreign, model._foreign_drivers, expiries, -1.0),
    )
    variance, loads = np.zeros(t.shape), np.zeros((*t.shape, 3))
    own, seen = [], None
    for rates, drivers, ends, sign in sides:
        if not drivers:
            continue
        libor, part = isinstance(rates, LiborMarket), slice(drivers.start, drivers.stop)
        vol = sign * rates._bond_vol(t[..., :1] if libor else t, ends[:, None, None])
        level, mean = (_times(vol, rates._correlation) * vol).sum(axis=-1), 1.0
        if libor and rates.variance is not None:
            own.append(OwnVariance(rates.variance._process, np.maximum(level[..., 0], 0.0)))
            mean = rates.variance._process.root_mean(t)
        else:
            variance += level
        ties = model._correlation[part, (SPOT_DRIVER, VOL_DRIVER, VOL_DRIVER)] * (1, 1, sign > 0)
        loads += _times(vol, ties) * np.asarray(mean)[..., None]
        if seen is not None:
            across = _times(seen[0], model._correlation[seen[1], part]) * vol
            variance += 2.0 * across.sum(axis=-1) * seen[2] * mean
        seen = vol, part, mean
    return ForwardVol(variance, loads), own


def _times(vectors: Array, matrix: Array) -> Array:
    """Multiply the last axis by a matrix, in one call to BLAS."""
    return vectors.reshape(-1, len(matrix)).dot(matrix).reshape(*vectors.shape[:-1], -1)
