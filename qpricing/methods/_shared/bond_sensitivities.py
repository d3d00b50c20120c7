"""The derivatives of options on cash flows under a few Gaussian factors.

One pass gives those in each flow's value, in its exposures to the factors, and in the factors'
covariance. Every direction follows from these by the chain rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple, TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.capability import are_ours
from qpricing._core.result import Result
from qpricing._core.spec import derived
from qpricing._core.times import is_after
from qpricing._kernels.bonds.bond_loads import decaying_gradient
from qpricing._kernels.bonds.curve_pieces import add_along
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import factor_options, has_few_factors
from qpricing.methods._shared.flow_curves import FlowCurves
from qpricing.methods.sensitivities import (
    FIXED_ROWS,
    Direction,
    Directions,
    Move,
    Sensitivities,
    with_runs,
)
from qpricing.models.base import Model
from qpricing.models.parameters import EachNode, Key
from qpricing.models.protocols import HasGaussianFactors, HasLognormalBonds
from qpricing.products.flows import RatesOption

Bonds = TypeVar("Bonds", bound=HasLognormalBonds)
Settings = TypeVar("Settings")

_PRECISE_TOL, _FITTING_TOL = 1e-8, 1e-5  # relative, of the integrals over the further factors
# Of what is differenced with a step whose square is 1e-8: of each effect, and of each term of it.
_STENCIL_ERROR, _TERM_ERROR = 1e-7, 3e-9
_SINGULAR = 1e-6  # a determinant of correlations below which one may be unable to move


class Pricing(NamedTuple):
    """How an engine prices a job.

    Attributes
    ----------
    price
        Gives its prices.
    target
        The error that it aims at.
    allowed
        Prices that come with the derivatives stand for its own if their errors are less.
    """

    price: Callable[[], Result]
    target: float
    allowed: float


def bond_sensitivities(
    pricing: Callable[[Bonds, RatesOption, Settings], Pricing],
    model: Bonds,
    product: RatesOption,
    method: Settings,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate options whose exercise boundaries are simple; for any others, give None."""
    if not (isinstance(model, Model) and has_few_factors(model) and are_ours(model.class_tree)):
        return None
    wanted, flows = with_runs(model, product, directions), product.flows_on(model)
    curves = FlowCurves(model, product, flows, wanted)
    others, row = [], FIXED_ROWS
    for run in wanted.runs:
        if isinstance(run, EachNode):
            row += run.size
            continue
        if not curves.has_all(run):
            others.append((row, run))
        row += 1

    own = pricing(model, product, method)
    shifted = curves.shifted_values() if wanted.wants_spot else None
    # A model with a curve of its own may weigh its factors, which its exposures then show.
    decaying = model.decaying_factors if curves.is_fitted else None
    options = factor_options(model, flows, curves.logs, decaying)
    tol = _PRECISE_TOL if precise else _FITTING_TOL
    found = options.derivatives(own.target, tol, shifted, bool(others))
    if found is None:
        return None
    figures, by_amount, by_exposure, by_covariance, worst = found
    if len(flows.signs) != product.size:
        figures = np.ascontiguousarray(product.per_contract(figures.T).T)
    curves.expose(by_amount, doubt=figures[1, FIXED_ROWS])

    table = np.zeros((2, row, product.size))
    table[1] = figures[0, FIXED_ROWS]
    along = table[:, FIXED_ROWS:]
    if len(others) < len(wanted.runs) and not curves.add_along_nodes(along):
        along[:] = np.nan
        for row, _ in others:
            table[:, row] = np.zeros(product.size), figures[0, FIXED_ROWS]
    if others:
        spreads = _Spreads(model, product, curves, by_exposure, by_covariance, precise)
        spreads.add(table, others, wanted)
    table[:, :FIXED_ROWS] = figures[:, :FIXED_ROWS]
    if not worst < own.allowed:
        result = own.price()
        table[:, 0] = np.ravel(result.value), np.ravel(result.error)
    return Sensitivities(table[0], table[1], approximate=False)


