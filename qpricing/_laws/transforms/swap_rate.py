"""The law of a swap rate in a Libor market, under its annuity's measure.

The variance V scales every drift and covariance alike, so it only changes the clock: the rate at
expiry is that of the market without V, after the time c = integral of V. The rate is projected on

    dS = sqrt(v V) (1 + slope (S - S(0))) dW,

whose 1 + slope (S - S(0)) follows Heston's model (Andersen and Piterbarg, "Interest Rate
Modeling", chapter 14). What the rate's true local variance has beyond that, to third order in its
deviation, changes the implied variance given c by its mean along the Brownian bridge to the strike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.bonds.swap_rates import project
from qpricing._kernels.transforms.frozen_libors import TimeChangedTransform
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.libor_bias import level_and_dispersion
from qpricing._numerics.floors import SMALL
from qpricing._numerics.gauss import gauss_hermite
from qpricing.models.protocols import HasLibors
from qpricing.models.square_root import SquareRoot

# The least skews over a deviation: prices are divided by the skew, and their rounding with them.
_LEAST_FOR_BLACK, _LEAST_FOR_SERIES = 1e-4, 3e-3
_CLOCK_NODES = 7
_LARGEST_CHANGE = 0.5  # in the log of the implied variance, which the series approaches smoothly

# Of the fourth order only the term in c^2 matters. It is fitted to simulations, as the Libors'
# lognormal variance times these shares of the two parts of v's drift.
_FOURTH_OF_DRIFT, _FOURTH_OF_BASKET = 1.0 / 12.0, -1.0 / 30.0
_LARGEST_LOGNORMAL = 4.0  # that variance, as far as the term grows with it

# What the series leaves out, in the log of the implied variance; set to cover simulations.
_NEXT_ORDER = 0.2  # of its terms' sizes, per unit of lognormal variance or of log strike
_ROUGH_CLOCK = 0.3  # of the same, for the clock's law being only roughly known
_EARLY_FIXING = 0.1  # per unit of unevenness and of log strike
_LARGEST_DOUBT = 2.0


class Swaps(NamedTuple):
    """Swaps at par, as bonds to the tenor dates.

    Attributes
    ----------
    expiry
        For each swap, when its rate is read.
    holdings, annuities
        The values, (swap, tenor date), of the bonds in it and in its annuity, over that annuity's.
    firsts, stops
        It depends on the Libors ``firsts:stops``.
    """

    expiry: Array
    holdings: Array
    annuities: Array
    firsts: Indices
    stops: Indices

    @classmethod
    def of(cls, expiry: Array, holdings: Array, annuities: Array) -> Swaps:
        """Return the swaps, with the Libors that they span."""
        is_held = (holdings != 0.0) | (annuities != 0.0)
        stops = is_held.shape[1] - 1 - is_held[:, ::-1].argmax(axis=1)
        return cls(expiry, holdings, annuities, is_held.argmax(axis=1), stops)


class SwapRates(NamedTuple):
    """The projections of some swaps' rates; each field has an entry for each swap.

    With x the rate's move in units of sqrt(v), and t on V's clock, its local variance is

        v ((1 + skew x)^2 + linear x + square x^2 + cube x^3 + (growth + tilt x) t).

    Attributes
    ----------
    expiry, fixing
        The first Libor stops moving at ``fixing``, if that is before the expiry.
    early, late, vol
        v before and after then, and the root of its mean.
    clock, dispersion
        The mean of the integral of V up to the expiry, and about its variance over that squared.
    unevenness
        How far v is from constant in time: its mean absolute deviation over its mean.
    lognormal
        The Libors' mean (sigma skew)^2, which sets how fast the series grows.
    fourth
        The term in t^2 of the implied variance, over ``lognormal``.
    """

    expiry: Array
    fixing: Array
    early: Array
    late: Array
    vol: Array
    clock: Array
    dispersion: Array
    unevenness: Array
    skew: Array
    linear: Array
    square: Array
    cube: Array
    growth: Array
    tilt: Array
    lognormal: Array
    fourth: Array

    @property
    def slope(self) -> Array:
        return self.skew / self.vol

    def take(self, swaps: Indices) -> SwapRates:
        """Return some of the swaps."""
        return SwapRates._make(np.array(self).take(swaps, axis=1))

    def transform(self, variance: SquareRoot) -> Transform:
        """Return the transform of the log of 1 + slope (S - S(0))."""
        lengths = np.column_stack([self.fixing, self.expiry - self.fixing])
        levels = np.column_stack([self.early, self.late]) * self.slope[:, None] ** 2
        return TimeChangedTransform(
            HestonTransform(variance, self.expiry), variance, lengths, levels
        )

    def variance_changes(self, log_strike: Array, clock: Array) -> tuple[Array, Array]:
        """Return the change in the log of the implied variance given the clock, and its doubt.

        ``log_strike`` is the log of 1 + slope (strike - S(0)).
        """
        k = log_strike / self.skew
        # The same terms relative to (1 + skew x)^2, as a series in k.
        cube = self.cube - self.skew * self.square
        tilt = self.tilt - 2.0 * self.skew * self.growth
        first = 0.5 * self.linear * k
        second = self.square * (k * k / 3.0 + clock / 6.0), 0.5 * self.growth * clock
        third = 0.25 * cube * k * (k * k + clock), tilt * k * clock / 3.0
        lognormal = self.lognormal * clock
        fourth = self.fourth * clock * lognormal / (1.0 + lognormal / _LARGEST_LOGNORMAL)
        change = first + sum(second) + sum(third) + fourth

        size = abs(first) + sum(map(abs, second + third))
        reach = lognormal + self.skew**2 * clock + abs(log_strike)
        roughness = _ROUGH_CLOCK * self.dispersion / (1.0 + self.dispersion)
        doubt = size * (size + _NEXT_ORDER * reach + roughness)
        doubt += _EARLY_FIXING * self.unevenness * abs(log_strike)
        return _saturated(change), np.minimum(doubt, _LARGEST_DOUBT)


def _saturated(change: Array) -> Array:
    return _LARGEST_CHANGE * np.tanh(change / _LARGEST_CHANGE)


def swap_rates(model: HasLibors, swaps: Swaps) -> SwapRates:
    """Project the rates of some swaps."""
    expiry, holdings, annuities, firsts, stops = swaps
    fixing = np.minimum(model.tenor_dates[firsts], expiry)
    times = np.array([fixing, expiry])
    variance = model.libor_variance
    dispersion = np.zeros(len(expiry))
    if variance is not None:
        times = variance.integral_mean(times)
        _, dispersion = level_and_dispersion(variance, np.maximum(expiry, SMALL))
    until_fixing, clock = times
    clock = np.maximum(clock, SMALL)
    lives = np.clip(until_fixing / clock, 0.0, 1.0)
    early, late, skew, square, cube, growth, tilt, lognormal, basket = project(
        holdings, annuities, firsts, stops, lives, model.growth_factors, model.diffusion_terms,
        model.driver_correlation,
    ).T  # fmt: skip
    vol = np.sqrt(np.maximum(lives * early + (1.0 - lives) * late, SMALL))
    unevenness = 2.0 * lives * (1.0 - lives) * abs(early - late) / vol**2
    least = _LEAST_FOR_BLACK if variance is None else _LEAST_FOR_SERIES
    kept = np.maximum(skew, least / np.sqrt(clock))
    linear, square = 2.0 * (skew - kept), square - skew**2
    fourth = _FOURTH_OF_DRIFT * (growth + square - basket) + _FOURTH_OF_BASKET * basket
    return SwapRates(
        expiry, fixing, early, late, vol, clock, dispersion, unevenness, kept, linear, square,
        cube, growth, tilt, lognormal, fourth,
    )  # fmt: skip


def clock_rule(rates: SwapRates) -> tuple[Array, Array]:
    """Return values of the clock and their weights, (node, swap), good enough for a correction.

    The law is taken to be inverse Gaussian, which it nears in the long run.
    """
    if not rates.dispersion.any():
        return rates.clock[None], np.ones((1, len(rates.clock)))
    normals, weights = gauss_hermite(_CLOCK_NODES)
    ratios = np.exp(2.0 * np.arcsinh(0.5 * np.sqrt(rates.dispersion) * normals[:, None]))
    return ratios * rates.clock, 2.0 * weights[:, None] / (1.0 + ratios)
