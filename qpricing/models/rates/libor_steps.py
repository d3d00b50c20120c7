"""Simulation of the Libor market model under the spot measure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.simulation.hybrid_steps import LiborStep, Recurrence
from qpricing._numerics.scheme import ONE, Combination, Drivers, Record, Scheme, combine
from qpricing.models.protocols import HasLibors
from qpricing.models.rates.libor_periods import locate
from qpricing.products.paths import Observables

_NEGLIGIBLE = 1e-13  # a correlation or a load below this is what rounding leaves of 0
_LARGEST_CARRY = 1.5  # of one sum into the next, which multiplies its rounding at every Libor


def evolve(
    model: HasLibors,
    forward_rate: Callable[[Array], Array],
    scheme: Scheme,
    drivers: Drivers,
    drift: list[Combination],
) -> Observables:
    """Add the Libors' update to a scheme, and say how to read rates off it.

    ``forward_rate`` is today's f(0, t). A growth is a Libor's 1 + tau L.
    """
    tenor_dates, count = model.tenor_dates, len(model.growth_factors)
    log_discount_row, first_growth_row, variance_row = _add_update(model, scheme, drivers, drift)

    def growths(record: Record) -> Array:
        """Return them as (date, Libor, path)."""
        start = scheme.kept[first_growth_row]
        return record.values[:, start : start + count]

    def short_rate(record: Record) -> Array:
        """Return f(0, t), plus the change since today in the rate of simple accrual."""
        dates = scheme.dates
        period = tenor_dates[1:-1].searchsorted(dates, side="right")
        tau = np.diff(tenor_dates)[period, None]
        rest = (tenor_dates[period + 1] - dates)[:, None]
        libor = (growths(record)[np.arange(len(dates)), period] - 1.0) / tau
        today = (model.growth_factors[period, None] - 1.0) / tau
        excess = libor / (1.0 + rest * libor) - today / (1.0 + rest * today)
        return forward_rate(dates)[:, None] + excess

    def bond(record: Record, date: int, maturities: Array) -> Array:
        """Discount each maturity, and the date itself, to the start of the date's period."""
        ends = np.append(scheme.dates[date], maturities)
        period, left = locate(tenor_dates, ends)
        growth = growths(record)[date, period[0] : period.max() + 1]
        period -= period[0]
        to_period_ends = (1.0 / growth).cumprod(axis=0)[period]
        values = to_period_ends * np.exp(_log_curve_fit(model, ends))[:, None]
        values *= (1.0 - left[:, None]) + left[:, None] * growth[period]  # simple accrual
        return values[1:] / values[0]

    def add_bonds(maturities: Array, amounts: Array) -> int:
        """By simple accrual, each is a mix of the bonds to the two ends of its period."""
        from qpricing._kernels.simulation.dividend_steps import LiborBonds  # few jobs need it

        period, left = locate(tenor_dates, maturities)
        each = np.arange(len(maturities))
        shares = np.zeros((len(maturities), period.max() + 2))
        shares[each, period], shares[each, period + 1] = left, 1.0 - left
        weights = (amounts * np.exp(_log_curve_fit(model, maturities))) @ shares
        (row,) = scheme.rows(0.0)
        scheme.add(LiborBonds(weights, first_growth_row, row))
        return row

    def variance(record: Record) -> Array:
        return np.ones(record.shape) if variance_row is None else record[variance_row]

    return Observables(
        log_discount={log_discount_row: 1.0, ONE: _log_curve_fit(model, scheme.grid)},
        short_rate=short_rate,
        bond=bond,
        add_bonds=add_bonds,
        variance=variance,
    )


def _log_curve_fit(model: HasLibors, t: Array) -> Array:
    """Return the log of the factor by which today's curve differs from simple accrual."""
    period, left = locate(model.tenor_dates, t)
    simple = np.log1p(left * (model.growth_factors[period] - 1.0))
    return model.log_discount(t) - model.log_discount(model.tenor_dates[period + 1]) - simple


