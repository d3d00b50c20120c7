"""Transforms that solve a one-dimensional PDE in the root of a square-root process.

For dv = kappa (theta - v) dt + sigma sqrt(v) dW with generator L, and s = sqrt(v), the transform
at z is exp(constant) f(0, v0), where f = 1 at expiry and

    df/dt + L f + (pull v + root_pull(t) s) df/dv + (rate v + root_rate(t) s) f = 0.

Without the terms in s this is affine. That solution is divided out, and what remains is smooth
and near 1. It is expanded in the polynomials of ``root_basis`` and marched by the fifth-order
backward differentiation formula. Both are refined until two successive results agree. Where
the parameters change, the remainder is projected on the polynomials that suit the earlier ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qpricing._core.arrays import Array, ComplexArray, Indices, Mask
from qpricing._kernels.transforms.root_pde import march
from qpricing._laws.transforms.root_basis import RootBasis, root_bases
from qpricing.models.square_root import SquareRoot
from qpricing.models.square_root_pieces import Period, SquareRootPieces


class _Level(NamedTuple):
    """A resolution of the PDE."""

    polynomials: int
    steps: int


# Each has at least 1.6 times the steps of the last, which at fifth order gains a factor above 10.
_LEVELS = (
    _Level(10, 20),
    _Level(14, 32),
    _Level(20, 52),
    _Level(28, 88),
    _Level(36, 160),
    _Level(44, 320),
)
_ERROR_PER_GAP = 0.3  # a level's error over its gap to the last: that tenth, with a margin
_SLOWEST_FALL = 0.6  # of the gaps from level to level, where they are summed as a geometric series
_SHARED_LEVELS = _Level(10, 14), _Level(14, 23), _Level(20, 38)  # see ``RootSolver._solve_shared``
_BASIS_SIZES = 20, 28, 44  # after the first two levels', so that a dearer one waits for need
_LEAST_SPEED = 1e-8  # of the reversion that a basis is built for, which divides by it

# Steps in time
_RAMP = 0.3  # the share of the steps over which their length grows from 0
_STEPS_POWER = 0.2  # a stretch's steps go by this power of its length: one over the order
_SHORTEST_STRETCH = 0.01  # over the expiry; a shorter one still needs as many steps to restart
_INSIDE = 1e-13  # relative: keeps a time on its own side of a break, despite rounding

# The tangent of ``_bend``
_STEEP = 0.4  # e-folds of the remainder over the basis's width, from which it is taken out
_LEAST_DIVISOR = 1e-8  # for a process that stays at 0

# Values of u
_LANES = 8  # that the kernel solves at once
GROUP = 32  # that may share a basis; more would need fewer bases, but fit each one less well
_DIRECT = 64  # that are solved one by one; for a longer series, interpolation in u is cheaper
_NODES = 16  # of that interpolation, on each octave
_ROUGHEST = 0.1  # an error in the logarithm, up to which it is the transform's relative error

# A group takes all u up to a near bound, and fills its lanes with any up to a far one. Each is
# factor x (first u + offset); larger ones, like a larger group, trade fit for fewer bases.
_BOUND_FACTORS = np.array([2.0, 8.0])
_BOUND_OFFSETS = np.array([0.5, 2.0])

# Errors in the transform
_TOL_PER_EFOLD = 0.05  # the share of the tolerance for each e-fold of 1 + u: enough for 20
_SHARED_TOL = 0.15  # its share for those first terms together: that of three e-folds
_NOISE = 1e-13  # the rounding of a solve, which no refinement removes
_NEGLIGIBLE_MARGIN = 10.0  # the error of a modulus from the first level alone, over that modulus
_NEGLIGIBLE = 1e-4  # a modulus over its allowance, beyond which nothing more is solved
_LOG_ZERO = -100.0  # stands for the log of a transform that is negligible or unknown
_LOG_SLACK = 1e-9  # by which rounding may lift a logarithm above 0
_WORST_ERROR = 2.0  # between two numbers in the unit disc


class AffineTerms(NamedTuple):
    """The PDE's ``constant``, ``rate`` and ``pull``, which broadcast with z."""

    constant: ComplexArray | float
    rate: ComplexArray | float
    pull: ComplexArray | float


class RootTerms(NamedTuple):
    """The PDE's ``root_rate`` and ``root_pull``, which broadcast to (time, z)."""

    rate: ComplexArray | float
    pull: ComplexArray | float


