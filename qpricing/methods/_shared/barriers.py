"""Price barrier options on a lognormal forward from their knock-outs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.errors import ApproximationError
from qpricing._core.limits import refuse_beyond_memory
from qpricing._core.result import Result, shaped
from qpricing._kernels.hitting import volterra
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import black_variance
from qpricing._laws.hitting.gaussian import MOST_STEPS
from qpricing._laws.hitting.linear_state import Law, LinearState, factor_count
from qpricing._numerics.floors import ROUNDING
from qpricing._numerics.mesh import Ladder
from qpricing.methods.base import Method
from qpricing.models.protocols import LinearHybrid, LognormalHybrid
from qpricing.products.barrier import Barrier

_BYTES_PER_ENTRY = 56  # of a step's matrices: two kinds, at half steps, on the nested meshes
REMOTE = 7.5
"""The deviations by which a barrier is taken to be out of reach, or sure to be crossed."""


class Vanillas:
    """The options without their barriers; amounts are at expiry and per unit of spot."""

    def __init__(self, model: LognormalHybrid, product: Barrier) -> None:
        self.model, self.product = model, product
        expiry = np.asarray(product.expiry)
        dates, group = np.unique(expiry, return_inverse=True) if expiry.ndim else (expiry[None], 0)
        terms = np.empty((6, *product.shape))
        log_discount = model.log_discount(dates)
        at = np.reshape(group, expiry.shape)
        terms[0] = np.exp(model.log_carry(dates) - log_discount)[at]
        terms[1], terms[2] = product.strike / model.spot, product.barrier / model.spot
        terms[3] = black_variance(model, model.vol.deterministic_vol, dates)[at]
        self.unit = np.full(product.shape, model.spot * np.exp(log_discount)[at]).ravel()
        self.terms = terms.reshape(6, -1)
        self.terms[4], self.terms[5] = product.signs(), product.sides
        self.forward, self.strike, self.barrier, variance, self.sign, self.side = self.terms
        self.value = formulas.prices(
            "black", self.forward, self.strike, np.sqrt(variance), self.sign
        )
        self.untouched = self.side * (self.barrier - 1.0) > 0.0
        self.rebate = product.flat("rebate") / model.spot

    def result(
        self, out: Array, survival: Array, error: Any, method: Method, approximate: bool = False
    ) -> Result:
        """Return the prices, given the knock-outs without rebates and the chances of no hit."""
        worthless = (self.sign == self.side) & (self.side * (self.strike - self.barrier) >= 0.0)
        out = np.where(self.untouched & ~worthless, out.clip(0.0, self.value), 0.0)
        survival = np.where(self.untouched, survival.clip(0.0, 1.0), 0.0)
        spot = self.model.spot
        value = self.product.settle(spot * self.value, spot * out, survival) * (self.unit / spot)
        error = np.minimum(error, self.value + self.rebate)
        error = (error + 4.0 * ROUNDING * (self.forward + self.strike + self.rebate)) * self.unit
        return shaped(self.product.shape, value, error, method, approximate=approximate)


class Case(NamedTuple):
    """Options that share an expiry and a barrier; amounts are at expiry and per unit of spot.

    ``weights`` turn errors in the knock-outs, and last in the chance of no hit, into today's.
    """

    state: LinearState
    expiry: float
    level: float
    side: float
    laws: Ladder[Law]
    levels: Sequence[int]
    forward: float
    strikes: Array
    signs: Array
    vanillas: Array
    weights: Array

    def after_hits(self, masses: Array, centre: Array, sd: Array) -> Array:
        """Return the knock-outs and the chance of no hit, given the law of x after each hit."""
        barrier = math.exp(self.level)
        born = volterra.knocked_in(masses, centre, sd, self.strikes / barrier, self.signs)
        return np.append(self.vanillas - barrier * born, 1.0 - masses.sum())

    def require_noise(self, method: Method) -> None:
        """Refuse an asset that the integral equations cannot follow."""
        if self.state.is_smooth(self.expiry):
            raise ApproximationError(
                f"{type(method).__name__} needs vol.sigma of at least 1e-4 when rates are "
                "stochastic; use MonteCarlo"
            )


def price_barriers(
    model: LinearHybrid,
    product: Barrier,
    method: Method,
    solve: Callable[[Case, Any], tuple[Array, Array]],
    steps: int | None,
    approximate: bool = False,
) -> tuple[Result, float]:
    """Return the Result and its largest error per unit of spot.

    ``solve`` returns a case's knock-outs followed by the chance of no hit, and their errors.
    """
    plain, state = Vanillas(model, product), LinearState(model)
    refuse_beyond_memory("steps", steps or 0, _BYTES_PER_ENTRY * state.generator.size)
    out, survival = plain.value.copy(), np.ones(product.size)
    error = 1e-12 * (plain.forward + plain.strike + plain.rebate)
    expiries = product.flat("expiry")
    live = (plain.untouched & (expiries > 0.0) & (plain.barrier > 0.0)).nonzero()[0]
    for group in groups(plain.barrier[live], expiries[live]):
        own = live[group]
        i = own[0]
        expiry, level, side = float(expiries[i]), math.log(plain.barrier[i]), float(plain.side[i])
        laws = state.ladder(expiry, level, "forward")
        levels = laws.mesh.levels(steps, MOST_STEPS)
        distances = laws().deviations(level, side)
        if max(distances) < -REMOTE:
            out[own] = survival[own] = 0.0
        elif min(distances) < REMOTE:
            weights = np.append(np.ones(len(own)), plain.rebate[own].max())
            case = Case(
                state, expiry, level, side, laws, levels, plain.forward[i], plain.strike[own],
                plain.sign[own], plain.value[own], weights * (plain.unit[i] / model.spot),
            )  # fmt: skip
            values, errors = solve(case, method)
            out[own], survival[own] = values[:-1], values[-1]
            # Beside its neighbours' errors, a far smaller one is likely to be luck.
            error[own] = 100.0 * error[own] + 0.02 * np.median(errors) + 0.01 * errors[-1]
            error[own] += errors[:-1] + plain.rebate[own] * errors[-1]
    worst = float((error * plain.unit).max()) / model.spot
    return plain.result(out, survival, error, method, approximate), worst


def has_at_most_one_factor(model: LinearHybrid, product: object) -> bool:
    """Tell whether the asset and its rates make a state of at most two dimensions."""
    return factor_count(model) <= 1
