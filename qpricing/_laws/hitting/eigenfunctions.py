"""Eigenfunction expansions under JDCEV with constant parameters (Prazeres, section 4.5)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.stopping import checkpoint
from qpricing._kernels.maths.kummer import descend
from qpricing.models.protocols import HasJumpToDefault

_NODES = 24  # of the Chebyshev series that holds U over a unit range of its first parameter


class Series(NamedTuple):
    """The sum of weights x exp(-rates t); the rates increase."""

    weights: Array
    rates: Array

    def __call__(self, times: Array) -> Array:
        counts = self.rates.searchsorted(40.0 / times)
        sums = np.empty(len(times))
        for i, (t, count) in enumerate(zip(times, counts, strict=True)):
            checkpoint()
            sums[i] = self.weights[:count] @ np.exp(-t * self.rates[:count])
        return sums

    def error(self, t: float) -> float:
        """Estimate the rounding and the omitted terms at a time."""
        sizes = abs(self.weights) * np.exp(-t * self.rates)
        last = len(sizes) * 2 // 3
        fall = -math.expm1(-t * (self.rates[-1] - self.rates[last])) + 1e-3
        return float(1e-13 * sizes.sum() + 2.0 * sizes[last:].sum() / fall)


class Spectrum:
    """In z = A S^(2 power), the generator's eigenfunctions are confluent hypergeometric."""

    def __init__(self, model: HasJumpToDefault) -> None:
        self.model, power = model, model.bessel_power
        self.drift = float(model.integrated_drift(np.ones(())))
        self.nu = model.bessel_index(model.hazard_slope + 0.5)
        self.omega = 2.0 * power * abs(self.drift)
        self.z = abs(self.drift) / (power * max(model.peak_vol**2, 1e-100))

    def spared(self, terms: int) -> Series:
        """Return the survival probability without its constant hazard, (4.81) and (4.83)."""
        from scipy.special import hyp1f1

        alpha, b, z, n = (
            self.model.bessel_index(0.5),
            self.nu + 1.0,
            self.z,
            np.arange(float(terms)),
        )
        a = b - alpha if self.drift > 0.0 else 0.0
        start = np.array([[hyp1f1(a, b, z)], [-hyp1f1(a - 1.0, b, z)]])
        kummer = descend(start, np.array([a]), b, np.array([z]), b - a, terms)[:, 0] * (-1.0) ** n
        logs = np.append(0.0, np.log1p((alpha - 1.0) / n[1:]).cumsum())
        logs += math.lgamma(b - alpha) - math.lgamma(b) + alpha * math.log(z)
        if self.drift > 0.0:
            return Series(kummer * np.exp(logs - z), self.omega * n)
        return Series(kummer * np.exp(logs), self.omega * (n + alpha))

    def hit(self, log_level: float, terms: int) -> Series:
        """Return the hitting law of the Bessel process of index -nu.

        Its Laplace transform is the ratio of Whittaker functions in (4.69), whose poles, (4.76),
        are the zeros of U(a, 1 + nu, z) in a. Each unit range of a holds at most one.
        """
        chebyshev = np.polynomial.chebyshev
        x = np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))
        points = self.z * np.exp(self.model.log_bessel_square(np.array([0.0, log_level])))
        a, z, offset = np.tile(3.0 + 0.5 * x, 2), points.repeat(_NODES), 1.0 + 0.5 * self.nu
        start = self._tricomi(np.array([a, a - 1.0]), z) / [[1.0], [offset]]
        values = descend(start, a, self.nu + 1.0, z, offset, terms + 4)
        negative = np.signbit(values[:, -1])
        rows = 1 + np.flatnonzero(negative[1:] != negative[:-1])
        found = values[rows].reshape(-1, 2, _NODES)
        spot, level = np.linalg.solve(chebyshev.chebvander(x, _NODES - 1), found.transpose(1, 2, 0))
        signs = np.signbit(found[:, 1])
        root, slope = x[(signs != signs[:, :1]).argmax(axis=1)], chebyshev.chebder(level)
        for _ in range(5):
            change = chebyshev.chebval(root, slope, tensor=False)
            root = root - chebyshev.chebval(root, level, tensor=False) / change
        shift = 1.0 if self.drift > 0.0 else self.nu
        depth = shift - (3.0 + 0.5 * root - rows)
        weights = -0.5 * chebyshev.chebval(root, spot, tensor=False) / (change * depth)
        ever = 1.0
        if self.drift > 0.0:
            ever = np.divide(*self._tricomi(np.ones((1, 2)), points)[0])
        return Series(np.append(ever, weights), self.omega * np.append(0.0, depth))

    def _tricomi(self, a: Array, z: Array) -> Array:
        """Return z^nu U(a, 1 + nu, z), times exp(-z) if the drift is positive, for a from 1 to 4.

        All share one unknown factor. The rule is the trapezoid in the log of DLMF 13.4.4.
        """
        from scipy.special import gammaln

        nu, step = self.nu, 0.2 / math.sqrt(1.0 + 0.25 * self.nu)
        s = np.arange(-38.0 - math.log1p(z.max()), math.log((60.0 + 3.0 * nu) / z.min()), step)
        t, a, z = np.exp(s), a[..., None], z[:, None]
        logs = a * s + (nu - a) * np.log1p(t) - z * (t + (self.drift > 0.0))
        logs += nu * np.log(z) - gammaln(a)
        return np.exp(logs - logs.max()).sum(axis=-1)
