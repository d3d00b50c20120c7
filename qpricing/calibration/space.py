"""The free parameters of a fit: their bounds, and the valid model nearest to any point."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.capability import are_ours
from qpricing._core.checks import as_floats
from qpricing.models.base import Model
from qpricing.models.explosion import REVERSION
from qpricing.models.parameters import Parameter, assign, find, parameters

_NUDGE = 1e-3  # of a number's scale: a step that any curve which depends on it will show
_PAST_THE_EDGE = 1.5  # stretches correlations that are near the edge well beyond it
_BISECTIONS = 40  # which find the edge to 1e-12, below the steps of differences
_NEAR_THE_EDGE = 1.01  # correlations that this stretch makes invalid are on the edge
_SCATTER = 5.0  # further starts lie within this factor of a positive first one
_INSET = 0.05  # of their range, so that none starts on a bound
_NO_LIMIT = 1e99  # a domain that reaches beyond this has no bound of its own
_INSIDE = 1e-10  # of a number's scale: how far a search keeps from an end that is not allowed


class Space:
    """Some numbers of a model as a vector.

    Attributes
    ----------
    start, low, high, scale : ndarray
        Each number's first value, its bounds and the size of a large change.
    is_bounded : ndarray of bool
        Which numbers the user gave bounds for.
    has_edge : bool
        Whether some points within the bounds have impossible correlations.
    model
        The first model that prices; with ``on_rates_alone`` that is a part of the whole.
    """

    def __init__(self, model: Model, free: Any, bounds: Any, on_rates_alone: bool = False) -> None:
        known = parameters(model)
        paths = [free] if isinstance(free, str) or not np.iterable(free) else list(free)
        if not paths:
            raise ValueError("free must list at least one parameter, such as 'vol.v0'")
        self._whole, self._on_rates_alone = model, on_rates_alone
        self._latest: tuple[list[float], Model] = [], model
        self.model = model.rates_alone if on_rates_alone else model
        chosen = {p.keys: p for path in paths for p in find(known, path, "free")}
        self.free: list[Parameter] = list(chosen.values())
        self.low, self.high = np.array([_usual_range(p) for p in self.free]).T
        self.is_bounded = np.zeros(len(self.free), dtype=bool)
        for path, pair in _named(bounds, paths).items():
            low, high = _pair(path, pair)
            for parameter in find(known, path, "bounds"):
                if parameter.keys not in chosen:
                    raise ValueError(f"bounds has {path!r}, which is not in free")
                i = list(chosen).index(parameter.keys)
                self.is_bounded[i] = True
                self.low[i] = _bounded_below(parameter, low, high)
                self.high[i] = min(parameter.domain.high, high) if high < np.inf else self.high[i]
                if not self.low[i] < self.high[i]:
                    raise ValueError(f"bounds leaves {parameter.name} no room: got {pair}")
        # A matrix of speeds has no bounds that say it, so its eigenvalues are checked instead.
        speeds = [i for i, p in enumerate(self.free) if "reversion" in p.keys]
        may_explode = any(self.is_bounded[i] and self.low[i] < 0.0 for i in speeds)
        self._must_revert = bool(speeds) and not (may_explode or model.explosion_rate)
        self._valid = np.array([p.value for p in self.free])
        self._correlations = np.array([p.is_correlation for p in self.free])
        self._least_scale = np.array([p.least_scale for p in self.free])
        self.scale = self.scale_at(self._valid)
        correlations = int(np.count_nonzero(self._correlations))
        is_lone = model.has_lone_correlations and are_ours(model.class_tree)
        self.has_edge = correlations > 1
        if correlations == 1 and not is_lone:  # its valid values are an interval
            ends = (np.where(self._correlations, end, self._valid) for end in (self.low, self.high))
            least, most = (self._last_valid(end)[1] for end in ends)
            self.has_edge = not (least < most).any()
            if not self.has_edge:
                self.low = np.where(self._correlations, least, self.low)
                self.high = np.where(self._correlations, most, self.high)
        self.start = np.minimum(np.maximum(self._valid, self.low), self.high)
        self.hug_edge = False
        self._ends = self.low.tolist(), self.high.tolist()

    def holds(self, values: list[float]) -> bool:
        """Tell whether a point is within the bounds."""
        low, high = self._ends
        return all(map(operator.le, low, values)) and all(map(operator.le, values, high))

    def parameters_at(self, x: Array) -> list[Parameter]:
        """Return the free numbers with their values at a point."""
        pairs = zip(self.free, x.tolist(), strict=True)
        return [Parameter(p.keys, value, p.domain) for p, value in pairs]

    def scale_at(self, x: Array) -> Array:
        """Return the size of a large change in each number, from a point."""
        return np.where(self._correlations, 1.0, np.maximum(abs(x), self._least_scale))

    def nudged(self) -> Array:
        """Return a point near the start; the steps are unequal, so that no two can cancel."""
        steps = _NUDGE * self.scale / np.sqrt(np.arange(2.0, len(self.free) + 2.0))
        x = np.where(self.start + steps < self.high, self.start + steps, self.start - steps)
        return x.clip(self.low, self.high)

    def whole_at(self, x: Array) -> Model:
        """Return the model that was given, at a point; raises ValueError if it is not valid."""
        values = x.tolist()
        if values != self._latest[0]:  # the end of a search asks for its best point many times
            self._latest = values, assign(self._whole, zip(self.free, values, strict=True))
        return self._latest[1]

    def at(self, x: Array) -> Model:
        """Return the model that prices, likewise."""
        whole = self.whole_at(x)
        if self._must_revert and whole.explosion_rate:
            raise ValueError("reversion has a negative eigenvalue, which bounds does not allow")
        return whole.rates_alone if self._on_rates_alone else whole

    def nearest(self, x: Array) -> tuple[Model, Array]:
        """Return the model at a point and that point, or else the last valid ones on the way.

        With ``hug_edge``, correlations are pushed out to the edge of the valid ones too.
        """
        if not self.holds(x.tolist()):
            raise ValueError("a parameter is out of bounds")
        return self._last_valid(self._stretched(x, _PAST_THE_EDGE) if self.hug_edge else x)

    def _stretched(self, x: Array, factor: float) -> Array:
        further = np.where(self._correlations, self._valid + factor * (x - self._valid), x)
        return np.clip(further, self.low, self.high)

    def _last_valid(self, x: Array) -> tuple[Model, Array]:
        """Valid correlations form a convex set, so they are drawn back to the model's own."""
        try:
            return self.at(x), x
        except ValueError:
            pass
        inside, outside = np.where(self._correlations, self._valid, x), x
        model = self.at(inside)
        for _ in range(_BISECTIONS):
            middle = 0.5 * (inside + outside)
            try:
                model, inside = self.at(middle), middle
            except ValueError:
                outside = middle
        return model, inside

    def beyond(self, x: Array, valid: Array) -> float:
        """Return how far a point lies outside the valid one that stands for it."""
        return float(np.linalg.norm(x - self._valid) - np.linalg.norm(valid - self._valid))

    def on_edge(self, x: Array) -> bool:
        """Tell whether slightly larger correlations, though within their bounds, are invalid."""
        if not self.has_edge:
            return False
        further = self._stretched(x, _NEAR_THE_EDGE)
        return self._last_valid(further)[1] is not further

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        """Return further starts: a Latin hypercube round the first, within the bounds."""
        positive = (self.low >= 0.0) & (self.start > 0.0)
        low = np.maximum(
            np.where(positive, self.start / _SCATTER, self.start - self.scale), self.low
        )
        high = np.minimum(
            np.where(positive, self.start * _SCATTER, self.start + self.scale), self.high
        )
        cells = np.array([rng.permutation(count) for _ in self.free]).T
        shares = _INSET + (1.0 - 2.0 * _INSET) * (cells + rng.random(cells.shape)) / max(count, 1)
        ratio = np.where(positive, high, 1.0) / np.where(positive, low, 1.0)
        return np.where(positive, low * ratio**shares, low + (high - low) * shares)


