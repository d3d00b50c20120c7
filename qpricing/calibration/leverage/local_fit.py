"""The smoothest local volatility, under fixed rates, that fits the quotes as well as they deserve.

Gauss and Newton's method minimises the squared errors in vol over a noise, plus the roughness. The
noise starts high and is lowered in turn. If the quotes hold no arbitrage, that goes on until each
is met. Otherwise it stops at the noise that the errors show, and outliers lose weight as they
would under Student's law.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.floors import SMALL
from qpricing.calibration.leverage.dupire import Densities, DupireGrid, Shape
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.splines import first_guess, periods_for, roughness

# Errors are relative to the usual vol.
_FIRST_NOISE, _LEAST_NOISE = 0.02, 2e-5
_FALL = 0.3  # of the noise at a step, at most
_MET = 4e-4  # an error that is small enough
_UNSEEN = 1.3  # the noise over the errors, since the fit takes up some of it
_DEGREES = 8.0  # of freedom, of Student's law

_LONGEST_STEP = 1.0  # in the log of the volatility
_WIDEST = 5.0  # the most by which that log may differ from the usual vol's
_MOST_STEPS, _MOST_HALVINGS = 60, 5
_SETTLED = 0.05  # a fall in the objective, and a relative one in the noise, that no longer counts


class _Point(NamedTuple):
    """Some parameters, with each quote's time value and vol there."""

    parameters: Array
    time_values: Array
    vols: Array


class LocalFit:
    """A local volatility that has been fitted.

    Attributes
    ----------
    vols
        What it gives for each quote.
    """

    def __init__(self, smiles: Smiles, edges: Array, shape: Shape, is_clean: bool) -> None:
        self._smiles, self._shape, self._is_clean = smiles, shape, is_clean
        self._periods = periods = periods_for(smiles)
        ends = smiles.expiries[[period.dates[-1] for period in periods]]
        self._period_of_slice = ends.searchsorted(edges[1:])
        self._coarse, self._fine = (DupireGrid(smiles, periods, edges, shape, n) for n in (1, 2))
        self._roughness = roughness(periods, smiles.expiries)
        self._usual = float(smiles.at_the_money.mean())
        self._weights = smiles.weights / smiles.weights.mean() * smiles.nearness
        self._parameters, _, self.vols = self._search(self._point(first_guess(periods, smiles)))

    def variances(self, logs: Array) -> Array:
        """Return the local variance at some logs of moneyness, both (slice, point)."""
        variances, shape = np.empty(logs.shape), self._shape
        for number, period in enumerate(self._periods):
            own = self._period_of_slice == number
            log_vols = period.spline(self._parameters[period.own], logs[own])
            variances[own] = shape.gains[own, None] * np.exp(2.0 * log_vols)
        return variances if shape.added is None else variances + shape.added

    def densities(self) -> Densities:
        """Return its law at the middle and at the end of each slice."""
        return self._fine.densities(self._parameters)

    def _point(self, parameters: Array) -> _Point:
        """Richardson's extrapolation gives the time values; the coarse grid gives their slopes."""
        centre = np.log(self._usual)
        parameters = parameters.clip(centre - _WIDEST, centre + _WIDEST)
        coarse, fine = self._coarse.time_values(parameters), self._fine.time_values(parameters)
        time_values = np.maximum(fine + (fine - coarse) / 3.0, 0.5 * abs(fine))
        return _Point(parameters, time_values, self._smiles.implied(time_values))

    def _errors(self, point: _Point) -> Array:
        return (point.vols - self._smiles.vols) / self._usual

    def _search(self, point: _Point) -> _Point:
        noise, weights = _FIRST_NOISE, self._weights
        for _ in range(_MOST_STEPS):
            point, gain = self._step(point, weights / noise**2)
            errors = self._errors(point)
            if (self._smiles.nearness * abs(errors)).max() < _MET:
                break
            wanted = _LEAST_NOISE
            if not self._is_clean:
                trust = (_DEGREES + 1.0) / (_DEGREES + (errors / noise) ** 2)
                weights = self._weights * trust
                wanted = max(_UNSEEN * float(np.sqrt(np.mean(weights * errors**2))), wanted)
            if wanted > (1.0 - _SETTLED) * noise and gain < _SETTLED:
                break
            noise = min(max(wanted, _FALL * noise), noise)
        return point

    def _step(self, point: _Point, weights: Array) -> tuple[_Point, float]:
        """Return a better point, and by how much the objective fell."""

        def objective(at: _Point) -> float:
            rough = at.parameters @ self._roughness @ at.parameters
            return float(weights @ self._errors(at) ** 2 + rough)

        before, move = objective(point), self._direction(point, weights)
        move *= min(1.0, _LONGEST_STEP / (abs(move).max() + SMALL))
        for _ in range(_MOST_HALVINGS):
            trial = self._point(point.parameters + move)
            if (gain := before - objective(trial)) > 0.0:
                return trial, gain
            move *= 0.5
        return point, 0.0

    def _direction(self, point: _Point, weights: Array) -> Array:
        normal, errors = self._roughness.copy(), self._errors(point)
        gradient = normal @ point.parameters
        per_log = point.time_values / (self._smiles.vegas(point.vols) * self._usual + SMALL)
        for quotes, time_values, slopes in self._coarse.slopes(point.parameters):
            sizes = np.maximum(time_values, 0.5 * point.time_values[quotes]) + SMALL
            roots, count = np.sqrt(weights[quotes]), slopes.shape[1]
            slopes *= (roots * per_log[quotes] / sizes)[:, None]
            normal[:count, :count] += slopes.T @ slopes
            gradient[:count] += (roots * errors[quotes]) @ slopes
        return np.asarray(np.linalg.solve(normal, -gradient), dtype=float)
