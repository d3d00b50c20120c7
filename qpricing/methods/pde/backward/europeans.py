"""European and digital options under a leveraged volatility, all from one set of state prices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import blocks
from qpricing._core.result import Result, shaped
from qpricing._core.times import is_after
from qpricing._kernels.pde import stencils
from qpricing._numerics.floors import TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.backward.asset_equation import (
    DEFAULT_TOLS,
    AssetEquation,
    Resolution,
    further_axes,
    has_axes,
)
from qpricing.methods.pde.backward.equation import LEAST_DEVIATION, grid_size
from qpricing.methods.pde.backward.refinement import SMOOTH, converged
from qpricing.methods.pde.backward.sensitivities import (
    Group,
    derivatives,
    neighbour_step,
    ratios_around,
    with_greeks,
)
from qpricing.methods.pde.backward.state_prices import StatePrices, covering_axis
from qpricing.methods.pde.backward.time_steps import Period
from qpricing.methods.pde.settings import PDE, warn_if_inaccurate
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import LeveragedHybrid
from qpricing.products.vanilla import Digital, Option

# Empirical. A leverage has finer features than a law does, so x has more nodes than usual.
# Far strikes owe their value to long spells of high variance, so v reaches further.
RESOLUTIONS = {
    (False, False): Resolution(6.0, 0, 0, 6.0),
    (True, False): Resolution(3.5, 8, 0, 5.0, variance_reach=1.0),
    (False, True): Resolution(4.0, 0, 3, 5.0),
    (True, True): Resolution(3.0, 5, 2, 4.0, variance_reach=1.0),
}


class EuropeanJob:
    """A ``Problem`` of options that have time to run; it has Greeks only ``with_neighbours``."""

    convergence = SMOOTH

    def __init__(
        self, model: LeveragedHybrid, product: Option, tol: float, with_neighbours: bool = False
    ) -> None:
        self._product, (expiries, self._group, strikes, _, _) = product, product.chain
        equation = AssetEquation(model, float(expiries[-1]), tol, False, RESOLUTIONS)
        self._equation, self.dimensions = equation, equation.dimensions
        self._periods = [
            Period(start, end, equation.knots, equation.step_density)
            for start, end in pairwise([0.0, *expiries.tolist()])
        ]
        self._steps = sum(period.count for period in self._periods)
        self._forwards = model.forward_price(expiries)
        self._discounts = np.exp(model.log_discount(expiries))
        logs = np.log(np.maximum(strikes / self._forwards[self._group], TINY))
        self._axis = covering_axis(equation, float(expiries[0]), logs.min(), logs.max())

        deviation = equation.deviation(float(expiries[0]))
        self._starts = ratios_around(neighbour_step(deviation))[: None if with_neighbours else 1]
        self.step = model.spot * neighbour_step(deviation)
        self.is_smooth_in_spot = deviation > LEAST_DEVIATION
        self.kind = self.dimensions, self._steps

    def size(self, level: int) -> int:
        return grid_size(self._equation, self._axis, level)

    def work(self, level: int) -> int:
        return self.size(level) * self._steps * level

    def solve(self, level: int) -> Array:
        states = StatePrices(self._equation, self._axis, level, self._starts)
        values = np.empty((self._product.size, len(self._starts)))
        for date, period in enumerate(self._periods):
            states.advance(period.times(level))
            masses, own = states.masses.sum(axis=2), np.flatnonzero(self._group == date)
            for block in blocks(len(own), len(states.grid.x)):
                values[own[block]] = self._means(date, own[block], states.grid.x, masses)
        values *= self._discounts[self._group, None]
        return with_greeks(values, self.step) if len(self._starts) > 1 else values.T

    def _means(self, date: int, contracts: Indices, x: Array, masses: Array) -> Array:
        """Return the mean payoffs, (contract, start), as those out of the money and by parity."""
        forward, chain = self._forwards[date], self._product.chain
        strikes, signs = chain.strikes[contracts, None], chain.signs[contracts, None]
        outer_signs = np.where(strikes >= forward, 1.0, -1.0)
        margins = outer_signs * (forward * x - strikes)
        paid = stencils.above(margins[:, :, None])[:, :, 0]
        if isinstance(self._product, Digital):
            outer = paid @ masses.T
            return np.where(signs == outer_signs, outer, 1.0 - outer)
        outer = (paid * margins) @ masses.T
        return outer + (signs != outer_signs) * signs * (forward * self._starts - strikes)


def _unit(model: LeveragedHybrid, product: Option) -> float:
    return 1.0 if isinstance(product, Digital) else model.spot


def _price(model: LeveragedHybrid, product: Option, method: PDE) -> Result:
    expiries, strikes, signs = product.flat("expiry"), product.flat("strike"), product.signs()
    discounts, forwards = np.exp(model.log_discount(expiries)), model.forward_price(expiries)
    if isinstance(product, Digital):
        values = discounts * ((forwards > strikes) == (signs > 0.0))
        least, most = np.zeros(product.size), discounts
    else:
        least = discounts * np.maximum(signs * (forwards - strikes), 0.0)
        values, most = least.copy(), discounts * np.where(signs > 0.0, forwards, strikes)
    errors, unit = np.zeros(product.size), _unit(model, product)
    running = np.flatnonzero(is_after(expiries, 0.0))
    if running.size:
        job = EuropeanJob(model, product.take(running), method.tol)
        values[running], errors[running] = converged(job, method.tol, unit)
    warn_if_inaccurate(method, float(errors.max()) / unit)
    return shaped(product.shape, values.clip(least, most), errors, method)


def _job_if_running(tol: float, model: LeveragedHybrid, product: Option) -> EuropeanJob | None:
    if further_axes(model) is None or not is_after(product.flat("expiry"), 0.0).all():
        return None
    return EuropeanJob(model, product, tol, with_neighbours=True)


def _sensitivities(
    model: LeveragedHybrid,
    product: Option,
    method: PDE,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    everything: Group[LeveragedHybrid, Option] = (
        np.arange(product.size),
        partial(_job_if_running, method.tol),
    )
    unit = _unit(model, product)
    return derivatives(model, product, [everything], directions, method.tol, unit, precise)


def _serves(axes: int, model: LeveragedHybrid, product: Option) -> bool:
    return has_axes(model, axes)


ENGINES = [
    Engine(
        method=PDE(tol=tol),
        models=LeveragedHybrid,
        products=(Option,),
        price=_price,
        serves=partial(_serves, axes),
        rank=Rank.CONVERGED,
        sensitivities=_sensitivities,
    )
    for axes, tol in DEFAULT_TOLS.items()
]