class RootEquation(NamedTuple):
    """The PDE of this module for one expiry.

    Attributes
    ----------
    process
        Its ``rho`` is not used.
    affine
        Given a period's process and a vector z, returns the terms without s. The constant is that
        of all periods together.
    rooted
        Given that process, a vector of its times and z, returns the terms in s.
    breaks
        The times at which those jump.
    """

    process: SquareRootPieces
    expiry: float
    affine: Callable[[SquareRoot, ComplexArray], AffineTerms]
    rooted: Callable[[SquareRoot, Array, ComplexArray], RootTerms]
    breaks: Sequence[float] = ()


def _grid(equation: RootEquation, period: Period, count: int) -> tuple[Array, Array, Array]:
    """Return the time left in a period, the calendar time and the step, restarting at breaks.

    The time left grows like the fourth power of the step's number at first, so the solution
    is flat there and the multistep formula needs no other start.
    """
    expiry = equation.expiry
    _, start, end = period
    edges = [end, *(t for t in reversed(equation.breaks) if start < t < end), start]
    stretches = []
    for late, early in pairwise(edges):
        length = late - early
        steps = math.ceil(count * max(length / expiry, _SHORTEST_STRETCH) ** _STEPS_POWER)
        covered, lengths = length * _unit_grid(steps)
        inside = np.maximum(late - covered, early + _INSIDE * late)
        stretches.append((end - late + covered, inside, lengths))
    remaining, times, lengths = stretches[0] if len(stretches) == 1 else np.hstack(stretches)
    return remaining, times, lengths


@cache
def _unit_grid(steps: int) -> Array:
    """Return the time left and its derivative in the step's number, for a stretch of length 1."""
    x = np.arange(steps + 1) / steps
    ramp = (x * (1.0 + _RAMP) / (x + _RAMP)) ** 3
    return np.array([ramp * x, ramp * (x + 4.0 * _RAMP) / (x + _RAMP) / steps])


def _filled(values: ComplexArray | float, shape: tuple[int, ...]) -> ComplexArray:
    filled = np.empty(shape, dtype=complex)
    filled[...] = values
    return filled


def _bend(rate: ComplexArray, root_rate: ComplexArray, speed: Array, basis: RootBasis) -> float:
    """Return the b for which b Re(root_rate) v is counted with the affine part.

    A positive root_rate s makes the remainder grow exponentially in s. If mean reversion leaves
    that steep across the basis, polynomials cannot follow it. Less its tangent in v the term is
    bounded. The affine rate must stay negative.
    """
    if not np.count_nonzero(root_rate.real > (_STEEP / basis.width) * speed):
        return 0.0
    ratios = root_rate.real / -rate.real
    if not ratios.max() > -ratios.min():
        return 0.0
    return 1.0 / max(2.0 * basis.mean, ratios.max(), _LEAST_DIVISOR)


class _Stage(NamedTuple):
    """A period, and its affine terms at each u.

    Attributes
    ----------
    speed, tilted_speed
        kappa less the pull, and the speed at which v reverts under the transform's weight.
    """

    period: Period
    rate: ComplexArray
    speed: ComplexArray
    tilted_speed: Array


class _Problem:
    """An equation at some increasing values of u, to be solved at any level."""

    def __init__(self, equation: RootEquation, u: Array) -> None:
        self.equation = equation
        self.z = 0.5 + 1j * u
        self.stages = []
        for period in equation.process.periods(equation.expiry):
            terms = equation.affine(period.process, self.z)
            self.constant, rate, pull = (_filled(x, u.shape) for x in terms)
            speed = period.process.kappa - pull
            discriminant = speed**2 - 2.0 * period.process.sigma**2 * rate
            tilted_speed = np.sqrt(discriminant).real + np.minimum(speed.real, 0.0)
            self.stages.append(_Stage(period, rate, speed, tilted_speed))

    def bases(self, chosen: Indices, size: int) -> list[RootBasis]:
        """Return a basis for the chosen u in each period."""
        # A basis that is too narrow is unstable, so the slowest reversion sets its width.
        slowest = [max(stage.tilted_speed[chosen].min(), _LEAST_SPEED) for stage in self.stages]
        return root_bases([stage.period for stage in self.stages], slowest, size)

    def solve(self, chosen: Indices, bases: list[RootBasis], level: _Level) -> ComplexArray:
        """Return the logarithms at the chosen u; they are not finite where the march blew up."""
        size = level.polynomials
        state = np.zeros((size + 2, len(chosen)), dtype=complex)
        remainder, constant, weight = state[:size], state[size], state[size + 1]
        remainder[0] = 1.0
        for k in reversed(range(len(bases))):
            self._march(self.stages[k], chosen, bases[k], level, state)
            if k:
                remainder[:] = bases[k - 1].projection(bases[k], size) @ remainder
        logs = np.log(bases[0].probe[:size].dot(remainder))
        if np.count_nonzero(abs(logs.imag) > 0.5 * math.pi):
            logs.imag = np.unwrap(np.nan_to_num(logs.imag))
        return self.constant[chosen] + logs + (constant + weight * self.equation.process.v0)

    def _march(
        self, stage: _Stage, chosen: Indices, basis: RootBasis, level: _Level, state: ComplexArray
    ) -> None:
        """Take the state back over a period."""
        equation, size = self.equation, level.polynomials
        remaining, times, steps = _grid(equation, stage.period, level.steps)
        terms = equation.rooted(stage.period.process, times, self.z[chosen])
        root_rate, root_pull = (_filled(x, (len(times), len(chosen))) for x in terms)
        rate = stage.rate[chosen]
        forgetting = stage.tilted_speed[chosen] + 1.0 / equation.expiry
        march(
            np.ascontiguousarray(basis.matrices[:size, :size]),
            state,
            stage.period.process,
            basis.mean,
            _bend(rate, root_rate, forgetting, basis),
            remaining,
            steps,
            rate,
            stage.speed[chosen],
            root_rate,
            root_pull,
        )


