"""Eigenfunction expansions under JDCEV with constant parameters (Prazeres, section 4.5)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.stopping import checkpoint
from qpricing._kernels.maths.kummer import descend
from qpricing._numerics.floors import SMALL
from qpricing.models.protocols import HasJumpToDefault

# Summing a series.
_NEGLIGIBLE_DECAY = 40.0  # exp(-40) is below the rounding of 1
_WEIGHT_ERROR = 1e-13  # relative: the rounding that a long recurrence gathers
_LEAST_FALL = 1e-3  # of the last terms, so that the tail of a series that stalls is finite

# Finding the zeros of Tricomi's U(a, b, z) in a.
_NODES = 24  # of the Chebyshev series that holds U over a unit range of a
_FIRST_CENTRE = 3.0  # of those ranges; it and the one below lie where U's integral converges well
_EXTRA_RANGES = 4  # take a from there to below 0, where the zeros begin
_NEWTON_STEPS = 5  # from a neighbouring node, each doubles the digits

# The trapezoid rule for U, in s = log t.
_STEP = 0.2  # its error falls as exp(-1 / step); the integrand narrows as the index grows
_LOWER_DECAY = 38.0  # the integrand falls at least as exp(s), and exp(-38) is below rounding
_UPPER_DECAY = 60.0  # the z t at which exp(-z t) has outweighed the powers of t, for an index of 0
_UPPER_DECAY_PER_INDEX = 3.0  # the integrand peaks near z t = index, and widens with it


class Series(NamedTuple):
    """The sum of weights x exp(-eigenvalues t); the eigenvalues increase."""

    weights: Array
    eigenvalues: Array

    def __call__(self, times: Array) -> Array:
        counts = self.eigenvalues.searchsorted(_NEGLIGIBLE_DECAY / times)
        sums = np.empty(len(times))
        for i, (t, count) in enumerate(zip(times, counts, strict=True)):
            checkpoint()
            sums[i] = self.weights[:count] @ np.exp(-t * self.eigenvalues[:count])
        return sums

    def error(self, t: float) -> float:
        """Estimate the rounding and the omitted terms at a time.

        The second is twice the geometric series that begins with the last third of the terms.
        """
        sizes = abs(self.weights) * np.exp(-t * self.eigenvalues)
        last_third = len(sizes) * 2 // 3
        span = self.eigenvalues[-1] - self.eigenvalues[last_third]
        fall = -math.expm1(-t * span) + _LEAST_FALL
        return float(_WEIGHT_ERROR * sizes.sum() + 2.0 * sizes[last_third:].sum() / fall)


class Spectrum:
    """In z = A S^(2 power), the generator's eigenfunctions are confluent hypergeometric.

    Attributes
    ----------
    drift
        r - dividend + hazard.
    nu, omega, z
        The Bessel index, the least spacing of the eigenvalues, and z at the spot.
    """

    def __init__(self, model: HasJumpToDefault) -> None:
        self.model, power = model, model.bessel_power
        self.drift = float(model.integrated_drift(np.ones(())))
        self.nu = model.bessel_index(model.hazard_slope + 0.5)
        self.omega = 2.0 * power * abs(self.drift)
        self.z = abs(self.drift) / (power * max(model.peak_vol**2, SMALL))

    def survival(self, terms: int) -> Series:
        """Return the survival probability without its constant hazard, (4.81) and (4.83)."""
        from scipy.special import hyp1f1

        z, n = self.z, np.arange(float(terms))
        alpha = self.model.bessel_index(0.5)
        b = self.nu + 1.0
        a = b - alpha if self.drift > 0.0 else 0.0
        # Kummer's M(a - n, b, z) (b - a)_n (-1)^n solves the recurrence of U.
        start = np.array([[hyp1f1(a, b, z)], [-hyp1f1(a - 1.0, b, z)]])
        kummer = descend(start, np.array([a]), b, np.array([z]), b - a, terms)[:, 0] * (-1.0) ** n
        # The logs of (alpha)_n / n! x z^alpha Gamma(b - alpha) / Gamma(b).
        logs = np.append(0.0, np.log1p((alpha - 1.0) / n[1:]).cumsum())
        logs += math.lgamma(b - alpha) - math.lgamma(b) + alpha * math.log(z)
        if self.drift > 0.0:
            return Series(kummer * np.exp(logs - z), self.omega * n)
        return Series(kummer * np.exp(logs), self.omega * (n + alpha))

    def hitting_probability(self, log_barrier: float, terms: int) -> Series:
        """Return the hitting law of the Bessel process of index -nu.

        Its Laplace transform is the ratio of Whittaker functions in (4.69), whose poles, (4.76),
        are the zeros of U(a, 1 + nu, z) in a. The weights are its residues.
        """
        spot_and_barrier = self.z * np.exp(
            self.model.log_bessel_square(np.array([0.0, log_barrier]))
        )
        zeros, at_spot, slopes = self._tricomi_zeros(spot_and_barrier, terms)
        origin = 1.0 if self.drift > 0.0 else self.nu  # the a of an eigenvalue of 0
        spacings = origin - zeros
        weights = -at_spot / (slopes * spacings)
        ever_hit = 1.0
        if self.drift > 0.0:
            ever_hit = np.divide(*self._tricomi(np.ones((1, 2)), spot_and_barrier)[0])
        return Series(np.append(ever_hit, weights), self.omega * np.append(0.0, spacings))

    def _tricomi_zeros(self, spot_and_barrier: Array, terms: int) -> tuple[Array, Array, Array]:
        """Return the zeros in a of U at the barrier's z; there, U at the spot's, and dU / da.

        The two share an unknown factor at each zero. Range n of a is centre - n + x / 2 for x
        from 1 to -1, and holds at most one zero.
        """
        chebyshev = np.polynomial.chebyshev
        x = np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))
        a = np.tile(_FIRST_CENTRE + 0.5 * x, 2)
        z = spot_and_barrier.repeat(_NODES)
        offset = 1.0 + 0.5 * self.nu  # U is divided by (offset)_n, lest it overflow
        start = self._tricomi(np.array([a, a - 1.0]), z) / [[1.0], [offset]]
        values = descend(start, a, self.nu + 1.0, z, offset, terms + _EXTRA_RANGES)

        negative = np.signbit(values[:, -1])  # at the barrier, and the low end of each range
        ranges = 1 + np.flatnonzero(negative[1:] != negative[:-1])
        bracketed = values[ranges].reshape(-1, 2, _NODES)
        vandermonde = chebyshev.chebvander(x, _NODES - 1)
        spot, barrier = np.linalg.solve(vandermonde, bracketed.transpose(1, 2, 0))

        signs = np.signbit(bracketed[:, 1])
        root = x[(signs != signs[:, :1]).argmax(axis=1)]
        derivative = chebyshev.chebder(barrier)
        for _ in range(_NEWTON_STEPS):
            slope = chebyshev.chebval(root, derivative, tensor=False)
            root = root - chebyshev.chebval(root, barrier, tensor=False) / slope
        zeros = _FIRST_CENTRE + 0.5 * root - ranges
        return zeros, chebyshev.chebval(root, spot, tensor=False), 2.0 * slope

    def _tricomi(self, a: Array, z: Array) -> Array:
        """Return z^nu U(a, 1 + nu, z), times exp(-z) if the drift is positive, for a from 1 to 4.

        All share one unknown factor. The rule is the trapezoid in the log of DLMF 13.4.4.
        """
        from scipy.special import gammaln

        nu = self.nu
        lowest = -_LOWER_DECAY - math.log1p(z.max())
        highest = math.log((_UPPER_DECAY + _UPPER_DECAY_PER_INDEX * nu) / z.min())
        s = np.arange(lowest, highest, _STEP / math.sqrt(1.0 + 0.25 * nu))
        t = np.exp(s)
        a, z = a[..., None], z[:, None]
        shift = 1.0 if self.drift > 0.0 else 0.0
        logs = a * s + (nu - a) * np.log1p(t) - z * (t + shift)
        logs += nu * np.log(z) - gammaln(a)
        return np.exp(logs - logs.max()).sum(axis=-1)