def _add_update(
    model: HasLibors, scheme: Scheme, drivers: Drivers, drift: list[Combination]
) -> tuple[int, int, int | None]:
    """Add a LiborStep; return the rows of the log discount, the first growth, and V if any."""
    today, terms = model.growth_factors, model.diffusion_terms
    periods, left = locate(model.tenor_dates, scheme.grid[1:])
    process = model.libor_variance
    variance = None if process is None else process.evolve(scheme, scheme.normal())
    drift_sums = _recurrence(np.tril(model.driver_correlation, -1), neighbour=-1)
    shock_sums = _recurrence(_shock_loads(len(today), scheme, drivers, drift, periods), neighbour=1)

    # The step finds its rows from the first, so they are allocated in the order that it lists.
    log_discount, _ = scheme.rows(0.0, 0.0)
    growths = scheme.rows(*today)
    sigma, _, _ = terms.T
    scheme.rows(*sigma * abs(1.0 - 1.0 / today))  # the volatility of each log growth
    scheme.rows(*[0.0] * len(today))  # scratch

    integral = -1 if variance is None else variance.integral
    scheme.add(
        LiborStep(
            scheme.steps, periods, left, terms, shock_sums, drift_sums, log_discount, integral
        )
    )
    scheme.keep(log_discount, *growths)
    if variance is None:
        return log_discount, growths[0], None
    scheme.keep(variance.value)
    return log_discount, growths[0], variance.value


def _shock_loads(
    count: int, scheme: Scheme, drivers: Drivers, drift: list[Combination], periods: Indices
) -> Array:
    """Return each Libor's normal over a step as weights (Libor, row of the scheme).

    It includes the drift seen from another currency. The first Libor has fixed, and has none.
    """
    # Asking for the last Libor first means that a normal is not needed once its own has fixed.
    shocks = {k: drivers.shock(k) for k in range(count - 1, 0, -1)}
    for k in shocks:
        scheme.draw_until(drivers.own(k), int(periods.searchsorted(k)))
    if drivers.vary:
        shocks = {k: {scheme.materialise(shock): 1.0} for k, shock in shocks.items()}
    if drift:
        root_steps = np.sqrt(scheme.steps)
        rows = dict(zip(shocks, scheme.rows(*[0.0] * len(shocks)), strict=True))
        scheme.assign({row: combine((root_steps, drift[k])) for k, row in rows.items()})
        shocks = {k: {**shocks[k], row: 1.0} for k, row in rows.items()}
    last_row = max((max(shock) for shock in shocks.values()), default=0)
    loads = np.zeros((count, last_row + 1))
    for k, shock in shocks.items():
        loads[k, list(shock)] = list(shock.values())
    return loads


def _recurrence(matrix: Array, neighbour: Literal[-1, 1]) -> Recurrence:
    """Write row k of a matrix as a multiple of row k + neighbour and as few entries as can be.

    For constant or exponential correlations two or three remain, so a step costs O(N).
    """
    beside = np.roll(matrix, -neighbour, axis=0)
    beside[-1 if neighbour > 0 else 0] = 0.0  # the row at that end has no neighbour

    # The multiple is the one that cancels the neighbour's first entry.
    each = np.arange(len(matrix))
    leading = (abs(beside) > _NEGLIGIBLE).argmax(axis=1)
    pivots = beside[each, leading]
    ratios = matrix[each, leading] / np.where(pivots == 0.0, np.inf, pivots)
    carry = np.clip(ratios, -_LARGEST_CARRY, _LARGEST_CARRY)
    rest = matrix - carry[:, None] * beside
    is_sparser = (abs(rest) > _NEGLIGIBLE).sum(axis=1) < (abs(matrix) > _NEGLIGIBLE).sum(axis=1)
    carry = np.where(is_sparser, carry, 0.0)
    rest = np.where(is_sparser[:, None], rest, matrix)

    rows, columns = np.nonzero(abs(rest) > _NEGLIGIBLE)
    starts = rows.searchsorted(np.arange(len(matrix) + 1))
    return Recurrence(carry, starts, np.append(columns, 0), np.append(rest[rows, columns], 0))