def _slow_fall_margin(errors: Array, before: Array) -> Array:
    """Return the factor on errors that fall slowly, as where a break leaves a kink at s = 0."""
    ratios = np.minimum(np.nan_to_num(errors / before), _SLOWEST_FALL)
    return np.maximum(ratios / (1.0 - ratios) / _ERROR_PER_GAP, 1.0)


def _refine(
    problem: _Problem,
    allowance: Array,
    together: bool = False,
    levels: Sequence[_Level] = _LEVELS,
    is_enough: Callable[[Array], bool] = lambda errors: False,
) -> tuple[ComplexArray, Array]:
    """Return the logarithms, and the errors of their exponentials.

    With ``together`` all u go through the same levels, so that their errors are smooth in u.
    """
    count = len(allowance)
    todo = np.arange(count)
    bases = problem.bases(todo, levels[1].polynomials)
    logs = problem.solve(todo, bases, levels[0])
    # A modulus that the affine part makes negligible needs no second look.
    errors = _NEGLIGIBLE_MARGIN * np.exp(logs.real)
    errors[~(errors < (0.0 if together else allowance))] = np.inf
    margins = np.ones(count)
    for level in levels[1:]:
        todo = todo if together else (errors > allowance).nonzero()[0]
        if not todo.size:
            break
        if level.polynomials > len(bases[0].probe):
            bases = problem.bases(todo, min(n for n in _BASIS_SIZES if n >= level.polynomials))
        new = problem.solve(todo, bases, level)
        new_errors = np.fmin(_ERROR_PER_GAP * abs(np.exp(new) - np.exp(logs[todo])), np.inf)

        # Where refinement makes matters worse, the best pair of levels is kept.
        better = (new_errors <= errors[todo]) & np.isfinite(new)
        if together and better[(errors > allowance)[todo]].all():
            better = np.isfinite(new)
        improved = todo[better]
        if len(bases) > 1:
            margins[improved] = _slow_fall_margin(new_errors[better], errors[improved])
        logs[improved], errors[improved] = new[better], new_errors[better]
        if is_enough(margins * errors) or not np.count_nonzero(errors > allowance):
            break
    unknown = ~(logs.real <= _LOG_SLACK)  # no transform exceeds 1 on this line
    logs[unknown] = _LOG_ZERO
    errors[unknown] = 1.0
    return logs, np.minimum(margins * errors, _WORST_ERROR)


def _group_size(u: Array) -> int:
    """Return how many of some increasing u are near enough to the first to share its basis."""
    near, far = u.searchsorted(_BOUND_FACTORS * (u[0] + _BOUND_OFFSETS))
    in_full_lanes = math.ceil(near / _LANES) * _LANES
    return min(in_full_lanes, far, GROUP)


