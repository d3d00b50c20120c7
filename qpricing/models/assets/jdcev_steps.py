"""Exact simulation of the jump-to-default CEV stock."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.passage_steps import DEFAULTED, QUANTILE_REACH, Defaultable
from qpricing._numerics.floors import TINY
from qpricing._numerics.scheme import ONE, Record, Scheme
from qpricing.models.piecewise import integral_of, value_on
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.paths import Observables

_NORMALS = np.linspace(-QUANTILE_REACH, QUANTILE_REACH, 361)  # a spline errs like the spacing^4
_LOG_OF_ZERO = -800.0  # its exponential rounds to 0
_LARGE_SHAPE = 1e5  # Wilson and Hilferty's cube root is then right to 1e-8
_LOG_OF_SMALL = -40.0  # below it P(G < x) = x^shape / Gamma(shape + 1), to rounding
_NORMALS_PER_STEP = 4  # for the diffusion, the default, and two gamma variates


def _log_gamma_quantiles(shape: float) -> Array:
    """Return the cubic pieces of the log of a gamma variate G, as a function of a normal."""
    from scipy import interpolate, special

    z = _NORMALS
    if not shape:
        logs = np.full_like(z, _LOG_OF_ZERO)
    elif shape > _LARGE_SHAPE:
        logs = math.log(shape) + 3.0 * np.log1p((z / math.sqrt(shape) - 1.0 / (3.0 * shape)) / 3.0)
    else:
        tail = special.ndtr(-abs(z))
        exact = np.where(
            z < 0.0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        )
        small = (special.log_ndtr(z) + math.lgamma(shape + 1.0)) / shape
        logs = np.where(small < _LOG_OF_SMALL, small, np.log(np.maximum(exact, TINY)))
    return interpolate.CubicSpline(np.arange(len(z)), logs).c.T


def _step_table(
    model: HasJumpToDefault, clock_increments: Callable[[Array, Array], Array], grid: Array
) -> Array:
    """Return for each step the clock at a price of 1, and the integrals of drift and hazard."""
    edges = np.union1d(grid, np.minimum(model.knots, grid[-1]))
    starts, ends = edges[:-1], edges[1:]
    step = grid.searchsorted(starts, "right") - 1
    drift = model.integrated_drift(grid)
    increments = clock_increments(starts, ends)
    # Each span is seen from the start of its step, not from its own.
    increments *= np.exp(model.log_bessel_square(drift[step] - model.integrated_drift(starts)))
    clock = np.bincount(step, increments, len(grid) - 1) / model.vol_per_scale**2
    return np.column_stack([clock, np.diff(drift), np.diff(integral_of(model.hazard, grid))])


def evolve(
    model: HasJumpToDefault,
    clock_increments: Callable[[Array, Array], Array],
    rates: Observables,
    scheme: Scheme,
) -> Observables:
    """Add the stock's update to a scheme; a step of any length is exact, default included.

    ``clock_increments(starts, ends)`` is the advance of the Bessel process's clock over spans that
    hold no knot, each seen from its start.
    """
    grid, power, slope = scheme.grid, model.bessel_power, model.hazard_slope
    steps = _step_table(model, clock_increments, grid)
    # The gamma variates: one decides absorption, and one is the chi-square's central part.
    shapes = (0.5 / power, 0.5 + slope / power) if power > 0.0 else (0.0, 0.5 - 0.5 / power)
    quantiles = np.ascontiguousarray([_log_gamma_quantiles(shape) for shape in shapes])
    (row,) = scheme.rows(math.log(model.spot))
    normals = [scheme.normal() for _ in range(_NORMALS_PER_STEP)]
    scheme.add(Defaultable(row, normals, power, slope / power, steps, quantiles))
    scheme.keep(row)

    def alive(record: Record) -> Array:
        return np.where(record[row] > DEFAULTED, 1.0, 0.0)

    def variance(record: Record) -> Array:
        living = alive(record)
        scale = record.read({ONE: value_on(model.scale, grid)})
        return living * (scale * np.exp(model.elasticity * record[row] * living)) ** 2

    return replace(
        rates,
        log_spot={row: 1.0},
        variance=variance,
        step_variance={ONE: np.diff(integral_of(model.scale, grid, 2.0))},  # at a price of 1
        markets=(rates,),
        others={"alive": alive},
    )
