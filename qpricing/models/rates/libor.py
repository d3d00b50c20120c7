"""The Libor market model with displaced diffusions and a stochastic variance.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import CORRELATION, FUTURE, VOL, Instance, Maybe, Nested, Real, Vector
from qpricing._core.correlation import correlation_matrix, per_factor
from qpricing._core.limits import MAX_FACTORS, refuse_above
from qpricing._core.spec import As, derived, field
from qpricing._kernels.simulation.hybrid_steps import LiborStep, Recurrence
from qpricing._numerics.scheme import ONE, Combination, Drivers, Record, Scheme, combine
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.fitted import OnCurve
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.heston import Heston
from qpricing.products.paths import Observables


class LiborMarket(OnCurve, HybridRates):
    """Forward rates L_k from T_(k-1) to T_k, with T_0 = 0; under the measure of T_k, as in (4.3),

        dL_k = sigma_k (skew_k L_k + (1 - skew_k) L_k(0)) sqrt(V) dW_k.

    Between tenor dates a bond accrues simply at its period's Libor (4.7), times the
    deterministic factor that reproduces the curve. No date may lie beyond the last tenor date.

    Parameters
    ----------
    curve : Curve or float
        Today's curve.
    times : sequence of float
        The tenor dates T_1 to T_N, which give N Libors; the first has fixed today.
    sigma, skew : float or sequence of float
        Each Libor's relative volatility, and its skew: 1 is lognormal and 0 normal. One number
        serves all. A Libor that starts below 0 has the volatility of one that starts at -L(0).
    correlation : float or matrix
        The N x N correlations of the W_k; one number serves every pair.
    variance : Heston, optional
        The process V, independent of all else, so its ``rho`` must be 0. By default V = 1.
    """

    times: As[ArrayLike, tuple[float, ...]] = field(Vector(FUTURE, increasing=True))
    sigma: As[ArrayLike, Any] = field(Nested(VOL))
    skew: As[ArrayLike, Any] = field(Nested(Real(0.0, 2.0)))
    correlation: As[ArrayLike, Any] = field(Nested(CORRELATION, 2))
    variance: Heston | None = field(Maybe(Instance(Heston, "a Heston or None")), default=None)

    def validate(self) -> None:
        refuse_above("the length of times", len(self.times), MAX_FACTORS)
        if self.variance is not None and self.variance.rho != 0.0:
            raise ValueError(
                f"variance.rho must be 0, as Libors are independent of their variance; got "
                f"{self.variance.rho}"
            )
        _ = self.driver_correlation, self.diffusion_terms

    @property
    def libor_variance(self) -> SquareRoot | None:
        return None if self.variance is None else self.variance.variance_process

    @derived
    def driver_correlation(self) -> Array:
        return correlation_matrix("correlation", self.correlation, len(self.times))

    @derived
    def tenor_dates(self) -> Array:
        """T_0 to T_N."""
        return np.array((0.0, *self.times))

    @derived
    def growth_factors(self) -> Array:
        """Today's 1 + tau L."""
        return np.exp(-np.diff(self.log_discount(self.tenor_dates)))

    @derived
    def diffusion_terms(self) -> Array:
        """For each Libor sigma, skew and the base in: d(1 + tau L) = sigma (base + skew g) dW."""
        sigma, skew = (per_factor(x, getattr(self, x), len(self.times)) for x in ("sigma", "skew"))
        return np.column_stack(
            [sigma, skew, abs(self.growth_factors - 1.0) - skew * self.growth_factors]
        )

    @property
    def is_deterministic(self) -> bool:
        return not self.diffusion_terms[1:, 0].any()

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.times

    @property
    def default_steps(self) -> float:
        return 4.0 if self.variance is None else self.variance.default_steps / 4.0

    @property
    def bond_vol_speed(self) -> float:
        """Bond volatilities are constant between tenor dates."""
        return 0.0

    def _locate(self, t: Any) -> tuple[Indices, Array]:
        """Return the period that ends at or after each time, and the share of it that is left."""
        tenor = self.tenor_dates
        latest = np.max(t, initial=0.0)
        if latest > tenor[-1] + 1e-9:
            raise ValueError(
                f"times of the LiborMarket end at {tenor[-1]:g}, but a date at {latest:g} is needed"
            )
        period = tenor[1:-1].searchsorted(t)
        return period, (tenor[period + 1] - t) / (tenor[period + 1] - tenor[period])

    def _log_fit(self, t: Array) -> Array:
        """The log of the factor by which the curve differs from simple accrual."""
        period, left = self._locate(t)
        simple = np.log1p(left * (self.growth_factors[period] - 1.0))
        return self.log_discount(t) - self.log_discount(self.tenor_dates[period + 1]) - simple

    @property
    def fixing_times(self) -> Array:
        """The time at which each Libor fixes, and loses its volatility."""
        return self.tenor_dates[:-1]

    def frozen_loads(self, maturity: Any) -> Array:
        """Return each Libor's part in a bond's volatility per unit of sqrt(V), until it fixes.

        The Libors are frozen at today's values, as in (4.22).
        """
        period, left = (x[..., None] for x in self._locate(np.asarray(maturity)))
        interest, index = self.growth_factors - 1.0, np.arange(len(self.times))
        unpaid = np.where(index == period, left, index > period)
        share = 1.0 / self.growth_factors - unpaid / (1.0 + unpaid * interest)
        return self.diffusion_terms[:, 0] * abs(interest) * share

    @derived
    def load_vols(self) -> Array:
        """The relative volatility of each frozen load, which freezing leaves out."""
        sigma, _, base = self.diffusion_terms.T
        return -sigma * base / self.growth_factors

    def bond_vols(self, t: Any, maturity: Any) -> Array:
        """Return the bond's volatility per unit of sqrt(V), with the Libors frozen."""
        return (np.asarray(t)[..., None] < self.fixing_times) * self.frozen_loads(maturity)

    def _shocks(
        self, scheme: Scheme, drivers: Drivers, drift: list[Combination], periods: Indices
    ) -> Recurrence:
        """Return each Libor's normal over a step, with the drift seen from another currency."""
        count, root = len(self.times), np.sqrt(scheme.steps)
        # Asking for the last Libor first means that a normal is not needed once its own has fixed.
        shocks = {k: drivers.shock(k) for k in range(count - 1, 0, -1)}
        for k in shocks:
            scheme.draw_until(drivers.own(k), int(periods.searchsorted(k)))
        if drift:
            rows = dict(zip(shocks, scheme.rows(*[0.0] * len(shocks)), strict=True))
            scheme.assign({row: combine((root, drift[k])) for k, row in rows.items()})
            shocks = {k: {**shocks[k], row: 1.0} for k, row in rows.items()}
        loads = np.zeros((count, 1 + max((max(shock) for shock in shocks.values()), default=0)))
        for k, shock in shocks.items():
            loads[k, list(shock)] = list(shock.values())
        return _recurrence(loads, 1)

    def evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Observables:
        count, grid = len(self.times), scheme.grid
        periods, left = self._locate(grid[1:])
        variance = self.variance and self.variance.variance_process.evolve(scheme, scheme.normal())
        pulls = _recurrence(np.tril(self.driver_correlation, -1), -1)
        sums = self._shocks(scheme, drivers, drift, periods), pulls
        vols = self.diffusion_terms[:, 0] * abs(1.0 - 1.0 / self.growth_factors)
        first, _, *rows = scheme.rows(0.0, 0.0, *self.growth_factors, *vols, *[0.0] * count)[
            : count + 2
        ]
        integral = variance.integral if variance else -1
        scheme.add(
            LiborStep(scheme.steps, periods, left, self.diffusion_terms, *sums, first, integral)
        )
        scheme.keep(first, *rows, *([variance.value] if variance else []))

        def growths(record: Record) -> Array:
            start = scheme.kept[rows[0]]
            return record.values[:, start : start + count]

        def short_rate(record: Record) -> Array:
            dates = scheme.dates
            period = self.tenor_dates[1:-1].searchsorted(dates, side="right")
            tau = np.diff(self.tenor_dates)[period, None]
            rest = (self.tenor_dates[period + 1] - dates)[:, None]
            now = (growths(record)[np.arange(len(dates)), period] - 1.0) / tau
            today = (self.growth_factors[period, None] - 1.0) / tau
            excess = now / (1.0 + rest * now) - today / (1.0 + rest * today)
            return self.instantaneous_forward(dates)[:, None] + excess

        def bond(record: Record, date: int, maturities: Array) -> Array:
            ends = np.append(scheme.dates[date], maturities)
            period, left = self._locate(ends)
            growth = growths(record)[date, period[0] : period.max() + 1]
            period -= period[0]
            values = (1.0 / growth).cumprod(axis=0)[period] * np.exp(self._log_fit(ends))[:, None]
            values *= (1.0 - left[:, None]) + left[:, None] * growth[period]
            return values[1:] / values[0]

        return Observables(
            log_discount={first: 1.0, ONE: self._log_fit(grid)},
            short_rate=short_rate,
            bond=bond,
            variance=lambda record: record[variance.value] if variance else np.ones(record.shape),
        )


def _recurrence(matrix: Array, neighbour: int) -> Recurrence:
    """Write each row of a matrix as a multiple of the one beside it and as few entries as can be.

    For constant or exponential correlations two or three remain, so a step costs O(N).
    """
    other = np.roll(matrix, -neighbour, axis=0)
    other[-1 if neighbour > 0 else 0] = 0.0
    lines, lead = np.arange(len(matrix)), (abs(other) > 1e-13).argmax(axis=1)
    pivot = other[lines, lead]
    carry = np.clip(matrix[lines, lead] / np.where(pivot == 0.0, np.inf, pivot), -1.5, 1.5)
    rest = matrix - carry[:, None] * other
    sparser = (abs(rest) > 1e-13).sum(axis=1) < (abs(matrix) > 1e-13).sum(axis=1)
    rest = np.where(sparser[:, None], rest, matrix)
    line, index = np.nonzero(abs(rest) > 1e-13)
    starts = line.searchsorted(np.arange(len(matrix) + 1))
    return Recurrence(carry * sparser, starts, np.append(index, 0), np.append(rest[line, index], 0))