class _Spreads:
    """The directions that change the law of the bonds."""

    def __init__(
        self,
        model: HasGaussianFactors,
        product: RatesOption,
        curves: FlowCurves,
        by_exposure: Array,
        by_covariance: Array,
        precise: bool,
    ) -> None:
        self.model, self.product, self.curves, self.flows = model, product, curves, curves.flows
        self.by_exposure, self.by_covariance, self.precise = by_exposure, by_covariance, precise

    def add(
        self, table: Array, moves: list[tuple[int, Direction | Move]], wanted: Directions
    ) -> None:
        """Add to some rows of a table (derivative or error, row, contract)."""
        count = len(self.by_exposure)
        shares, has_terms = np.zeros((table.shape[1], count * (count + 2))), False
        for row, direction in moves:
            if not direction.parameters:
                table[:, row] += self._theta()
            elif (terms := self._decaying_terms(direction)) is not None:
                weight = direction.weights[0] if direction.weights else 1.0
                for term in terms:
                    shares[row, term], has_terms = weight, True
            elif self.curves.may_leave_out(direction):
                table[:, row] += self._differenced(*wanted.expanded(direction))
            else:
                table[:, row] = np.nan
        if has_terms:
            add_along(shares, self._decaying_gradient(), self.curves.doubt, table)

    def _decaying_terms(self, direction: Direction | Move) -> Sequence[int] | None:
        """Return the rows of ``decaying_gradient`` that a direction moves, if that is all."""
        path, count = self.curves.path, len(self.by_exposure)
        if not (path and self._is_decaying and len(direction.parameters) == 1):
            return None
        keys: tuple[Key, ...] = direction.parameters[0].keys
        if keys[: len(path) - 1] != path[:-1]:
            return None
        field, *entry = keys[len(path) - 1 :]
        first = int(entry[0]) if entry else 0
        if field == "kappa":
            return [first]
        if field == "sigma":
            is_shared = count == 1 or len(vars(self.model)["sigma"]) == 1
            return range(count, 2 * count) if is_shared else [count + first]
        if field != "correlation" or self._is_singular:
            return None
        pairs = [entry, entry[::-1]] if entry else permutations(range(count), 2)
        return [count * (2 + int(i)) + int(j) for i, j in pairs]

    @derived
    def _is_decaying(self) -> bool:
        return self.model.decaying_factors is not None

    @derived
    def _is_singular(self) -> bool:
        matrix = self.model.driver_correlation
        return self.precise and len(matrix) > 2 and np.linalg.det(matrix) < _SINGULAR

    def _decaying_gradient(self) -> Array:
        model, flows = self.model, self.flows
        assert model.decaying_factors is not None
        sums = decaying_gradient(
            *model.decaying_factors, model.driver_correlation, flows.tenors, flows.expiries,
            flows.starts, self.by_exposure, self.by_covariance,
        )  # fmt: skip
        return np.ascontiguousarray(self.product.per_contract(sums.T).T)

    def _through_covariance(self, change: Array) -> Array:
        """Return the effect of a change in the covariance, and the size of its terms."""
        terms = (self.by_covariance * change).reshape(len(change), -1)
        return self.product.per_contract(np.array([terms, abs(terms)]).sum(axis=2).T).T

    def _through_exposures(self, change: Array) -> Array:
        terms = self.by_exposure * change
        sums = self.flows.total(np.array([terms, abs(terms)]).sum(axis=1))
        return self.product.per_contract(sums.T).T

    def _theta(self) -> Array | float:
        """Every date comes nearer, and the tenors stay; one of today is left to differences."""
        model, expiries = self.model, self.flows.expiries
        if not is_after(expiries, 0.0).all():
            return math.nan
        vols = np.atleast_2d(model.factor_vols_at(expiries))
        noise = vols[:, None] * vols[..., None] * model.driver_correlation
        reverting = model.reversion_matrix @ model.state_covariance(expiries)
        figures = self._through_covariance(reverting + reverting.swapaxes(1, 2))
        gained = self._through_covariance(np.broadcast_to(-noise, reverting.shape))
        figures += gained + self.curves.through_forwards()
        figures[1] *= self.curves.doubt
        return figures

    def _inputs(self, model: HasGaussianFactors) -> list[Array]:
        inputs = [
            model.bond_exposures(self.flows.tenors),
            model.state_covariance(self.flows.expiries),
        ]
        return inputs if self.curves.is_fitted else [*inputs, model.log_discount(self.curves.times)]

    @derived
    def _centre(self) -> list[Array]:
        return self._inputs(self.model)

    def _through(self, changes: list[Array]) -> Array:
        """Return the effects of changes in the inputs, (input, effect or size, contract)."""
        effects = [self._through_exposures(changes[0]), self._through_covariance(changes[1])]
        return np.array(effects + [self.curves.through_logs(logs) for logs in changes[2:]])

    @derived
    def _rounding(self) -> Array:
        """What the last digits of the inputs are worth."""
        return ROUNDING * self._through(self._centre)[:, 1].sum(axis=0)

    def _differenced(self, direction: Direction) -> Array:
        """Difference the model's own smooth functions, and not the prices."""
        stencil = direction.stencil(self.precise, self.model, self.product)
        changes = [0.0 * x for x in self._centre]
        for weight, moved, _ in stencil:
            for change, there, here in zip(changes, self._inputs(moved), self._centre, strict=True):
                change += weight * (there - here)
        effects = self._through(changes)
        figures = effects.sum(axis=0)
        figures[1] *= self.curves.doubt + _TERM_ERROR
        figures[1] += _STENCIL_ERROR * abs(effects[:, 0]).sum(axis=0)
        if self.precise:
            figures[1] += self._rounding * sum(abs(weight) for weight, _, _ in stencil)
        return figures
