"""What each kind of volatility part adds to an asset's equation, and how far it spreads it."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing.methods.pde.backward.axes import Axis, root_deviation, root_range
from qpricing.methods.pde.backward.equation import LEAST_DEVIATION
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import (
    CanRescale,
    HasDeterministicVol,
    HasLeverage,
    HasLocalVol,
    HasSquareRootVariance,
    HybridAsset,
    variance_pieces,
)

# These shape the variance's axis. They are empirical: over random contracts they balance errors.
_VARIANCE_CENTRE = 0.45  # where its nodes crowd, as a share of the way from its low end to v0
_VARIANCE_WIDTH = 0.9  # of the part that is about uniform, over the way to the usual variance
_LEAST_VARIANCE_WIDTH = 0.1  # of the whole axis
_LEAST_START = 0.02  # of the last mean variance; an axis that followed sqrt(v0) to 0 would jerk
_LEAST_ROOT_RANGE = 1e-3  # so that a variance which stays put still has an axis

_FURTHEST_LOCAL = 12.0  # of log x under a local volatility; below it the asset counts as absorbed
_BOTH_WAYS = np.array([-1.0, 1.0])


class VolatilityTerms:
    """A volatility up to a horizon. A subclass sets the attributes that differ from these.

    Attributes
    ----------
    variance
        The terms of its square-root variance, if it has one.
    is_scale_free
        Whether it is the same at every spot.
    may_cut_short
        Whether an axis may end where values are about linear.
    """

    variance: SquareRootTerms | None = None
    is_scale_free = may_cut_short = True
    knots: tuple[float, ...] = ()

    def deviation(self, t: float) -> float:
        """Return about how far it has spread log x by a time."""
        raise NotImplementedError

    def reach(self, t: float, deviations: float) -> tuple[float, float]:
        """Return how far it lets log x fall and rise, to so many normal deviations."""
        return (deviations * self.deviation(t),) * 2

    def coefficients(self, t: Array) -> dict[str, Floats]:
        """Return those that it sets, at some times."""
        return {}

    def node_vols(self, t: Array, x: Array, units: Array) -> Array:
        """Return node_vol, (time or 1, node), where the asset is x times each time's unit."""
        return x[None]


class DeterministicTerms(VolatilityTerms):
    """Black-Scholes."""

    def __init__(self, vol: HasDeterministicVol) -> None:
        self._vol = vol

    def deviation(self, t: float) -> float:
        return math.sqrt(self._vol.mean_variance(np.array(t)))

    def coefficients(self, t: Array) -> dict[str, Floats]:
        return {"vol": value_at(self._vol.deterministic_vol, t)}


class SquareRootTerms(VolatilityTerms):
    """Heston."""

    def __init__(self, vol: HasSquareRootVariance, horizon: float) -> None:
        self.variance, self._vol, self._horizon = self, vol, horizon
        self.process = process = variance_pieces(vol).until(horizon)
        self._pieces, self.reversion = process.pieces, process.fastest_reversion
        self.largest_correlation = max(abs(piece.rho) for piece in self._pieces)

    def deviation(self, t: float) -> float:
        return math.sqrt(self._vol.mean_variance(np.array(t)))

    def reach(self, t: float, deviations: float) -> tuple[float, float]:
        from_variance = max(root_deviation(piece, t) for piece in self._pieces) * math.sqrt(t)
        return (deviations * (self.deviation(t) + from_variance),) * 2

    def coefficients(self, t: Array) -> dict[str, Floats]:
        kappa, theta, sigma, rho = self.process.at(t)
        return {"v_drift": kappa * theta, "v_reversion": kappa, "v_vol": sigma, "rho_xv": rho}

    def axis(self, deviations: float) -> Axis:
        """Return the variance's axis, about uniform in its root, to so many normal deviations."""
        horizon = self._horizon
        least_start = _LEAST_START * float(self.process.mean(np.array(horizon)))
        first = self._pieces[0]._replace(v0=max(self.process.v0, least_start))
        process = self.process._replace(pieces=(first, *self._pieces[1:]))
        ranges = [root_range(p, horizon, deviations) for p in process.pieces]
        lows, highs = zip(*ranges, strict=True)
        margin = _LEAST_ROOT_RANGE * max(highs) + LEAST_DEVIATION
        low, high = max(min(lows) - margin, 0.0), max(highs) + margin
        usual = math.sqrt(process.integral_mean(np.array(horizon)) / (horizon or 1.0))
        width = _VARIANCE_WIDTH * max(usual - low, _LEAST_VARIANCE_WIDTH * (high - low))
        centre = low + _VARIANCE_CENTRE * (math.sqrt(first.v0) - low)
        return Axis(np.square, low, high, centre, width, low, 1.0)


