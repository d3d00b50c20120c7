"""Gaussian random fields: a Brownian motion for every maturity."""

from __future__ import annotations

from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array
from qpricing._core.blocks import blocks, in_blocks
from qpricing._core.checks import RATE_VOL, SPEED, Choice, Nested, Real, flag
from qpricing._core.correlation import per_factor
from qpricing._core.limits import MAX_FACTORS, refuse_above
from qpricing._core.spec import As, derived, field
from qpricing._core.stopping import checkpoint
from qpricing._numerics.exponentials import decay
from qpricing._numerics.linear_algebra import square_root
from qpricing._numerics.scheme import ONE, Record, Scheme
from qpricing._numerics.time_rules import time_rule
from qpricing.models.rates.bond_factors import covariance_root
from qpricing.models.rates.fitted import OnCurve
from qpricing.models.rates.gaussian import LognormalBonds
from qpricing.products.paths import Observables

MAX_BONDS = 1500  # in one covariance matrix
MAX_DATES = 128  # of a simulation
_NUMBERS_PER_PAIR = 32  # that a covariance needs: its temporaries, or its nodes of time


class RandomField(OnCurve, LognormalBonds):
    """Rates driven by a field W(t, T), whose increments have the correlation c(abs(T - U)).

    Forward rates have the volatility sigma exp(-kappa (T - t)), and bonds its integral over T.
    This is chapter 6 of Repplinger, "Pricing of Bond Options". Sequences for ``kappa``,
    ``sigma`` and ``decay`` give several independent fields.

    Parameters
    ----------
    curve : Curve or float
        Today's curve.
    kappa, sigma : float or sequence of float
        The book's beta and delta.
    decay : float or sequence of float
        How fast the correlation falls, the book's gamma; 0 gives Hull and White's model.
    smooth : bool
        c(x) is exp(-decay x), or if smooth (1 + decay x) exp(-decay x).
    on : {"bonds", "forwards"}
        Whether c is the correlation of bonds, as in the book's formulas, or of forward rates.
    """

    kappa: As[ArrayLike, Any] = field(Nested(SPEED))
    sigma: As[ArrayLike, Any] = field(Nested(RATE_VOL))
    decay: As[ArrayLike, Any] = field(Nested(Real(0.0, 1e12)))
    smooth: bool = field(flag, default=False)
    on: Literal["bonds", "forwards"] = field(Choice("bonds", "forwards"), default="bonds")

    def validate(self) -> None:
        _ = self._parts

    @derived
    def _parts(self) -> list[list[float]]:
        """Each field's kappa, sigma and decay."""
        given = {"kappa": self.kappa, "sigma": self.sigma, "decay": self.decay}
        count = max(np.size(x) for x in given.values())
        refuse_above("the number of fields", count, MAX_FACTORS)
        return np.transpose([per_factor(name, x, count) for name, x in given.items()]).tolist()

    def _apart(self, x: Array) -> Array:
        """Return 1 - c, given decay times the distance."""
        return _erlang(x) * x * x if self.smooth else -np.expm1(-x)

    def _shocks(self, kappa: float, gamma: float, a: Array, b: Array) -> Array:
        """Return the instantaneous covariance of bonds of tenors a and b, for a sigma of 1."""
        if self.on == "bonds":
            return decay(kappa, a) * decay(kappa, b) * (1.0 - self._apart(gamma * abs(a - b)))
        rate, lean = kappa + gamma, gamma * self.smooth

        def across(x: Array) -> Array:
            """The integral of exp(-kappa r) c(r) up to x."""
            return decay(rate, x) + (lean * x * x * _erlang(rate * x) if lean else 0.0)

        # The double integral over the two tenors, along lines parallel to the diagonal.
        shorter, gap = np.minimum(a, b), abs(a - b)
        ends, index = np.unique(shorter, return_inverse=True)
        left, weights = time_rule(ends, early=rate, late=2.0 * kappa)
        weights = weights * np.exp(-2.0 * kappa * (ends[:, None] - left))
        fading = weights * np.exp(-rate * left)
        square, near, far = (
            x.sum(axis=1)[index].reshape(shorter.shape)
            for x in (weights * across(left), fading, fading * left)
        )
        return 2.0 * square + near * across(gap) + lean * far * decay(rate, gap)

    def _shock_covariance(self, a: Array, b: Array) -> Array:
        total = np.zeros(())
        for kappa, sigma, gamma in self._parts:
            checkpoint()
            total = total + sigma**2 * self._shocks(kappa, gamma, a, b)
        return total

    def _covariance(self, expiry: Array, a: Array, b: Array) -> Array:
        """Return the covariance at expiry of the log bonds whose tenors are then a and b."""
        total: Any = 0.0
        for kappa, sigma, gamma in self._parts:
            checkpoint()
            own = decay(2.0 * kappa, expiry) * self._shocks(kappa, gamma, a, b)
            if self.on == "bonds":
                # A bond's shock no longer cancels that of the bond which matures at expiry.
                t, weights = time_rule(expiry, early=2.0 * kappa)
                level = (decay(kappa, t) ** 2 * weights).sum(axis=1)
                mixed, between = 0.5 * decay(kappa, expiry) ** 2, self._apart(gamma * abs(a - b))
                own += level * between
                for x in (a, b):
                    own += (level + mixed * decay(kappa, x)) * (self._apart(gamma * x) - between)
            total = total + sigma**2 * own
        return total

    def bond_loads(self, expiry: float, times: Array) -> Array:
        refuse_above("the number of cash flows under a RandomField", len(times), MAX_BONDS)
        tenors = times - expiry
        lower = np.zeros((len(times), len(times)))
        for rows in blocks(len(times), _NUMBERS_PER_PAIR * len(times)):
            columns = slice(rows.stop)
            lower[rows, columns] = self._covariance(
                np.array([expiry]), tenors[rows, None], tenors[columns]
            )
        return covariance_root(lower) * (tenors > 0.0)

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        tenors = maturities - expiries
        variance = in_blocks(self._covariance, _NUMBERS_PER_PAIR, expiries, tenors, tenors)
        return np.maximum(variance, 0.0)

    def return_variance(self, shares: Array, times: Array) -> Array:
        total = np.zeros(())
        for rows in blocks(times.shape[-1], times.size):
            matrix = self._shock_covariance(times[..., rows, None], times[..., None, :])
            if matrix.ndim == 2:  # portfolios of the same bonds, which BLAS can serve
                total = total + ((shares[..., rows] @ matrix) * shares).sum(axis=-1)
            else:
                total = total + np.einsum("...i,...ij,...j->...", shares[..., rows], matrix, shares)
        return total

    def simulate(self, scheme: Scheme) -> Observables:
        """Draw X(t, T), the integral of a bond's shocks, exactly, for every T among the dates."""
        dates, grid = scheme.dates, scheme.grid
        refuse_above("the length of times under a RandomField", len(dates), MAX_DATES)
        speed = max(2.0 * kappa + gamma * (self.on != "bonds") for kappa, _, gamma in self._parts)
        added = np.zeros((len(grid), len(dates), len(dates)))
        for step, end in enumerate(grid[1:], 1):
            first = dates.searchsorted(end)
            t, weights = time_rule(scheme.steps[step - 1 : step], 12, early=speed)
            tenors = dates[first:, None] - end + t
            added[step, first:, first:] = (
                self._shock_covariance(tenors[:, None], tenors) @ weights[0]
            )
        roots = np.reshape([square_root(matrix) for matrix in added[1:]], added[1:].shape)
        rows, normals = scheme.rows(*[0.0] * len(dates)), [scheme.normal() for _ in dates]
        scheme.assign({
            row: {row: 1.0} | dict(zip(normals, roots[:, i].T, strict=True))
            for i, row in enumerate(rows)
        })  # fmt: skip
        scheme.keep(*rows)
        means = self.log_discount(dates) - 0.5 * added.diagonal(axis1=1, axis2=2).cumsum(axis=0)
        due = (grid[:, None] == dates).astype(float)

        def bond(record: Record, date: int, maturities: Array) -> Array:
            if not np.isin(maturities, dates).all():
                raise ValueError(
                    "under a RandomField every maturity has shocks of its own, so maturity must "
                    f"be one of the simulated times, got {maturities}"
                )
            logs = means[scheme.marks[date], :, None] - record.values[date]
            return np.exp(logs[dates.searchsorted(maturities)] - logs[date])

        def short_rate(record: Record) -> NoReturn:
            raise AttributeError("the paths of a RandomField have bonds but no short rate")

        log_discount = {ONE: (due * means).sum(axis=1)} | dict(zip(rows, -due.T, strict=True))
        return Observables(log_discount=log_discount, short_rate=short_rate, bond=bond)


def _erlang(x: Array) -> Array:
    """Return (1 - (1 + x) exp(-x)) / x^2."""
    small, large = np.minimum(x, 0.1), np.maximum(x, 0.1)
    series = np.polyval(1.0 / np.cumprod(np.arange(2.0, 12.0))[::-1], small) * np.exp(-small)
    return np.where(x < 0.1, series, (-np.expm1(-large) - large * np.exp(-large)) / large**2)
