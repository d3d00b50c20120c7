"""The times and the levels at which a leverage is found."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.times import distinct_times
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.models.protocols import HybridAsset

# A leverage is constant over each slice of time. These are empirical, for about 1 bp of vol.
_FIRST_SHARE, _LONGEST_FIRST = 1.0 / 12.0, 0.01  # of the first expiry, and in years
_GROWTH = 0.2  # a slice is about this share of the time before it
_LONGEST = 0.4  # years, until that is a small share
_LEAST_GROWTH = 0.04
_MOST_DRIFT = 0.25  # of the forward over a slice, in the deviations that have built up
_MOST_ADDED = 8.0  # times as many slices, for that

_DENSITY = 12.0  # levels in a deviation, near each forward
_REACH = 5.0  # deviations beyond the forwards, at the highest vol that is quoted
_FURTHEST = 30.0  # of the log of a level from every forward
_MOST_LEVELS = 1000


def slice_edges(model: HybridAsset, smiles: Smiles) -> Array:
    """Return times from 0 that hold every expiry, and every jump of the model before the last."""
    expiries = smiles.expiries
    first = min(_FIRST_SHARE * expiries[0], _LONGEST_FIRST)
    breaks = [t for t in model.breaks if t < expiries[-1]]
    knots, places = distinct_times(np.concatenate([[first], breaks, expiries]))
    knots[places[-len(expiries) :]] = expiries
    drifts = abs(np.diff(np.log(model.forward_price(knots))))
    deviations = _deviations(smiles, knots[1:])
    edges = [np.zeros(1)]
    for (start, end), drift, deviation in zip(pairwise(knots), drifts, deviations, strict=True):
        low, high = _clock(start), _clock(end)
        wanted = min(drift / (_MOST_DRIFT * deviation), _MOST_ADDED * (high - low))
        count = max(round(max(high - low, wanted)), 1)
        edges += [np.array([start]), _time(np.linspace(low, high, count + 1)[1:-1])]
    return np.concatenate([*edges, knots[-1:]])


_EARLY, _LATE = _LONGEST / _GROWTH, _LONGEST / _LEAST_GROWTH


def _clock(t: float) -> float:
    """Return the time on a scale on which each slice lasts 1."""
    early = math.log(min(t, _EARLY) / _EARLY) / _GROWTH
    late = math.log(max(t, _LATE) / _LATE) / _LEAST_GROWTH
    return early + (min(max(t, _EARLY), _LATE) - _EARLY) / _LONGEST + late


def _time(clock: Array) -> Array:
    """The inverse of ``_clock``."""
    span = (_LATE - _EARLY) / _LONGEST
    steady = _EARLY + _LONGEST * clock.clip(0.0, span)
    rates = _GROWTH * np.minimum(clock, 0.0) + _LEAST_GROWTH * np.maximum(clock - span, 0.0)
    return steady * np.exp(rates)


def _deviations(smiles: Smiles, t: Array) -> Array:
    """Return the deviations by some times, but not less than the first expiry's."""
    return np.interp(t, smiles.expiries, smiles.deviations)


def reach(smiles: Smiles) -> float:
    """Return a log of moneyness beyond which nothing matters to the quotes."""
    highest = (smiles.vols * np.sqrt(smiles.expiries[smiles.dates])).max()
    return min(
        max(_REACH * highest, abs(smiles.logs).max() + highest) + 0.5 * highest**2, _FURTHEST
    )


def log_levels(smiles: Smiles, times: Array, log_forwards: Array) -> Array:
    """Return logs of the spot that crowd round the forward of each time, by its deviation."""
    deviations, margin = _deviations(smiles, times), reach(smiles)
    low, high = log_forwards.min() - margin, log_forwards.max() + margin
    angle = math.asinh((high - low) / deviations[0])
    probes = log_forwards[0] + deviations[0] * np.sinh(np.linspace(-angle, angle, _MOST_LEVELS))
    probes = np.concatenate([[low], probes[(low < probes) & (probes < high)], [high]])
    middles = 0.5 * (probes[1:] + probes[:-1])
    widths = np.hypot(deviations, middles[:, None] - log_forwards).min(axis=1)
    counts = np.append(0.0, (_DENSITY * np.diff(probes) / widths).cumsum())
    places = np.linspace(0.0, counts[-1], min(math.ceil(counts[-1]), _MOST_LEVELS))
    return np.interp(places, counts, probes)