class LocalTerms(VolatilityTerms):
    """A function of the asset without its drift, which x is while rates are deterministic."""

    is_scale_free = may_cut_short = False

    def __init__(self, vol: HasLocalVol, spot: float, horizon: float) -> None:
        self._vol, self._spot = vol, spot
        self.knots = vol.jump_times(spot, horizon) if horizon else ()

    def deviation(self, t: float) -> float:
        return min(self.reach(t, 1.0))

    def reach(self, t: float, deviations: float) -> tuple[float, float]:
        distances = deviations * math.sqrt(t) * _BOTH_WAYS
        low, high = self._vol.reach(self._spot, t, distances, _FURTHEST_LOCAL).tolist()
        return -low, high

    def node_vols(self, t: Array, x: Array, units: Array) -> Array:
        when = t[:1] if self._vol.is_time_homogeneous else t
        return x[None] * self._vol.local_vol(self._spot, when[:, None], np.log(x))


class LeveragedTerms(VolatilityTerms):
    """Those of a base, times a function of the asset."""

    is_scale_free = False

    def __init__(self, vol: HasLeverage, model: HybridAsset, spot: float, horizon: float) -> None:
        self._vol, self._model, self._spot = vol, model, spot
        self._base = _base_terms(vol.base, horizon)
        self.variance = self._base.variance

    def _leveraged(self, t: float, distance: float) -> tuple[float, float]:
        """Return x's fall and rise from halfway to the forward, if the base goes so far."""
        centre = self._spot * math.exp(
            0.5 * (self._model.log_carry(t) - self._model.log_discount(t))
        )
        low, high = self._vol.reach(centre, t, distance * _BOTH_WAYS).tolist()
        return -low, high

    def deviation(self, t: float) -> float:
        return 0.5 * sum(self._leveraged(t, self._base.deviation(t)))

    def reach(self, t: float, deviations: float) -> tuple[float, float]:
        return self._leveraged(t, max(self._base.reach(t, deviations)))

    def coefficients(self, t: Array) -> dict[str, Floats]:
        return self._base.coefficients(t)

    def node_vols(self, t: Array, x: Array, units: Array) -> Array:
        return x * self._vol.leverage_at(t, np.log(units)[:, None] + np.log(x))


def _base_terms(vol: CanRescale, horizon: float) -> VolatilityTerms:
    if isinstance(vol, HasSquareRootVariance):
        return SquareRootTerms(vol, horizon)
    assert isinstance(vol, HasDeterministicVol)
    return DeterministicTerms(vol)


def volatility_terms(model: HybridAsset, spot: float, horizon: float) -> VolatilityTerms:
    """Return the terms of a model's volatility part, which acts on what is now ``spot``."""
    vol = model.vol
    if isinstance(vol, HasLeverage):
        return LeveragedTerms(vol, model, spot, horizon)
    if isinstance(vol, HasLocalVol):
        return LocalTerms(vol, spot, horizon)
    assert isinstance(vol, CanRescale)
    return _base_terms(vol, horizon)
