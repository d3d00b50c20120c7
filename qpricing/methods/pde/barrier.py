"""Barrier and European options on a Black-Scholes asset with at most one rate factor.

The equation is the forward one that is adjoint to Prazeres (3.64), so one solve prices every
strike. Puts are valued under the forward measure and calls under the share measure, where their
payoffs are bounded and nothing is discounted.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.pde import adi
from qpricing._laws.hitting.linear_state import Law, LinearState, Measure
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.richardson import DIFFERENCES, converge
from qpricing.methods._shared.barriers import Case, has_at_most_one_factor, price_barriers
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.axis import Axis, levels
from qpricing.methods.pde.parity import from_puts
from qpricing.methods.pde.settings import PDE
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier
from qpricing.products.vanilla import European

_EDGE = 6.5  # deviations from the mean to an end of the asset's axis that is not a barrier
TRUNCATION = 2e-10
"""The error in a probability that comes from cutting the axes short."""


def _rate_cells(state: LinearState, law: Law, own_variance: float) -> int:
    """The cells of the rate's axis at level 1; more where the law lies along a narrow ridge."""
    if state.size == 1:
        return 0
    if law.covariances[-1, 1, 1] == 0.0 or abs(law.sd[-1] ** 2 / own_variance - 1.0) < 0.15:
        return 3
    noise = np.concatenate([state.noise, law.covariances])
    tied = (noise[:, 0, 1] ** 2 / np.maximum(noise[:, 0, 0] * noise[:, 1, 1], 1e-300)).max()
    return 3 if tied < 0.6 else 5 if tied < 0.85 else 8


class Density:
    """The law of the asset up to a horizon, stopped at a level of its log if there is one."""

    def __init__(
        self,
        state: LinearState,
        horizon: float,
        measure: Measure,
        level: float | None = None,
        side: float = -1.0,
        fewest: int = 1,
    ) -> None:
        self.state, self.measure, self.stopped = state, measure, level is not None
        knots = state.knots if self.stopped else state.breaks.tolist()
        own = max(state.noise[:, 0, 0].max(), 1e-100)
        onset = horizon if level is None else max(level**2 / own, 0.01 * horizon)
        self.mesh = Mesh(horizon, knots, onset, 5.0, fewest=fewest)
        law = state.law(self.mesh.times(4), measure)
        self.sd = float(law.sd.max())
        sd = max(self.sd, 1e-12)
        mean = -side * law.mean * self.stopped  # without a barrier the grid follows the mean
        high = max(float((mean + _EDGE * law.sd).max()), sd)
        low = float((mean - (_EDGE + 1.0) * law.sd).min()) - 0.1 * sd
        self.axis = Axis(-high if level is None else max(-side * level, low), high, side, sd, 5.0)
        self.rate_cells = _rate_cells(state, law, own * horizon)
        self.levels = levels(self.axis, self.mesh, self.rate_cells)

    def solve(self, level: int) -> tuple[Array, Array, float]:
        """Return the last masses, the chance of no hit by each step, and the log at z = 0."""
        state, flip, times = self.state, -self.axis.side, self.mesh.times(level)
        law, steps = state.law(times, self.measure), np.diff(times)
        terms: dict[str, Any] = {"variance": state.mean_noise(times, 0, 0)[:, None]}
        if self.stopped:
            terms["drift"] = (flip * np.diff(law.mean) / steps)[:, None]
        y = np.zeros(1)
        if state.size > 1:
            sd = max(math.sqrt(law.covariances[:, 1, 1].max()), 1e-100)
            y = np.sinh(np.linspace(-1.5, 1.5, self.rate_cells * level + 1))
            y *= 5.5 * sd / y[-1]
            terms |= {
                "coupling": flip * state.generator[0, 1],
                "reversion": -state.generator[1, 1],
                "covariance": flip * state.mean_noise(times, 0, 1)[:, None],
                "y_variance": state.mean_noise(times, 1, 1),
            }
        start = self.axis.start(level)[:, None] * (np.arange(len(y)) == len(y) // 2)
        masses, alive = adi.march(start, self.axis.nodes(level), y, steps, forward=True, **terms)
        return masses.sum(axis=1), alive, 0.0 if self.stopped else float(law.mean[-1])

    def expect(self, strikes: Array, weights: Array, tol: float) -> tuple[Array, Array]:
        """Return the bounded payoffs of ``Axis.payoffs``, then the chance of no hit; and errors."""
        logs, sign = np.log(np.maximum(strikes, 1e-300)), 1.0 if self.measure == "share" else -1.0

        def at(level: int) -> Array:
            masses, alive, origin = self.solve(level)
            return np.append(self.axis.payoffs(masses, level, logs - origin, sign), alive[-1])

        values, errors = converge(at, self.levels, DIFFERENCES, tol, weights)
        return values, errors + TRUNCATION


def _knock_outs(case: Case, method: PDE) -> tuple[Array, Array]:
    values, errors = np.zeros((2, len(case.weights)))
    calls, rebate = case.signs > 0.0, case.weights[-1]
    tol = method.tol * (0.45 if rebate else 0.9)
    if calls.any():
        own = calls.nonzero()[0]
        density = Density(case.state, case.expiry, "share", case.level, case.side)
        weights = np.append(case.weights[own] * case.forward, 0.0)
        found = density.expect(case.strikes[own], weights, tol)
        values[own], errors[own] = (case.forward * part[:-1] for part in found)
    if rebate or not calls.all():
        own = np.append(~calls, True).nonzero()[0]
        density = Density(case.state, case.expiry, "forward", case.level, case.side)
        scale = np.append(case.strikes, 1.0)[own]
        found = density.expect(scale[:-1], case.weights[own] * scale, tol)
        values[own], errors[own] = (scale * part for part in found)
    return values, errors


def _price_barriers(model: LinearHybrid, product: Barrier, method: PDE) -> Result:
    result, error = price_barriers(model, product, method, _knock_outs, 32)
    warn_if_missed(method, error, method.tol)
    return result


def _price_europeans(model: LinearHybrid, product: European, method: PDE) -> Result:
    expiries, strikes = product.flat("expiry"), product.flat("strike") / model.spot
    state, (puts, errors) = LinearState(model), np.zeros((2, product.size))
    for own in groups(expiries):
        expiry = float(expiries[own[0]])
        if expiry and (density := Density(state, expiry, "forward")).sd > 1e-12:
            weights = np.append(strikes[own] * np.exp(model.log_discount(expiry)), 0.0)
            found = density.expect(strikes[own], weights, 0.9 * method.tol)
            puts[own], errors[own] = (part[:-1] for part in found)
    return from_puts(model, product, method, puts, errors)


ENGINES = [
    Engine(
        method=PDE(),
        models=LinearHybrid,
        products=(Barrier,),
        price=_price_barriers,
        serves=has_at_most_one_factor,
        rank=Rank.CONVERGED + 1,
    ),
    Engine(
        method=PDE(),
        models=LinearHybrid,
        products=(European,),
        price=_price_europeans,
        serves=has_at_most_one_factor,
        rank=Rank.SLOW,
    ),
]
