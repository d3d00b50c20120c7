"""HJM rates whose volatility is stochastic and cannot be hedged with bonds."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array
from qpricing._core.checks import RATE_VOL, SPEED, Nested
from qpricing._core.correlation import per_factor
from qpricing._core.limits import MAX_FACTORS, refuse_above, refuse_beyond_memory
from qpricing._core.spec import As, derived, field
from qpricing._kernels.simulation.variance_steps import AssetStep
from qpricing._numerics.exponentials import decay
from qpricing._numerics.scheme import ONE, Record, Scheme, combine
from qpricing.models.rates.fitted import OnCurve
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.heston import Heston
from qpricing.products.paths import Observables

# Variances are simulated times the square of this, the size of a bond's volatility, so that the
# martingale correction of their scheme is the one that bonds need.
_SCALE = 1.0 / 64.0
_STEP_BYTES = 8 * 48  # the weights of one factor's updates over one step


def _variances(name: str, value: Any) -> Any:
    if isinstance(value, Heston):
        return value
    if isinstance(value, list | tuple) and value and all(isinstance(x, Heston) for x in value):
        return tuple(value)
    raise TypeError(f"{name} must be a Heston or a sequence of them, got {reprlib.repr(value)}")


class UnspannedVol(OnCurve):
    """Forward rates with the volatilities sigma_i sqrt(v_i) exp(-kappa_i (T - t)).

    Each independent factor has a square-root variance v_i of its own: chapter 7 of Repplinger,
    "Pricing of Bond Options". Where a field has an entry for each factor, one serves them all.

    Parameters
    ----------
    curve : Curve or float
        Today's curve.
    kappa, sigma : float or sequence of float
        The book's beta and delta.
    variance : Heston or sequence of Heston
        Its ``rho`` is the correlation of the variance with the factor's shock to rates, so a
        positive one raises volatility as bonds fall.
    """

    kappa: As[ArrayLike, Any] = field(Nested(SPEED))
    sigma: As[ArrayLike, Any] = field(Nested(RATE_VOL))
    variance: As[Heston | Sequence[Heston], Heston | tuple[Heston, ...]] = field(_variances)

    def validate(self) -> None:
        _ = self.factor_table

    @derived
    def factor_table(self) -> Array:
        """For each factor: kappa, sigma, and its variance's v0, kappa, theta, sigma and rho."""
        parts = self.variance if isinstance(self.variance, tuple) else (self.variance,)
        count = max(np.size(self.kappa), np.size(self.sigma), len(parts))
        refuse_above("the number of factors", count, MAX_FACTORS)
        if len(parts) not in (1, count):
            raise ValueError(
                f"variance must be one Heston or {count}, one per factor; got {len(parts)}"
            )
        table = np.empty((count, 7))
        table[:, 0] = per_factor("kappa", self.kappa, count)
        table[:, 1] = per_factor("sigma", self.sigma, count)
        table[:, 2:] = [part.variance_process for part in parts]
        return table

    def bond_exposures(self, tenors: Array) -> Array:
        """Return b, (factor, tenor), in log(bond / forward) = -sum of b x + b^2 y / 2."""
        return self.factor_table[:, 1:2] * decay(self.factor_table[:, :1], tenors)

    def mean_variances(self, expiries: Array) -> Array:
        """Return roughly the variance of each x, (factor, expiry): the risk-neutral mean of y."""
        beta, _, v0, kappa, theta = self.factor_table.T[:5, :, None]
        faded = np.exp(-np.minimum(kappa, 2.0 * beta) * expiries)
        faded *= decay(abs(kappa - 2.0 * beta), expiries)
        return v0 * faded + theta * np.maximum(decay(2.0 * beta, expiries) - faded, 0.0)

    def proxy_loads(self, expiry: float, times: Array) -> Array:
        """Return the loads (factor, time) of the Gaussian model with the same mean variances."""
        return np.sqrt(self.mean_variances(np.array([expiry]))) * self.bond_exposures(
            times - expiry
        )

    @property
    def default_steps(self) -> float:
        wanted = [32.0]
        for beta, _, v0, kappa, theta, sigma, _ in self.factor_table.tolist():
            wanted += [32.0 * beta, 7.0 * kappa, 16.0 * sigma / math.sqrt(max(v0, theta) or 1.0)]
        return 2.0 ** math.ceil(math.log2(min(max(wanted), 1024.0)))

    @property
    def fewest_steps(self) -> float:
        return float(self.factor_table[:, 0].max())

    def simulate(self, scheme: Scheme) -> Observables:
        """Step each factor's x and y, with a step's shock arriving at its middle."""
        updates = len(scheme.steps) * len(self.factor_table)
        refuse_beyond_memory("time steps x factors", updates, _STEP_BYTES)
        (integral,) = scheme.rows(0.0)
        states, variances = [], []
        for beta, delta, v0, kappa, theta, sigma, rho in self.factor_table.tolist():
            process = SquareRoot(v0 * _SCALE**2, kappa, theta * _SCALE**2, sigma * _SCALE, rho)
            rows = process.evolve(scheme, scheme.normal())
            asset, x, y = scheme.rows(0.0, 0.0, 0.0)
            apart = math.sqrt(1.0 - rho * rho)
            scheme.add(AssetStep(scheme.steps, asset, rows.value, scheme.normal(), -1, apart))
            gain = delta / _SCALE
            shock, variance = {asset: gain, rows.integral: 0.5 * gain}, {rows.integral: gain**2}
            span, half = decay(beta, scheme.steps), decay(beta, 0.5 * scheme.steps)
            fade = np.exp(-0.5 * beta * scheme.steps)
            carried = {integral: 1.0, x: span, y: 0.5 * span**2}
            scheme.assign({
                integral: combine((1.0, carried), (half, shock), (0.5 * half**2, variance)),
                x: combine((fade**2, {x: 1.0, y: span}), (fade, shock), (fade * half, variance)),
                y: combine((fade**4, {y: 1.0}), (fade**2, variance)),
                asset: {ONE: 0.0},
            })  # fmt: skip
            scheme.keep(integral, x, y, rows.value)
            states.append((beta, x, y))
            variances.append(rows.value)

        def bond(record: Record, date: int, maturities: Array) -> Array:
            now = scheme.dates[date]
            logs = (self.log_discount(maturities) - self.log_discount(now))[:, None]
            for beta, x, y in states:
                span = decay(beta, maturities - now)[:, None]
                logs = logs - span * (record[x][date] + 0.5 * span * record[y][date])
            return np.exp(logs)

        rate = {ONE: self.instantaneous_forward(scheme.grid)} | {x: 1.0 for _, x, _ in states}
        readers = {
            f"variance_{i}": lambda record, row=row: record[row] / _SCALE**2
            for i, row in enumerate(variances)
        }
        return Observables(
            log_discount={ONE: self.log_discount(scheme.grid), integral: -1.0},
            short_rate=lambda record: record.read(rate),
            bond=bond,
            variance=readers["variance_0"],
            others=readers,
        )