def _lowest(parameter: Parameter) -> float:
    low = parameter.domain.low
    if low < -_NO_LIMIT:
        return -np.inf
    return low + _INSIDE * parameter.scale * parameter.domain.strict


def _usual_range(parameter: Parameter) -> tuple[float, float]:
    """The domain, less the values so large that they would be taken for percentages.

    A mean reversion stays at or above 0, unless it starts below.
    """
    domain = parameter.domain
    reach = max(domain.usual, 2.0 * abs(parameter.value))
    low = max(_lowest(parameter), -reach)
    if domain is REVERSION:
        low = _lowest_usual_reversion(parameter) if parameter.value < 0.0 else 0.0
    return low, min(domain.high if domain.high < _NO_LIMIT else np.inf, reach)


def _lowest_usual_reversion(parameter: Parameter) -> float:
    return max(REVERSION.low, min(REVERSION.plausible.low, 2.0 * parameter.value))


def _bounded_below(parameter: Parameter, low: float | None, high: float) -> float:
    """Return the least value, given a user's bounds."""
    if low is not None and low > -np.inf:
        return max(_lowest(parameter), low)
    asks_for_negatives = low is not None or high <= 0.0
    if parameter.domain is REVERSION and asks_for_negatives:
        return _lowest_usual_reversion(parameter)
    return _usual_range(parameter)[0]


def _named(bounds: Any, paths: list[Any]) -> Mapping[Any, Any]:
    if bounds is None or isinstance(bounds, Mapping):
        return bounds or {}
    if np.iterable(bounds) and len(pairs := list(bounds)) == len(paths):
        return dict(zip(paths, pairs, strict=True))
    raise TypeError(f"bounds must map paths in free to (low, high), got {bounds!r}")


def _pair(path: str, pair: Any) -> tuple[float | None, float]:
    name = f"bounds[{path!r}]"
    if not np.iterable(pair) or len(given := list(pair)) != 2:
        raise TypeError(f"{name} must be (low, high), got {pair!r}")
    ends = as_floats(
        name, [d if x is None else x for x, d in zip(given, (-np.inf, np.inf), strict=True)]
    )
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"{name} must be two numbers with low below high, got {given}")
    return None if given[0] is None else ends[0], ends[1]
