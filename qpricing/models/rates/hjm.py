"""Gaussian rates with any deterministic bond volatility."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import function
from qpricing._core.errors import warn
from qpricing._core.spec import derived, field
from qpricing._numerics.gauss import gauss_legendre
from qpricing._numerics.scheme import Scheme
from qpricing.models.rates.bond_factors import fewest_factors
from qpricing.models.rates.fitted import OnCurve
from qpricing.models.rates.gaussian import GaussianModel, by_expiry
from qpricing.models.rates.gaussian_steps import StateSpace, require_room, step_nodes
from qpricing.models.rates.vol_function import VolFunction

_MAX_VALUES = 2e7  # of bond_vol, for one schedule
_MAX_STATE = 24  # besides two for each factor


class GaussianHJM(OnCurve, GaussianModel):
    """dP(t, T) / P = r dt - bond_vol(t, T) . dW, for independent Brownian motions W.

    Parameters
    ----------
    curve : Curve or float
        Today's curve.
    bond_vol : callable
        ``bond_vol(t, T)`` returns one volatility for each factor, and 0 at t = T. It need only
        work on numbers, but is far faster if it also takes arrays, with the factors along the
        first or the last axis. It may jump in t.
    """

    bond_vol: Callable[[Any, Any], Any] = field(function)

    def validate(self) -> None:
        _ = self._vol

    @derived
    def _vol(self) -> VolFunction:
        return VolFunction(self.bond_vol)

    @derived
    def driver_correlation(self) -> Array:
        return np.eye(self._vol.count)

    @derived
    def bond_vol_speed(self) -> float:
        return self._vol.speed()

    @derived
    def breaks(self) -> tuple[float, ...]:
        return self._vol.jumps()

    def bond_vols(self, t: Any, maturity: Any) -> Array:
        return self._vol(t, maturity)

    def bond_loads(self, expiry: float, times: Array) -> Array:
        return fewest_factors(self._samples(expiry, times))

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        return by_expiry(self._samples, expiries, maturities)

    def _samples(self, expiry: float, times: Array) -> Array:
        """Return the forward bonds' volatilities at the nodes of an adaptive rule, weighted."""
        nodes, weights = gauss_legendre(12)
        maturities = np.append(expiry, times)

        def sample(starts: Array, widths: Array) -> tuple[Array, Array]:
            t = starts[:, None] + widths[:, None] * nodes
            vols = self._vol(t[..., None], maturities).swapaxes(2, 3)
            roots = np.sqrt(widths[:, None] * weights)[..., None, None]
            rows = ((vols[..., 1:] - vols[..., :1]) * roots).reshape(len(t), -1, len(times))
            return rows, (rows**2).sum(axis=1)

        last = expiry - 8.0 / self.bond_vol_speed
        edges = np.unique(np.clip([0.0, *self.breaks, last, expiry], 0.0, expiry))
        starts, widths = edges[:-1], np.diff(edges)
        done, spent, missed = [np.zeros((1, len(times)))], 0, 0.0
        if not expiry:
            return done[0]
        rows, whole = sample(starts, widths)
        scale = whole.sum(axis=0).max() + 1e-300
        while len(starts):
            halves = np.append(starts, starts + 0.5 * widths), np.tile(0.5 * widths, 2)
            finer, parts = sample(*halves)
            gaps = abs(parts[: len(starts)] + parts[len(starts) :] - whole).max(axis=1)
            spent += finer.size
            good = (gaps <= 1e-13 * scale + 1e-18 * np.sqrt(scale)) | (spent > _MAX_VALUES)
            done.append(rows[good].reshape(-1, len(times)))
            missed += gaps[good].sum()
            again = np.tile(~good, 2)
            starts, widths, rows, whole = (x[again] for x in (*halves, finer, parts))
        if missed > 1e-10 * np.sqrt(scale):
            warn(f"bond_vol is too rough: its variance is integrated only to {missed:.1e}")
        return np.concatenate(done)

    def _state_space(self, scheme: Scheme) -> StateSpace:
        """Find a small state by interpolation: b(s, T) = sum of c_j(s) b(s_j, T) for later T.

        The state's entries are the integrals of c_j dW. At each step the s_j, each with its
        driver, are chosen anew among the earlier ones and the step's own nodes.
        """
        grid, count, nodes = scheme.grid, self._vol.count, step_nodes(scheme)
        maturities = self._sample_maturities(grid[-1])
        most = _MAX_STATE + 2 * count
        require_room(scheme, most, count)
        times, drivers = np.zeros((len(grid), most)), np.full((len(grid), most), -1)
        transition = np.zeros((len(nodes), most, most))
        noise = np.zeros((*nodes.shape, most, count))
        kept = np.zeros((0, len(maturities)))
        for step, t in enumerate(nodes):
            later, old = maturities[maturities.searchsorted(grid[step + 1]) :], len(kept)
            fresh = self._vol(t[:, None], later).swapaxes(1, 2).reshape(-1, len(later))
            rows = np.concatenate([kept[:, -len(later) :], fresh])
            chosen, shares = _skeleton(rows, most)
            kept, size = rows[chosen], len(chosen)
            times[step + 1, :size] = np.append(times[step, :old], t.repeat(count))[chosen]
            own = np.tile(np.arange(count), len(t))
            drivers[step + 1, :size] = np.append(drivers[step, :old], own)[chosen]
            transition[step, :size, :old] = shares[:, :old]
            noise[step, :, :size] = shares[:, old:].reshape(size, len(t), count).swapaxes(0, 1)
        size = max(int((drivers >= 0).sum(axis=1).max()), 1)

        def exposure(t: Any, maturity: Any) -> Array:
            at = grid.searchsorted(t)
            vols = self._vol(times[at, :size], np.maximum(maturity, 1e-12)[..., None])
            return (vols * (drivers[at, :size, None] == np.arange(count))).sum(axis=-1)

        def rate(t: Array) -> Array:
            near = [exposure(t, t + shift) for shift in (0.0, 1e-5, 2e-5)]
            return (4.0 * near[1] - 3.0 * near[0] - near[2]) / 2e-5

        return StateSpace(
            transition=transition[:, :size, :size],
            noise=lambda t, end: noise[:, :, :size],
            exposure=exposure,
            rate=rate,
        )

    def _sample_maturities(self, horizon: float) -> Array:
        """Return the maturities that a state is fitted to, as far as bond_vol is defined."""
        inside = np.linspace(0.0, horizon, int(np.clip(horizon * self.bond_vol_speed, 32, 256)))
        beyond = []
        for maturity in horizon + np.geomspace(0.01, 60.0, 20):
            try:
                self._vol([0.0, horizon], maturity)
            except (ArithmeticError, LookupError, ValueError):
                break
            beyond.append(maturity)
        return np.append(inside, beyond)


def _skeleton(rows: Array, most: int) -> tuple[Indices, Array]:
    """Choose rows that span the others; return them and each row's shares (chosen, row)."""
    from scipy.linalg import qr, solve_triangular

    triangle, order = qr(rows.T, mode="r", pivoting=True, check_finite=False)
    pivots = abs(triangle.diagonal())
    rank = min(int((pivots > 1e-7 * pivots[0]).sum()), most)
    shares = np.zeros((rank, len(rows)))
    if rank:
        shares[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], shares
