"""The rule that decides when a control variate is sound.

Regression takes the gap between a control's mean on the paths and its known mean for noise. That
is so unless paths too rare to be drawn carry part of the mean. They do if the control has a fat
tail, of which a local martingale that loses mean to infinity is the extreme, or if an event that
moves it is expected on only a few paths.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.models.protocols import SimulatedAsset

VARIANCE = 2.0
"""The moment of the asset that a regression needs."""

MEAN = 1.4
"""The moment without which not even the asset's mean can be sampled."""

WIDE_BOND = 2.0
"""The deviation of a log bond from which its tail is fat."""

_NEGLIGIBLE = 0.01  # paths expected to show an event that is too rare to matter
_ENOUGH = 50.0  # paths expected to show an event whose frequency can be regressed on

_FEWEST_SAMPLES = 100  # from which a control's mean and variance can be judged
_LARGEST_MISS, _SIGNIFICANT = 0.02, 5.0  # of its known mean: a share, and standard errors
_WILD_DEVIATION, _WILD_ERROR = 5.0, 0.05  # over that mean: of one sample, and of their average


def thin(model: SimulatedAsset, dates: Array, moment: float = VARIANCE) -> Mask:
    """Tell at which dates paths can sample that moment of the discounted asset."""
    return as_before(("thin", len(dates), moment), ~model.is_heavy_tailed(dates, moment))


def seen(chance: Array, paths: int) -> Mask:
    """Tell which events enough of the paths will show."""
    return as_before(("seen", chance.shape), chance * paths > _ENOUGH)


def sound(model: SimulatedAsset, dates: Array, paths: int, unbounded: bool = False) -> Mask:
    """Tell at which dates the discounted asset is a sound control.

    An ``unbounded`` payoff shares the asset's tail, which the control then cancels; so it keeps
    the control for as long as the mean can be sampled.
    """
    default = model.default_probability(dates)
    harmless = as_before(("harmless", len(dates)), default * paths < _NEGLIGIBLE)
    return thin(model, dates, MEAN if unbounded else VARIANCE) & (harmless | seen(default, paths))


def wide(variances: Array) -> Mask:
    """Tell which lognormal bonds, given the variances of their logs, are no sound control."""
    return as_before(("wide", variances.shape), variances > WIDE_BOND**2)


def missed(sums: Array) -> bool:
    """Tell whether the paths show, after the fact, that a control's mean was not sampled.

    ``sums`` are an Estimator's, with controls that are relative to their means.
    """
    count = sums[0, 0, 0]
    means = sums[:, 0, 1:-1] / count
    variances = np.maximum(np.einsum("cii->ci", sums)[:, 1:-1] / count - means**2, 0.0)
    errors = np.sqrt(variances / count)
    off = abs(means) > np.maximum(_LARGEST_MISS, _SIGNIFICANT * errors)
    wild = (variances > _WILD_DEVIATION**2) & (errors > _WILD_ERROR)
    return bool(count >= _FEWEST_SAMPLES and (off | wild).any())
