"""How the options that a model hands to a Fourier method change along a direction."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.capability import are_ours
from qpricing._core.times import is_after
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.heston_slopes import CrossGradient, Gradient
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.heston import rates_variance
from qpricing._laws.transforms.weighted_slopes import WeightedLogs, WeightedSlopes
from qpricing.methods.fourier.base import FourierMethod, on_transform
from qpricing.methods.sensitivities import Direction
from qpricing.models.base import Model
from qpricing.models.protocols import (
    HestonHybrid,
    HybridAsset,
    variance_pieces,
)
from qpricing.models.rates.base import RatesModel
from qpricing.products.vanilla import Option

Asset = TypeVar("Asset", bound=HybridAsset)
Neighbours: TypeAlias = Sequence[tuple[float, Asset, Option]]
Repeater: TypeAlias = Callable[[Sequence[float]], tuple[Transform, Gradient] | None]

_DEGENERATE = 1e-2  # below it in kappa + sigma a gradient cancels; a weighted one, in sigma alone

# One-sided differences, of parts of the weighted transform that are small or smooth to rounding.
_ONE_SIDED_STEP = 3e-8  # in a direction's scale
_ONE_SIDED_ERROR = 5e-9  # of the spot, or of a digital's payout, for each scale
_CENTRAL_BELOW = 1e-9  # a tolerance that asks for more than they give
_RULE_SHARE = 0.05  # of the tolerance: what the rule in time usually misses by


class Slope(NamedTuple):
    """The derivative of the log of the transform, and those of the logs of two amounts.

    Attributes
    ----------
    row, logs
        The first is the sum of these: a row of the ``gradient``, and some transforms.
    curves
        Those of the asset and of the discount, (2, expiry), unless they are 0.
    error
        What differences add to a derivative's error, in the unit of the tolerance.
    """

    row: int | None
    logs: WeightedLogs
    curves: Array | None = None
    error: float = 0.0


_GRADIENT = "vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"  # its rows; then comes time
_ANALYTIC = {name: Slope(row, []) for row, name in enumerate(_GRADIENT)}
_TIME = len(_GRADIENT)


class Slopes(Generic[Asset]):
    """Differences the whole transform, whatever the model.

    Attributes
    ----------
    options
        Those of the unmoved job.
    gradient
        That of Heston's transform, if any Slope may name its rows.
    missed
        The share of the tolerance by which the transform may be off.
    finds_bias
        Whether the transform's remainder alone gives the prices' bias.
    """

    gradient: Gradient | None = None
    missed = 0.0
    finds_bias = False

    def __init__(
        self,
        transform: Callable[[Asset, Array, FourierMethod], Transform],
        serves: Callable[[Asset, Option], bool],
        job: tuple[Asset, Option, FourierMethod],
        precise: bool,
    ) -> None:
        self._transform, self._serves, self._precise = transform, serves, precise
        self._model, self._product, self._method = job
        self.options = on_transform(self._model, self._product, self._centre())

    def _centre(self) -> Transform:
        return self._near(self._model, self._product)

    def _near(self, model: Asset, product: Option) -> Transform:
        return self._transform(model, product.chain.keys, self._method.for_transform(product))

    def along(self, direction: Direction) -> Slope | None:
        """Return None if a step leaves the engine's models, as when a correlation leaves 0."""
        stencil = direction.stencil(self._precise, self._model, self._product)
        if not self._are_served(stencil):
            return None
        logs = [(weight, self._near(model, product)) for weight, model, product in stencil]
        if total := sum(weight for weight, _ in logs):
            logs.append((-total, self.options.transform))
        return Slope(None, logs, self._of_curves(stencil))

    def repeater(self, directions: Sequence[Direction]) -> Repeater | None:
        """Return a way to the transform at these parameters' other values, without a model."""
        return None

    def _are_served(self, stencil: Neighbours[Asset]) -> bool:
        return all(self._serves(model, self._product) for _, model, _ in stencil)

    def _of_curves(self, stencil: Neighbours[Asset]) -> Array:
        centre = self.options
        slopes = np.zeros((2, len(centre.log_asset)))
        for weight, model, product in stencil:
            expiries, growth = product.chain.keys, math.log(model.spot) - math.log(centre.scale)
            slopes[0] += weight * (model.log_carry(expiries) - centre.log_asset + growth)
            slopes[1] += weight * (model.log_discount(expiries) - centre.log_discount)
        return slopes


