"""The leverage that gives a model the calls of a local volatility, found forwards in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import frozen
from qpricing._core.stopping import checkpoint
from qpricing._numerics.scheme import Key
from qpricing.calibration.leverage.dupire import Densities
from qpricing.calibration.leverage.laws import GridLaw, Law, ParticleLaw
from qpricing.calibration.leverage.marginal import Conditional
from qpricing.methods.pde.backward.asset_equation import further_axes
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import CanRescale, LeveragedHybrid
from qpricing.models.vol.leveraged import LARGEST_LEVERAGE, Leveraged

_LEAST_SHARE = 0.005  # of the local variance, that is left to the leverage whatever the rates give
_MOST_LEAD = 2.0  # times their last change, by which conditional means are extrapolated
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
    densities
        At the middle and at the end of each slice; None if rates are fixed.
    deviation
        About that of the asset's log in the end.
    """

    edges: Array
    log_levels: Array
    logs: Array
    variances: Array
    densities: Densities | None
    deviation: float


class Projection(NamedTuple):
    """A leveraged part, and the rates' share of the local variance on its table."""

    vol: Leveraged
    rate_shares: Array


def project(model: Hybrid, target: Target, key: Key) -> Projection:
    """Return the part, on the model's own as a base, with which it has the target's calls.

    The leverage of a slice has the conditional means at its middle. The law steps there on means
    that are extrapolated, and its second half makes up for what those got wrong.
    """
    base, edges, logs = model.vol, target.edges, target.logs
    assert isinstance(base, CanRescale)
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
        times, levels = frozen(edges[1:]), frozen(np.exp(target.log_levels))
        return Leveraged.unchecked(base=base, times=times, levels=levels, leverage=table)

    def advance(law: Law, half: int) -> Conditional:
        marginal = law.advance(half)
        return Conditional(marginal, target.densities and target.densities.at(half, marginal.logs))

    trial, lengths = part(), np.diff(edges)
    halves = np.sort(np.append(edges, edges[:-1] + 0.5 * lengths))
    law = _law(model.unchecked_copy(vol=trial), halves, target.deviation, key)
    if law is None:
        return Projection(trial, means[1])
    leads = np.minimum(lengths / np.roll(lengths, 1), _MOST_LEAD)
    known: list[Conditional] = []  # at the middle and at the end of the last slice
    for number, own in enumerate(logs):
        checkpoint()
        if known:
            before, start = (conditional.at(own) for conditional in known)
            expected = start + leads[number] * (start - before)
            trial.surface.replace(number, leverage(number, expected))
        middle = advance(law, 2 * number)
        means[:, number] = found = middle.at(own)
        made_up = 2.0 * found - expected if known else found
        trial.surface.replace(number, leverage(number, made_up))
        known = [middle, advance(law, 2 * number + 1)]
    return Projection(part(), means[1])


def _law(model: Hybrid, edges: Array, deviation: float, key: Key) -> Law | None:
    """Return a law to carry forwards, unless the spot is all that is random."""
    assert isinstance(model, LeveragedHybrid)
    axes = further_axes(model)
    if axes is None:
        return ParticleLaw(model, edges, deviation, key)
    return GridLaw(model, edges) if any(axes) else None
