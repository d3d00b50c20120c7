"""Default swaps and European options under JDCEV, by the forward equation in log S."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.pde import adi
from qpricing._laws.hitting.default import Survival, log_level, onset
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.richardson import DIFFERENCES, converge
from qpricing.methods._shared.default_swaps import price_swaps
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.axis import Axis, levels
from qpricing.methods.pde.parity import from_puts
from qpricing.methods.pde.settings import PDE
from qpricing.models.piecewise import integral_of
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.vanilla import European

_FLOOR = 23.0  # the axis ends where what lies beyond weighs exp(-_FLOOR)
_TRUNCATION = 1e-9


class _Density:
    """The law of the stock until default or a trigger. With no trigger it follows the drift."""

    def __init__(self, model: HasJumpToDefault, trigger: float, dates: Array) -> None:
        self.model, self.trigger, horizon = model, trigger, float(dates.max())
        first = min(max(onset(model, trigger), 1e-5 * horizon), float(dates.min()))
        self.mesh = Mesh(horizon, model.knots, first, 6.0, fewest=2)
        times, power, slope = self.mesh.times(4), model.bessel_power, model.hazard_slope
        sd = np.sqrt(model.time_change(times)) / abs(power)

        def moved(deviations: float, tilt: float) -> Array:
            """Where log S is if the Bessel process ends some deviations from its mean."""
            shift = power * (deviations * sd + math.copysign(tilt, deviations) * sd**2)
            logs = np.log1p(np.maximum(shift, -1.0 + 1e-16))
            return np.where(shift > -1.0, logs, -np.inf) / power

        width = min(max(float(sd[-1]), 1e-6), 0.5 / max(abs(power), 0.25))
        # From this depth the stock must neither come back nor take long to default.
        depth = _FLOOR / min(1.0 + slope, max(2.0 * (power + slope), 1e-100))
        falls = np.maximum(moved(-7.0, 0.5), -depth)
        drift = model.integrated_drift(times)
        if (falls + drift).min() > log_level(model, trigger):  # the trigger is out of reach
            trigger = self.trigger = 0.0
            drift = 0.0 * drift
        low = min(float((falls + drift).min()), -width)
        high = float((np.minimum(moved(7.0, slope), _FLOOR) + drift).max())
        self.kept = not trigger and power < 0.0  # whether what falls off the grid is still alive
        low = max(low, log_level(model, trigger))
        self.axis = Axis(low, max(high, width), -1.0, width, 6.0)
        self.levels = levels(self.axis, self.mesh)

    def solve(self, level: int) -> tuple[Array, Array, Array]:
        """Return the half mesh, the survival at the ends of its cells, and the last masses."""
        model, halves, z = self.model, self.mesh.times(2 * level), self.axis.nodes(level)
        times, middles = halves[::2], halves[1::2]
        steps = np.diff(times)
        rate = np.diff(integral_of(model.scale, times, 2.0)) / steps * model.vol_per_scale**2
        drift = np.diff(model.integrated_drift(times)) / steps
        if not self.trigger:
            rate, drift = (
                rate * np.exp(model.log_bessel_square(-model.integrated_drift(middles))),
                0.0 * drift,
            )
        # Far faster diffusion than a step can see changes nothing but the rounding.
        variance = np.minimum(np.outer(rate, np.exp(model.log_bessel_square(-z))), 1e12 / times[-1])
        masses, alive = adi.march(
            self.axis.start(level)[:, None], z, np.zeros(1), steps, forward=True,
            variance=variance, drift=drift[:, None] + (model.hazard_slope - 0.5) * variance,
            killing=model.hazard_slope * variance,
        )  # fmt: skip
        survival = np.append(1.0, np.ones_like(alive) if self.kept else alive)
        return halves, survival * model.hazard_survival(times), masses[:, 0]


def _survival(model: HasJumpToDefault, trigger: float, dates: Array, method: PDE) -> Survival:
    density = _Density(model, trigger, dates)
    return Survival(
        density.mesh, density.levels, DIFFERENCES, lambda n: density.solve(n)[:2], _TRUNCATION
    )


def _price_swaps(model: HasJumpToDefault, product: DefaultSwap, method: PDE) -> Result:
    result, error = price_swaps(model, product, method, _survival, 0.4 * method.tol)
    warn_if_missed(method, error, method.tol)
    return result


def _puts(
    model: HasJumpToDefault, expiry: Array, strikes: Array, tol: float
) -> tuple[Array, Array]:
    """Return undiscounted puts per unit of strike, and their errors."""
    logs = np.log(np.maximum(strikes / model.spot, 1e-300)) - model.integrated_drift(expiry)
    spared = model.hazard_survival(expiry)
    if model.time_change(expiry)[0] < (1e-12 * model.bessel_power) ** 2:
        return 1.0 - spared * np.exp(-np.maximum(logs, 0.0)), np.full_like(logs, 1e-12)
    density = _Density(model, 0.0, expiry)

    def at(level: int) -> Array:
        masses = density.solve(level)[2]
        on_grid = density.axis.payoffs(masses, level, logs, -1.0)
        # What fell off the grid did so at its first node, which is 0 or as good as 0.
        fallen = masses[0] * np.exp(np.minimum(density.axis.nodes(1)[0] - logs, 0.0))
        return 1.0 - spared * (masses[1:].sum() + fallen - on_grid)

    weights = strikes * np.exp(model.log_discount(expiry)) / model.spot
    puts, errors = converge(at, density.levels, DIFFERENCES, tol, weights)
    return puts, errors + _TRUNCATION * (1.0 + spared * np.exp(np.minimum(-logs, 600.0)))


def _price_europeans(model: HasJumpToDefault, product: European, method: PDE) -> Result:
    expiries, strikes = product.flat("expiry"), product.flat("strike")
    puts, errors = np.empty((2, product.size))
    for own in groups(expiries):
        puts[own], errors[own] = _puts(model, expiries[own[:1]], strikes[own], 0.9 * method.tol)
    return from_puts(model, product, method, puts, errors)


ENGINES = [
    Engine(
        method=PDE(),
        models=HasJumpToDefault,
        products=(DefaultSwap,),
        price=_price_swaps,
        rank=Rank.SLOW,
    ),
    Engine(
        method=PDE(),
        models=HasJumpToDefault,
        products=(European,),
        price=_price_europeans,
        rank=Rank.SLOW,
    ),
]
