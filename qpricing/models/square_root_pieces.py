"""A square-root process whose parameters are step functions of time."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask, Values
from qpricing._core.blocks import in_blocks
from qpricing._core.errors import warn
from qpricing._kernels.simulation.paths import Update
from qpricing._kernels.simulation.variance_steps import InTurn
from qpricing._kernels.transforms.sqrt_mean import layered_sqrt_mean
from qpricing._numerics.exponentials import decay
from qpricing._numerics.scheme import Scheme
from qpricing.models.piecewise import Piecewise, breaks_of, period_ends, value_at
from qpricing.models.square_root import SqrtMean, SquareRoot, SquareRootRows


class Coefficients(NamedTuple):
    """The parameters at some times; one that never changes is a float."""

    kappa: Values
    theta: Values
    sigma: Values
    rho: Values


class Period(NamedTuple):
    """A stretch of time, and the process in it."""

    process: SquareRoot
    start: float
    end: float


class SquareRootPieces(NamedTuple):
    """dv = kappa(t) (theta(t) - v) dt + sigma(t) sqrt(v) dW, with correlation rho(t) to an asset.

    Attributes
    ----------
    pieces
        The process in each period, whose ``v0`` is the mean of v as the period starts.
    breaks
        The times at which the periods end, but for the last, which never does.
    """

    pieces: tuple[SquareRoot, ...]
    breaks: tuple[float, ...] = ()

    @classmethod
    def of(cls, v0: float, *parameters: float | Piecewise) -> Self:
        """Return the process with a start and with this kappa, theta, sigma and rho."""
        breaks = breaks_of(*parameters)
        ends = period_ends(*parameters)
        table = np.empty((len(ends), len(parameters)))
        for column, parameter in enumerate(parameters):
            table[:, column] = value_at(parameter, ends)
        first, *later = table.tolist()
        pieces = [SquareRoot(v0, *first)]
        for length, row in zip(np.diff((0.0, *breaks)), later, strict=True):
            pieces.append(SquareRoot(max(float(pieces[-1].mean(length)), 0.0), *row))
        return cls(tuple(pieces), breaks)

    @property
    def v0(self) -> float:
        """Today's value."""
        return self.pieces[0].v0

    @property
    def starts(self) -> Array:
        """The time at which each period starts."""
        return np.array((0.0, *self.breaks))

    def period(self, t: Floats) -> Indices:
        """Return the period of each time; a break belongs to the period that it ends."""
        return np.searchsorted(np.array(self.breaks), np.asarray(t))

    def at(self, t: Floats) -> Coefficients:
        """Return the parameters at each time."""
        if not self.breaks:
            return Coefficients(*self.pieces[0][1:])
        _, *columns = zip(*self.pieces, strict=True)
        period = self.period(t)
        return Coefficients(*(np.array(c)[period] if len(set(c)) > 1 else c[0] for c in columns))

    @property
    def fastest_reversion(self) -> float:
        """The largest kappa."""
        return max([piece.kappa for piece in self.pieces])

    def is_constant(self, horizon: float = math.inf) -> bool:
        """Tell whether the parameters keep their first values up to a time."""
        if not self.breaks:
            return True
        first, *later = self.until(horizon).pieces
        return all(piece[1:] == first[1:] for piece in later)

    def until(self, horizon: float) -> SquareRootPieces:
        """Return the process without the periods that start at a time or later."""
        if not self.breaks:
            return self
        count = bisect_left(self.breaks, horizon)
        return SquareRootPieces(self.pieces[: count + 1], self.breaks[:count])

    def periods(self, horizon: float) -> list[Period]:
        """Return the periods up to a time, at which the last of them is cut off."""
        pieces, breaks = self.until(horizon)
        return list(map(Period, pieces, (0.0, *breaks), (*breaks, horizon)))

    def spent(self, t: Array) -> Array:
        """Return the time in each period before t, along a new last axis."""
        return np.clip(t[..., None] - self.starts, 0.0, np.diff(self.starts, append=np.inf))

    def mean(self, t: Array) -> Array:
        """Return E[v(t)]."""
        if not self.breaks:
            return self.pieces[0].mean(t)
        period = self.period(t)
        start, kappa, theta, _, _ = np.array(self.pieces).T[:, period]
        return start + (start - theta) * np.expm1(-kappa * (t - self.starts[period]))

    def integral_mean(self, t: Array) -> Array:
        """Return the mean of the integral of v up to each time."""
        if not self.breaks:
            return self.pieces[0].integral_mean(t)
        start, kappa, theta, _, _ = np.array(self.pieces).T
        spent = self.spent(t)
        return (theta * spent + (start - theta) * decay(kappa, spent)).sum(axis=-1)

    def variance(self, t: Array) -> Array:
        """Return Var v(t)."""
        total = np.zeros(t.shape)
        for piece, spent in zip(self.pieces, np.moveaxis(self.spent(t), -1, 0), strict=True):
            total = total * np.exp(-2.0 * piece.kappa * spent) + piece.variance(spent)
        return total

    def root_mean(self, t: Array, how: SqrtMean = "exact") -> Array:
        """Return E[sqrt v(t)], exactly or by the proxy that constant parameters have."""
        if not self.breaks or self.is_constant(t.max(initial=0.0)):
            return self.pieces[0].root_mean(t, how)
        if how == "proxy":
            warn("sqrt_mean='proxy' needs constant parameters; the exact mean is used instead")
        table = np.array(self.pieces)
        means = in_blocks(lambda t: layered_sqrt_mean(table, self.spent(t)), len(table), t.ravel())
        return means.reshape(t.shape)

    def explodes(self, t: Array, power: float) -> Mask:
        """Tell at which times that moment, above 1, of the asset is infinite."""
        if not self.breaks:
            return t > self.pieces[0].explosion(power)
        from qpricing._kernels.transforms.heston import HestonTransform, real_log_moments

        moments = real_log_moments(HestonTransform(self, np.ravel(t)), power)
        return np.isinf(moments).reshape(np.shape(t))

    @property
    def default_steps(self) -> float:
        """The steps a year that make Andersen's scheme accurate."""
        return max(piece.default_steps for piece in self.pieces)

    @property
    def fewest_steps(self) -> float:
        """With fewer steps a year the martingale correction may not exist."""
        return max(piece.fewest_steps for piece in self.pieces)

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        """Return the steps in which Andersen's scheme gets the law of a period's return right."""
        reached = self.until(horizon).pieces
        return np.max([piece.period_steps(lengths, horizon) for piece in reached], axis=0)

    def evolve(
        self, scheme: Scheme, shock: int, shared: bool = False, rooted: bool = False
    ) -> SquareRootRows:
        """Add the updates that step the process, as ``SquareRoot.evolve`` does."""
        rows = self.pieces[0].rows(scheme)
        if shared and any(piece.is_loose(scheme) for piece in self.pieces):
            increment, shock = shock, scheme.normal()
            self.add(scheme, lambda p, steps: p.loosening(steps, rows.value, increment, shock))
        self.add(scheme, lambda p, steps: p.stepping(steps, shock, rows, scheme.euler, rooted))
        return rows

    def add(self, scheme: Scheme, update: Callable[[SquareRoot, Array], Update]) -> None:
        """Add an update that is built for each period, from its process and its steps' lengths.

        The scheme's grid must stop at every break.
        """
        if not (self.breaks and len(scheme.steps)):
            scheme.add(update(self.pieces[0], scheme.steps))
            return
        periods = self.period(scheme.middles)
        used, firsts, turns = np.unique(periods, return_index=True, return_inverse=True)
        steps = np.split(scheme.steps, firsts[1:])
        updates = [update(self.pieces[k], own) for k, own in zip(used, steps, strict=True)]
        scheme.add(InTurn(updates, turns, firsts))