class RootSolver:
    """The transform of one expiry, and a record of how far each of its values may be off.

    Octave n of u runs from 2^n - 1 to 2^(n + 1) - 1.
    """

    def __init__(self, equation: RootEquation, tol: float, digital: bool) -> None:
        self.equation, self.tol, self.digital = equation, tol, digital
        self.negligible_from = math.inf
        self.octaves: dict[int, ComplexArray | None] = {}
        self.points: list[Array] = [np.zeros(1)]
        self.errors: list[Array] = [np.zeros(1)]

    def __call__(self, u: Array) -> ComplexArray:
        """Return the log of the transform at z = 1/2 + iu."""
        if self.equation.expiry == 0.0:
            return np.zeros(len(u), dtype=complex)
        # What is left as negligible keeps falling, so that it is not taken to diverge.
        logs = (_LOG_ZERO - np.log1p(u)).astype(np.complex128)
        todo = u.argsort()
        with np.errstate(all="ignore"):  # a march may blow up
            if len(self.points) == 1 and len(u) == GROUP and not u[0]:
                todo = todo[~self._solve_shared(u, logs)]
            elif sum(map(len, self.points)) > _DIRECT:
                todo = todo[~self._interpolate(u, logs)[todo]]
            while (todo := todo[u[todo] <= self.negligible_from]).size:
                count = _group_size(u[todo])
                group, todo = todo[:count], todo[count:]
                logs[group], errors = self._solve(u[group], together=False)
                self._record(u[group], logs[group], errors)
        return logs

    def _solve_shared(self, u: Array, logs: ComplexArray) -> Mask:
        """Try a series' first terms on one basis, and tell which are good enough.

        That basis suits the later ones less well, but they weigh little.
        """
        allowance, effects = self._allowance(u), u[1] * self._weight(u)

        def is_enough(errors: Array) -> bool:
            return bool(errors.dot(effects) <= _SHARED_TOL * self.tol)

        problem = _Problem(self.equation, u)
        found, errors = _refine(problem, allowance, False, _SHARED_LEVELS, is_enough)
        good = (errors <= allowance) | is_enough(errors)
        logs[good] = found[good]
        if np.count_nonzero(good):
            self._record(u[good], found[good], errors[good])
        return good

    def error(self) -> float:
        """Return the effect of all errors so far on a price at the money, by the trapezoid rule."""
        u = np.concatenate(self.points)
        order = u.argsort()
        effect = (np.concatenate(self.errors) * self._weight(u))[order]
        return float(0.5 * (effect[1:] + effect[:-1]) @ np.diff(u[order]))

    def _weight(self, u: Array) -> Array:
        """The effect on a price of a unit error in the transform, per unit of u."""
        return (u * u + 0.25) ** (-0.5 if self.digital else -1.0) / math.pi

    def _allowance(self, u: Array) -> Array:
        """The error that the transform may have at each u."""
        return np.maximum(_TOL_PER_EFOLD * self.tol / ((1.0 + u) * self._weight(u)), _NOISE)

    def _solve(self, u: Array, together: bool) -> tuple[ComplexArray, Array]:
        return _refine(_Problem(self.equation, u), self._allowance(u), together)

    def _interpolate(self, u: Array, logs: ComplexArray) -> Mask:
        """Fill in the logarithms on the smooth octaves after the first, and tell which they are."""
        filled = np.zeros(len(u), dtype=bool)
        octaves = np.log2(1.0 + u).astype(int)
        for octave in np.unique(octaves).tolist():
            chosen = np.flatnonzero((octaves == octave) & (u <= self.negligible_from))
            series = self._octave(octave) if chosen.size and octave else None
            if series is not None:
                x = (u[chosen] + 1.0) / 2.0 ** (octave - 1) - 3.0
                logs[chosen] = chebyshev.chebval(x, series)
                filled[chosen] = True
        return filled

    def _octave(self, octave: int) -> ComplexArray | None:
        """Return the Chebyshev series of the logarithm, unless that is too rough for one."""
        if octave not in self.octaves:
            x = chebyshev.chebpts1(_NODES)
            u = (x + 3.0) * 2.0 ** (octave - 1) - 1.0
            logs, errors = self._solve(u, together=True)
            series = logs @ chebyshev.chebvander(x, _NODES - 1) * (2.0 / _NODES)
            series[0] *= 0.5
            tail = abs(series[-2:]).sum()
            truncation = tail * np.exp(logs.real)
            allowed = np.maximum(self._allowance(u), errors)
            smooth = tail < _ROUGHEST and (truncation <= allowed).all()
            self.octaves[octave] = series if smooth else None
            if smooth:
                self._record(u, logs, errors + truncation, end=2.0 ** (octave + 1) - 1.0)
        return self.octaves[octave]

    def _record(self, u: Array, logs: ComplexArray, errors: Array, end: float = 0.0) -> None:
        """Keep the errors at increasing u, and note if all past them and ``end`` is negligible."""
        self.points.append(u)
        self.errors.append(errors)
        if np.exp(logs[-1].real) + errors[-1] < _NEGLIGIBLE * self._allowance(u[-1]):
            self.negligible_from = min(self.negligible_from, max(u[-1], end))
