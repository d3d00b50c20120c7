"""The leverage that gives a model the calls of a local volatility, found forwards in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import frozen
from qpricing._core.stopping import checkpoint
from qpricing._numerics.scheme import Key
from qpricing.calibration.leverage.laws import GridLaw, Law, ParticleLaw
from qpricing.calibration.leverage.marginal import Conditional
from qpricing.methods.pde.backward.asset_equation import further_axes
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import LeveragedHybrid
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.leveraged import LARGEST_LEVERAGE, Leveraged

_LEAST_SHARE = 0.005  # of the local variance, that is left to the leverage whatever the rates give
_MOST_LEAD = 1.0  # of the last change in the conditional means, by which they are extrapolated
_WIDEST = 7.0  # the most by which the log of v's conditional mean may differ from its whole mean's


class Target(NamedTuple):
    """A local volatility on a leverage's table.

    Attributes
    ----------
    edges
        Of the slices of time.
    log_levels
        Of the spot.
    logs, variances
        The log of each level's moneyness in each slice, and the local variance there.
    """

    edges: Array
    log_levels: Array
    logs: Array
    variances: Array


class Projection(NamedTuple):
    """A leveraged part, and the rates' share of the local variance on its table."""

    vol: Leveraged
    rate_shares: Array


def project(model: Hybrid, base: BlackScholes | Heston, target: Target, key: Key) -> Projection:
    """Return the part on that base with which the model has the target's calls.

    The law steps over a slice on conditional means that are extrapolated from the two before. The
    leverage that is kept has the average of those that are then found at the slice's two ends.
    """
    edges, logs = target.edges, target.logs
    base_variances = np.diff(base.mean_variance(edges)) / np.diff(edges)
    means = np.zeros((2, *logs.shape))

    def leverage(slices: int | slice, means: Array) -> Array:
        log_ratios, rate_shares = means
        wanted = target.variances[slices]
        left = wanted - rate_shares
        left = 0.5 * (left + np.hypot(left, 2.0 * _LEAST_SHARE * wanted))
        offered = base_variances[slices, None] * np.exp(log_ratios.clip(-_WIDEST, _WIDEST))
        return np.minimum(np.sqrt(left / offered), LARGEST_LEVERAGE)

    def part() -> Leveraged:
        table = frozen(leverage(slice(None), means))
        times, levels = tuple(edges[1:].tolist()), frozen(np.exp(target.log_levels))
        return Leveraged.unchecked(base=base, times=times, levels=levels, leverage=table)

    trial = part()
    law = _law(model.unchecked_copy(vol=trial), edges, key)
    if law is None:
        return Projection(trial, means[1])
    lengths = np.diff(edges)
    known: list[Conditional] = []
    for number in range(len(lengths)):
        checkpoint()
        starts = [conditional.at(logs[number]) for conditional in known[-2:]]
        if starts:
            lead = min(0.5 * lengths[number] / lengths[number - 1], _MOST_LEAD)
            expected = starts[-1] + lead * (starts[-1] - starts[0])
            trial.surface.replace(number, leverage(number, expected))
        known.append(Conditional(law.advance(number)))
        end = known[-1].at(logs[number])
        means[:, number] = 0.5 * (starts[-1] + end) if starts else end
    return Projection(part(), means[1])


def _law(model: Hybrid, edges: Array, key: Key) -> Law | None:
    """Return a law to carry forwards, unless the spot is all that is random."""
    assert isinstance(model, LeveragedHybrid)
    axes = further_axes(model)
    if axes is None:
        return ParticleLaw(model, edges, key)
    return GridLaw(model, edges) if any(axes) else None
