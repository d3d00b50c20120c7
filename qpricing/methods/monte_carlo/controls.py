"""The rule that decides when a control variate is sound.

Regression takes the gap between a control's mean on the paths and its known mean for noise. That
is so unless paths too rare to be drawn carry part of the mean. They do if the control has a heavy
tail, of which a local martingale that loses mean to infinity is the extreme, or if an event that
moves it is expected on only a few paths.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._core.errors import warn
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.models.protocols import SimulatedAsset

VARIANCE = 2.0
"""The moment of the asset that a regression needs."""

MEAN = 1.4
"""The moment without which not even the asset's mean can be sampled.

With moments only up to p < 2, the error of n paths falls like n^(1 / p - 1): too slowly near 1.
"""

HEAVY_BOND_DEVIATION = 2.0
"""The deviation of a log bond from which its tail is heavy: its variance lies 4 deviations out."""

_NEGLIGIBLE = 0.01  # paths expected to show an event that is too rare to matter
_ENOUGH = 50.0  # paths expected to show an event whose frequency can be regressed on

# Signs that a control's mean was not sampled. Sizes are shares of that mean.
_FEWEST_SAMPLES = 100  # from which a control's mean and variance can be judged
_LARGEST_MISS = 0.02  # a sample mean this near is harmless, however significant its miss
_SIGNIFICANT = 5.0  # standard errors; noise alone all but never misses by so many
_HEAVY_DEVIATION = 5.0  # of one sample; a positive variable with more owes its mean to few paths
_HEAVY_ERROR = 0.05  # of the samples' average; below it there are enough of those paths


def is_light_tailed(model: SimulatedAsset, dates: Array, moment: float = VARIANCE) -> Mask:
    """Tell at which dates paths can sample that moment of the discounted asset."""
    return as_before(("light tail", len(dates), moment), ~model.is_heavy_tailed(dates, moment))


def is_frequent(chance: Array, paths: int) -> Mask:
    """Tell which events enough of the paths will show."""
    return as_before(("frequent", chance.shape), chance * paths > _ENOUGH)


def is_sound(model: SimulatedAsset, dates: Array, paths: int, unbounded: bool = False) -> Mask:
    """Tell at which dates the discounted asset is a sound control.

    An ``unbounded`` payoff shares the asset's tail, which the control then cancels; so it keeps
    the control for as long as the mean can be sampled.
    """
    default = model.default_probability(dates)
    negligible = as_before(("negligible", len(dates)), default * paths < _NEGLIGIBLE)
    light_tailed = is_light_tailed(model, dates, MEAN if unbounded else VARIANCE)
    return light_tailed & (negligible | is_frequent(default, paths))


def is_heavy_tailed_bond(variances: Array) -> Mask:
    """Tell which lognormal bonds, given the variances of their logs, are no sound control."""
    return as_before(("heavy bond", variances.shape), variances > HEAVY_BOND_DEVIATION**2)


def missed_a_mean(sums: Array) -> bool:
    """Tell whether the paths show, after the fact, that a control's mean was not sampled.

    ``sums`` are an Estimator's, with controls that are relative to their means.
    """
    count = sums[0, 0, 0]
    means = sums[:, 0, 1:-1] / count
    mean_squares = np.einsum("cii->ci", sums)[:, 1:-1] / count
    variances = np.maximum(mean_squares - means**2, 0.0)
    errors = np.sqrt(variances / count)
    biased = abs(means) > np.maximum(_LARGEST_MISS, _SIGNIFICANT * errors)
    heavy_tailed = (variances > _HEAVY_DEVIATION**2) & (errors > _HEAVY_ERROR)
    return bool(count >= _FEWEST_SAMPLES and (biased | heavy_tailed).any())


def warn_of_fat_tail() -> None:
    """Say that a price may rest on paths that were not drawn."""
    warn(
        "the discounted asset or bond has so fat a tail that paths too rare to be drawn "
        "carry part of its mean; the standard error may be far too small"
    )
