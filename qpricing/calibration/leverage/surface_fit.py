"""From quotes to a leveraged part: the local volatility's fit, then its projection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._numerics.scheme import Key
from qpricing.calibration.leverage.dupire import Shape
from qpricing.calibration.leverage.local_fit import LocalFit
from qpricing.calibration.leverage.projection import Target, project
from qpricing.calibration.leverage.rate_share import variance_shape
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.table import log_levels, slice_edges
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.leveraged import Leveraged


class Solution(NamedTuple):
    """A fitted part.

    Attributes
    ----------
    steps
        That the search for the local volatility took.
    """

    vol: Leveraged
    steps: int


def solve(
    model: Hybrid, base: BlackScholes | Heston, smiles: Smiles, is_clean: bool, key: Key
) -> Solution:
    """Return the part on a base that fits some quotes; ``is_clean`` if they hold no arbitrage."""
    assert isinstance(model, GaussianHybrid)
    edges = slice_edges(model, smiles)
    middles = 0.5 * (edges[1:] + edges[:-1])
    log_forwards = np.log(model.forward_price(middles))
    levels = log_levels(smiles, middles, log_forwards)
    logs = levels - log_forwards[:, None]

    local = LocalFit(smiles, edges, Shape(variance_shape(model, smiles, edges)), is_clean)
    projection = project(model, base, Target(edges, levels, logs, local.variances(logs)), key)
    return Solution(projection.vol, local.steps)
