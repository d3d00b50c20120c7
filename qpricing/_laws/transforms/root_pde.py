"""Transforms that solve a one-dimensional PDE in the root of a square-root process.

For dv = kappa (theta - v) dt + sigma sqrt(v) dW with generator L, and s = sqrt(v), the transform
at z is exp(constant) f(0, v0), where f = 1 at expiry and

    df/dt + L f + (pull v + root_pull(t) s) df/dv + (rate v + root_rate(t) s) f = 0.

Without the terms in s this is affine. That solution is divided out, and what remains is smooth
and near 1. It is expanded in the polynomials of ``root_basis`` and marched by the fifth-order
backward differentiation formula. Both are refined until two successive results agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.root_pde import march
from qpricing._laws.transforms.root_basis import RootBasis, root_basis
from qpricing.models.square_root import SquareRoot

_LEVELS = ((10, 20), (14, 32), (20, 52), (28, 88), (36, 160), (44, 320))  # polynomials, steps
_LANES, GROUP = 8, 32  # values of u that the kernel solves at once, and that may share a basis
_DIRECT = 64  # values that are solved one by one; further ones are interpolated in u
_NODES = 16  # of that interpolation, on each octave
_GAIN = 0.3  # a level's error over its gap to the last; each level gains a factor above 10
_BEND = 0.3  # the share of the steps over which their length grows from 0
_NOISE = 1e-13


class RootEquation(NamedTuple):
    """The PDE of this module for one expiry.

    Attributes
    ----------
    process
        Its ``rho`` is not used.
    affine
        Given a vector z, returns ``constant``, ``rate`` and ``pull``, which broadcast with it.
    rooted
        Given a vector of times and z, returns ``root_rate`` and ``root_pull``, which broadcast
        to (time, z).
    breaks
        The times at which those jump.
    """

    process: SquareRoot
    expiry: float
    affine: Callable[[ComplexArray], tuple[Any, Any, Any]]
    rooted: Callable[[Array, ComplexArray], tuple[Any, Any]]
    breaks: Sequence[float] = ()


def _grid(equation: RootEquation, count: int) -> tuple[Array, Array, Array]:
    """Return the time left, the calendar time and the step length, restarting at each break.

    The time left grows like the fourth power of the step's number at first, so the solution
    is flat there and the multistep formula needs no other start.
    """
    expiry = equation.expiry
    edges = [expiry, *(t for t in reversed(equation.breaks) if 0.0 < t < expiry), 0.0]
    pieces = []
    for late, early in pairwise(edges):
        length = late - early
        steps = math.ceil(count * max(length / expiry, 0.01) ** 0.2)
        x = np.arange(steps + 1) / steps
        shape = length * (x * (1.0 + _BEND) / (x + _BEND)) ** 3
        inside = np.maximum(late - shape * x, early + 1e-13 * late)
        slope = shape * (x + 4.0 * _BEND) / (x + _BEND)
        pieces.append((expiry - late + shape * x, inside, slope / steps))
    remaining, times, lengths = np.hstack(pieces)
    return remaining, times, lengths


def _bend(rate: ComplexArray, root_rate: ComplexArray, speed: Array, basis: RootBasis) -> float:
    """Return the b for which b Re(root_rate) v is counted with the affine part.

    A positive root_rate s makes the remainder grow exponentially in s. If mean reversion leaves
    that steep across the basis, polynomials cannot follow it. Less its tangent in v the term is
    bounded. The affine rate must stay negative.
    """
    ratios = root_rate.real / -rate.real
    steep = (root_rate.real * basis.width > 0.4 * speed).any()
    if not (steep and ratios.max() > -ratios.min()):
        return 0.0
    return 1.0 / max(2.0 * basis.mean, ratios.max(), 1e-8)


class RootSolver:
    """The transform of one expiry, and a record of how far each of its values may be off."""

    def __init__(self, equation: RootEquation, tol: float, digital: bool) -> None:
        self.equation, self.tol, self.digital = equation, tol, digital
        self.negligible_from = math.inf
        self.octaves: dict[int, ComplexArray | None] = {}
        self.points: list[Array] = [np.zeros(1)]
        self.misses: list[Array] = [np.zeros(1)]

    def _weight(self, u: Array) -> Array:
        """The effect on a price of a unit error in the transform, per unit of u."""
        return (u * u + 0.25) ** (-0.5 if self.digital else -1.0) / math.pi

    def _allowance(self, u: Array) -> Array:
        return np.maximum(0.05 * self.tol / ((1.0 + u) * self._weight(u)), _NOISE)

    def __call__(self, u: Array) -> ComplexArray:
        if self.equation.expiry == 0.0:
            return np.zeros(len(u), dtype=complex)
        logs = (-100.0 - np.log1p(u)).astype(np.complex128)
        # Octave n runs from 2^n - 1 to 2^(n + 1) - 1. A short series is cheaper point by point.
        octaves = np.log2(1.0 + u).astype(int)
        dense = sum(map(len, self.points)) > _DIRECT
        for octave in np.unique(octaves).tolist() if dense else ():
            chosen = np.flatnonzero((octaves == octave) & (u <= self.negligible_from))
            series = self._octave(octave) if chosen.size and octave else None
            if series is not None:
                x = (u[chosen] + 1.0) / 2.0 ** (octave - 1) - 3.0
                logs[chosen], octaves[chosen] = chebyshev.chebval(x, series), -1
        order = u.argsort()
        order = order[octaves[order] >= 0]
        while (order := order[u[order] <= self.negligible_from]).size:
            # Points that are far apart cannot share a basis.
            near, far = u[order].searchsorted(np.array([2.0, 8.0]) * (u[order[0]] + (0.5, 2.0)))
            count = min(-(-near // _LANES) * _LANES, far, GROUP)
            logs[order[:count]], misses = self._refine(u[order[:count]], False)
            self._record(u[order[:count]], logs[order[:count]], misses)
            order = order[count:]
        return logs

    def _octave(self, octave: int) -> ComplexArray | None:
        """Return the Chebyshev series of the logarithm, unless that is too rough for one."""
        if octave not in self.octaves:
            x = chebyshev.chebpts1(_NODES)
            u = (x + 3.0) * 2.0 ** (octave - 1) - 1.0
            logs, misses = self._refine(u, True)
            series = logs @ chebyshev.chebvander(x, _NODES - 1) * (2.0 / _NODES)
            series[0] *= 0.5
            tail = abs(series[-2:]).sum()
            rough = tail * np.exp(logs.real)
            smooth = tail < 0.1 and (rough <= np.maximum(self._allowance(u), misses)).all()
            self.octaves[octave] = series if smooth else None
            if smooth:
                self._record(u, logs, misses + rough, 2.0 ** (octave + 1) - 1.0)
        return self.octaves[octave]

    def _record(self, u: Array, logs: ComplexArray, misses: Array, end: float = 0.0) -> None:
        self.points.append(u)
        self.misses.append(misses)
        if np.exp(logs[-1].real) + misses[-1] < 1e-4 * self._allowance(u[-1]):
            self.negligible_from = min(self.negligible_from, max(u[-1], end))

    def _refine(self, u: Array, together: bool) -> tuple[ComplexArray, Array]:
        """Return the logarithms at increasing u, and the errors of their exponentials."""
        process, expiry, affine, rooted, _ = self.equation
        z = 0.5 + 1j * u
        constant, rate, pull = (np.broadcast_to(x + 0j, z.shape) for x in affine(z))
        speed = process.kappa - pull
        # The speed at which the process reverts under the transform's weight.
        settled = np.sqrt(speed**2 - 2.0 * process.sigma**2 * rate).real + speed.real.clip(max=0.0)
        allowance = self._allowance(u)
        logs, misses = np.full(len(u), np.nan + 0j), np.full(len(u), np.inf)
        todo, built = np.arange(len(u)), 0
        for size, count in _LEVELS:
            if size > built:
                built = _LEVELS[3 if size <= _LEVELS[3][0] else -1][0]
                # A basis that is too narrow is unstable, so the slowest reversion sets its width.
                basis = root_basis(process, max(settled[todo].min(), 1e-8), expiry, built)
            remaining, times, steps = _grid(self.equation, count)
            shape = len(times), len(todo)
            terms = [np.broadcast_to(x + 0j, shape) for x in rooted(times, z[todo])]
            rest, factor = march(
                np.ascontiguousarray(basis.matrices[:size, :size]),
                basis.probe[:size],
                process,
                basis.mean,
                _bend(rate[todo], terms[0], settled[todo] + 1.0 / expiry, basis),
                remaining,
                steps,
                rate[todo],
                speed[todo],
                *terms,
            )
            with np.errstate(all="ignore"):
                turn = np.unwrap(np.nan_to_num(np.angle(rest)))
                new = constant[todo] + np.log(abs(rest)) + 1j * turn + factor
                gaps = _GAIN * abs(np.exp(new) - np.exp(logs[todo]))
            gaps[np.isnan(gaps)] = np.inf
            # Where refinement makes matters worse, the best pair of levels is kept.
            better = (gaps <= misses[todo]) & np.isfinite(new)
            if together and better[(misses > allowance)[todo]].all():
                better = np.isfinite(new)
            logs[todo[better]], misses[todo[better]] = new[better], gaps[better]
            if (misses <= allowance).all():
                break
            todo = todo if together else np.flatnonzero(misses > allowance)
        unknown = ~(logs.real <= 1e-9)  # no transform exceeds 1 on this line
        logs[unknown], misses[unknown] = -100.0, 1.0
        return logs, np.minimum(misses, 2.0)

    def error(self) -> float:
        """Return the effect of all those errors on a price at the money."""
        u, misses = np.concatenate(self.points), np.concatenate(self.misses)
        order = u.argsort()
        effect = (misses * self._weight(u))[order]
        return float(0.5 * (effect[1:] + effect[:-1]) @ np.diff(u[order]))
