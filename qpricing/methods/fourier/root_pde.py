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

from qpricing._core.arrays import Array, ComplexArray, restore
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.root_pde import march
from qpricing._kernels.transform import Composite, Transform
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, Problem
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_basis import root_basis
from qpricing.models.square_root import SquareRoot
from qpricing.products.vanilla import Digital, European

_LEVELS = ((10, 20), (14, 32), (20, 52), (28, 88), (36, 160), (44, 320))  # polynomials, steps
_BASES = ((28, 1.0), (44, 1.25))  # polynomials and relative width: a wider one is the last resort
_GROUP = 32  # values of u that share a basis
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


class _Solver:
    """The transform of one expiry, and a record of how far each of its values may be off."""

    def __init__(self, equation: RootEquation, tol: float, digital: bool) -> None:
        self.equation, self.tol, self.digital = equation, tol, digital
        self.negligible_from = math.inf
        self.points: list[Array] = [np.zeros(1)]
        self.misses: list[Array] = [np.zeros(1)]

    def _weight(self, u: Array) -> Array:
        """The effect on a price of a unit error in the transform, per unit of u."""
        return (u * u + 0.25) ** (-0.5 if self.digital else -1.0) / math.pi

    def __call__(self, u: Array) -> ComplexArray:
        if self.equation.expiry == 0.0:
            return np.zeros(len(u), dtype=complex)
        logs = -100.0 - np.log1p(u) + 0j
        order = u.argsort()
        for first in range(0, len(u), _GROUP):
            group = order[first : first + _GROUP]
            group = group[u[group] <= self.negligible_from]
            # A wide range, which a search for the tail asks for, cannot share one basis.
            octaves = np.log2(1.0 + u[group] / 32.0).astype(int) // 2
            for octave in np.unique(octaves):
                part = group[(octaves == octave) & (u[group] <= self.negligible_from)]
                if part.size:
                    logs[part] = self._refine(u[part])
        return logs

    def _refine(self, u: Array) -> ComplexArray:
        process, expiry, affine, rooted, _ = self.equation
        z = 0.5 + 1j * u
        constant, rate, pull = (np.broadcast_to(x + 0j, z.shape) for x in affine(z))
        speed = process.kappa - pull
        settled = np.sqrt(speed**2 - 2.0 * process.sigma**2 * rate).real
        allowance = np.maximum(0.05 * self.tol / ((1.0 + u) * self._weight(u)), _NOISE)
        logs, misses = np.full(len(u), np.nan + 0j), np.full(len(u), np.inf)
        todo, built = np.arange(len(u)), 0
        for size, count in _LEVELS:
            if size > built:
                built, stretch = next(choice for choice in _BASES if choice[0] >= size)
                # A basis that is too narrow is unstable, so the slowest reversion sets its width.
                basis = root_basis(process, max(settled[todo].min(), 1e-8), expiry, built, stretch)
            remaining, times, steps = _grid(self.equation, count)
            shape = len(times), len(todo)
            terms = (np.broadcast_to(x + 0j, shape) for x in rooted(times, z[todo]))
            rest, drift, value, integral = march(
                np.ascontiguousarray(basis.matrices[:size, :size]),
                basis.probe[:size],
                process.sigma,
                remaining,
                steps,
                rate[todo],
                speed[todo],
                *terms,
            )
            with np.errstate(all="ignore"):
                new = constant[todo] + np.log(rest) + basis.mean * drift
                new += process.v0 * value + process.kappa * process.theta * integral
                gaps = np.nan_to_num(abs(np.exp(new) - np.exp(logs[todo])), nan=np.inf)
            # Where refinement makes matters worse, the best pair of levels is kept.
            better = (gaps <= misses[todo]) & np.isfinite(new)
            logs[todo[better]], misses[todo[better]] = new[better], gaps[better]
            todo = todo[misses[todo] > allowance[todo]]
            if not todo.size:
                break
        unknown = ~(logs.real <= 1e-9)  # no transform exceeds 1 on this line
        logs[unknown], misses[unknown] = -100.0, 1.0
        self.points.append(u)
        self.misses.append(np.minimum(misses, 2.0))
        if np.exp(logs[-1].real) + misses[-1] < 1e-4 * allowance[-1]:
            self.negligible_from = min(self.negligible_from, u[-1])
        return logs

    def error(self) -> float:
        """Return the effect of all those errors on a price at the money."""
        u, misses = np.concatenate(self.points), np.concatenate(self.misses)
        order = u.argsort()
        effect = (misses * self._weight(u))[order]
        return float(0.5 * (effect[1:] + effect[:-1]) @ np.diff(u[order]))


def solve_root_problem(
    equations: Sequence[RootEquation], problem: Problem, method: FourierMethod
) -> tuple[Any, Any]:
    """Return prices and errors, given an equation for each key of a problem.

    The problem's own transform only bounds the tails, and may be any that is close.
    """
    layout, digital = problem.layout, problem.digital
    discount = np.exp(problem.log_discount)[layout.group]
    asset = problem.scale * np.exp(problem.log_asset)[layout.group]
    cash = layout.strikes * discount
    # Further out than this, the tails' bounds price an option, not the transform.
    moneyness = np.clip(cash / asset, 1e-3, 1e3)
    gain = discount * moneyness**-0.5 if digital else asset * moneyness**0.5
    unit = 1.0 if digital else problem.scale
    largest = np.full(len(equations), 1e-3)
    np.maximum.at(largest, layout.group, gain / unit)
    solvers = [_Solver(q, method.tol / g, digital) for q, g in zip(equations, largest, strict=True)]
    transform = Composite(lambda e, u: solvers[e](u), tails=problem.transform, stride=_GROUP)
    value, error = method._invert(problem._replace(transform=transform))
    own = gain * np.array([solver.error() for solver in solvers])[layout.group]
    warn_if_missed(method, own.max() / unit, method.tol)
    return value, error + restore(own, np.shape(value))


def root_engines(
    serves: Callable[[Any, Any], bool],
    equation: Callable[[Any, float], RootEquation],
    tails: Callable[[Any, Array], Transform],
    rank: int = Rank.SLOW,
) -> list[Engine]:
    """Return the "exact" engines for European and Digital.

    ``equation(model, expiry)`` gives the PDE, and ``tails(model, expiries)`` a transform whose
    moments bound the model's.
    """

    def price(model: Any, product: European | Digital, method: FourierMethod) -> Result:
        layout = product._layout
        expiries = layout.keys
        curves = model._log_carry(expiries), model._log_discount(expiries)
        digital = isinstance(product, Digital)
        problem = Problem(tails(model, expiries), layout, model._spot, *curves, digital)
        equations = [equation(model, expiry) for expiry in expiries.tolist()]
        return Result(*solve_root_problem(equations, problem, method), False, method)

    return fourier_engines((European, Digital), serves, price, approximation="exact", rank=rank)