class HestonSlopes(Slopes[HestonHybrid]):
    """For a model whose volatility enters through Heston's own transform alone."""

    def _centre(self) -> Transform:
        transform = super()._centre()
        process, *later = variance_pieces(self._model.vol).pieces
        if not later and process.kappa + process.sigma > _DEGENERATE:
            self.gradient = Gradient(transform)
        return transform

    def repeater(self, directions: Sequence[Direction]) -> Repeater | None:
        model, expiries = self._model, self._product.chain.keys
        rows = [_ANALYTIC[d.name].row or 0 for d in directions if d.name in _ANALYTIC]
        if not (self.gradient and len(rows) == len(directions) and self._is_ours):
            return None
        start, gaussian = variance_pieces(model.vol).pieces[0], rates_variance(model, expiries)

        def at(values: Sequence[float]) -> tuple[Transform, Gradient] | None:
            parameters = list(start)
            for row, value in zip(rows, values, strict=True):
                parameters[row] = value
            _, kappa, _, sigma, _ = parameters
            if not kappa + sigma > _DEGENERATE:
                return None
            transform = HestonTransform(tuple(parameters), expiries, gaussian)
            return transform, Gradient(transform)

        return at

    def along(self, direction: Direction) -> Slope | None:
        if self.gradient and direction.name in _ANALYTIC:
            return _ANALYTIC[direction.name]
        if not direction.parameters and self._model.has_deterministic_rates and self._knows_time():
            return Slope(_TIME, [], self._curves_in_time())
        return super().along(direction)

    @property
    def _is_ours(self) -> bool:
        return isinstance(self._model, Model) and are_ours(self._model.class_tree)

    def _knows_time(self) -> bool:
        """Tell whether the gradient's last row serves; no expiry may be a rounding from 0."""
        expiries = self._product.chain.keys
        are_clear = np.count_nonzero(is_after(expiries, 0.0)) == np.count_nonzero(expiries)
        return bool(self.gradient and self._is_ours and are_clear)

    def _curves_in_time(self) -> Array:
        expiries = self._product.chain.keys
        model = self._model
        markets = cast("list[RatesModel]", [model.foreign_rates, model.domestic_rates])
        return np.array([rates.instantaneous_forward(expiries) for rates in markets]) * (
            expiries > 0.0
        )


class WeightedHestonSlopes(HestonSlopes):
    """Heston's parameters go by adjoints, and the rates' reuse the means at the centre."""

    missed = _RULE_SHARE
    finds_bias = True
    repeater = Slopes.repeater

    def _centre(self) -> Transform:
        tol = self._method.for_transform(self._product).tol
        self._slopes = WeightedSlopes(self._model, self._product.chain.keys, tol)
        self._is_one_sided = not self._precise or self._method.tol >= _CENTRAL_BELOW
        process, *later = variance_pieces(self._model.vol).pieces
        if self._is_one_sided and not later and process.sigma > _DEGENERATE:
            self.gradient = CrossGradient(self._slopes.transform)
        return self._slopes.transform

    def _near(self, model: HestonHybrid, product: Option) -> Transform:
        return self._slopes.of(model, product.chain.keys)

    def along(self, direction: Direction) -> Slope | None:
        slope = self._one_sided(direction) if self._is_one_sided else None
        if slope is None:
            return Slopes.along(self, direction)
        return Slope(*slope[:-1], _ONE_SIDED_ERROR / direction.scale)

    def _one_sided(self, direction: Direction) -> Slope | None:
        if direction.name.startswith("vol."):
            return _ANALYTIC.get(direction.name) if self.gradient else None
        if not direction.parameters:
            if not self._knows_time():
                return None
            return Slope(_TIME, self._slopes.in_time(_ONE_SIDED_STEP), self._curves_in_time())
        stencil = direction.stencil(False, self._model, self._product, _ONE_SIDED_STEP)
        weight, model, _ = stencil[0]
        if model.breaks != self._model.breaks:
            return None
        return Slope(None, self._slopes.in_rates(model, weight), self._of_curves(stencil))
