"""Exact simulation of the jump-to-default CEV stock."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.passage_steps import DEFAULTED, Defaultable
from qpricing._numerics.scheme import ONE, Record, Scheme
from qpricing.models.piecewise import integral_of, value_on
from qpricing.products.paths import Observables

if TYPE_CHECKING:
    from qpricing.models.assets.jdcev import JDCEV

_NORMALS = np.linspace(-9.0, 9.0, 361)


def _log_quantiles(shape: float) -> Array:
    """The cubic pieces of the log of a gamma variate, as a function of a standard normal."""
    from scipy import interpolate, special

    z = _NORMALS
    if not shape:
        logs = np.full_like(z, -800.0)
    elif shape > 1e5:  # Wilson and Hilferty's cube root is then right to 1e-8
        logs = math.log(shape) + 3.0 * np.log1p((z / math.sqrt(shape) - 1.0 / (3.0 * shape)) / 3.0)
    else:
        tail = special.ndtr(-abs(z))
        exact = np.where(
            z < 0.0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        )
        small = (special.log_ndtr(z) + math.lgamma(shape + 1.0)) / shape
        logs = np.where(small < -40.0, small, np.log(np.maximum(exact, 1e-300)))
    return interpolate.CubicSpline(np.arange(len(z)), logs).c.T


def evolve(model: JDCEV, scheme: Scheme) -> Observables:
    """Add the stock's update to a scheme; a step of any length is exact, default included."""
    grid, power, slope = scheme.grid, model.bessel_power, model.hazard_slope
    fine = np.union1d(grid, np.minimum(model.knots, grid[-1]))
    step, drift = grid.searchsorted(fine[:-1], "right") - 1, model.integrated_drift(grid)
    ticks = model.clock_increments(fine[:-1], fine[1:])
    ticks *= np.exp(model.log_bessel_square(drift[step] - model.integrated_drift(fine[:-1])))
    steps = np.column_stack([
        np.bincount(step, ticks, len(scheme.steps)) / model.vol_per_scale**2,
        np.diff(drift),
        np.diff(integral_of(model.hazard, grid)),
    ])  # fmt: skip
    shapes = (0.5 / power, 0.5 + slope / power) if power > 0.0 else (0.0, 0.5 - 0.5 / power)
    quantiles = np.ascontiguousarray([_log_quantiles(shape) for shape in shapes])
    (row,) = scheme.rows(math.log(model.spot))
    normals = [scheme.normal() for _ in range(4)]
    scheme.add(Defaultable(row, normals, power, slope / power, steps, quantiles))
    scheme.keep(row)

    def alive(record: Record) -> Array:
        return np.where(record[row] > DEFAULTED, 1.0, 0.0)

    def variance(record: Record) -> Array:
        living = alive(record)
        scale = record.read({ONE: value_on(model.scale, grid)})
        return living * (scale * np.exp(model.elasticity * record[row] * living)) ** 2

    return replace(
        model.rates.simulate(scheme),
        log_spot={row: 1.0},
        variance=variance,
        step_variance={ONE: np.diff(integral_of(model.scale, grid, 2.0))},  # at a price of 1
        others={"alive": alive},
    )
