"""The paths of a plan: what they show at each of its dates, to the plan and to a regression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask
from qpricing._core.spec import derived
from qpricing._core.times import count_before, distinct_times
from qpricing._kernels.maths import elementary
from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.scheme import ONE, Key, Record, Scheme
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.chunks import ceil_divide
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.settings import PROBE_KEY, MonteCarlo
from qpricing.methods.monte_carlo.sizes import require_records
from qpricing.models.protocols import (
    CanSimulate,
    HasAsset,
    HasLognormalBonds,
    HasRateDrivers,
    SimulatedAsset,
)
from qpricing.products.paths import Observables, Paths
from qpricing.products.stopping.plan import Outcome, Plan

_DEEPEST_FALL = 12.0  # of the log of the asset; below it a stock is as good as ruined
_RATE_SHARES = 1.0, 0.0, 0.5, 0.25  # of the way through the bonds ahead: those that are features


class Features(NamedTuple):
    """What a regression looks at beside any asset: bonds, and named variances or foreign rates."""

    has_bonds: bool
    names: tuple[str, ...]


class Touches(NamedTuple):
    """Where a record holds each contract's chance of no hit, and a normal to compare it with."""

    survival: Indices
    draw: int


def is_field(model: CanSimulate) -> bool:
    """Tell whether each maturity has a shock of its own, so that only dates can be maturities."""
    return isinstance(model, HasLognormalBonds) and not isinstance(model, HasRateDrivers)


def watching_steps(model: CanSimulate, plan: Plan) -> float:
    """Return the steps a year that a plan's watched levels need."""
    if plan.watched is None:
        return 0.0
    assert isinstance(model, SimulatedAsset)
    return bridge_steps(model, plan.watched[0], float(plan.times[-1]))


def add_draw(scheme: Scheme) -> int:
    """Keep one normal for each whole path, and return its place in a record."""
    row = scheme.normal(minor=True)
    scheme.draw_until(row, 1)
    scheme.keep(row)
    return scheme.kept[row]


def add_touches(
    scheme: Scheme, model: CanSimulate, observables: Observables, plan: Plan, draw: int
) -> Touches:
    """Watch a plan's levels."""
    assert isinstance(model, SimulatedAsset) and plan.watched is not None
    return Touches(watch(scheme, model, observables, *plan.watched).survival, draw)


class Walk:
    """A plan on a scheme that records its dates. By default its features are all that are random.

    Attributes
    ----------
    states, shocks
        How many rows of a record hold the model's state, and how many then hold sums of normals.
    """

    def __init__(
        self,
        model: CanSimulate,
        plan: Plan,
        scheme: Scheme,
        observables: Observables,
        features: Features | None,
        touches: Touches | None = None,
        shocks: int = 0,
    ) -> None:
        self.plan, self.scheme, self.observables, self.touches = plan, scheme, observables, touches
        self.spot = model.spot if isinstance(model, HasAsset) else None
        self.is_field = is_field(model)
        self.columns = count_before(scheme.dates, plan.times).tolist()
        self.states, self.shocks = len(scheme.kept) - shocks, shocks

        self.readers = dict(observables.others)
        if observables.variance is not None:
            self.readers = {"variance": observables.variance, **self.readers}
        self.features = features or self._random_features()

    @classmethod
    def of(
        cls,
        model: CanSimulate,
        plan: Plan,
        method: MonteCarlo,
        features: Features | None = None,
        width: int = 0,
        window: slice | None = None,
    ) -> Walk:
        """Return a plan on a scheme of its own.

        With a ``width``, so many neighbouring paths are branches of one, which restart at each
        date. With a ``window``, only those dates are recorded; the paths are the same.
        """
        dates = plan.times, plan.observed, plan.maturities if is_field(model) else ()
        distinct, position = distinct_times(np.concatenate(dates))
        scheme = new_scheme(model, distinct, method, watching_steps(model, plan))
        ends = scheme.marks[position[: len(plan.times)]]
        if window is not None:
            scheme = Scheme(scheme.grid, ends[window], scheme.euler)

        observables = model.simulate(scheme)
        touches = plan.watched and add_touches(scheme, model, observables, plan, add_draw(scheme))
        shocks = len(scheme.sum_normals(ends))
        if width:
            scheme.branch(ends, width)
        require_records(scheme, 1)
        return cls(model, plan, scheme, observables, features, touches, shocks)

    def _random_features(self) -> Features:
        record = Record(self.scheme, self.scheme.run(PROBE_KEY, 0, 1, False))
        states = (name for name in self.readers if "variance" in name or "short_rate" in name)
        with np.errstate(all="ignore"):
            names = tuple(name for name in states if np.ptp(self.readers[name](record), 1).any())
        return Features(bool(self.observables.log_discount.keys() - {ONE}), names)

    @property
    def numbers_per_block(self) -> int:
        """What a block of paths holds."""
        rows = max(len(self.scheme.kept) + len(self.features.names), 1)
        return BLOCK_SIZE * len(self.scheme.dates) * rows

    def run(
        self, key: Key, first: int, paths: int, antithetic: bool = True, points: int = 0
    ) -> Journey:
        """Simulate so many paths, from the block ``first`` on."""
        values = self.scheme.run(key, first, ceil_divide(paths, BLOCK_SIZE), antithetic, points)
        return self.along(Record(self.scheme, np.ascontiguousarray(values[..., :paths])))

    def along(self, record: Record) -> Journey:
        """Return the paths of a record."""
        readings = [self.readers[name](record) for name in self.features.names]
        return Journey(self, record.values, readings, Paths(self.observables, record))

    def feature_maturities(self, date: int) -> Array:
        """Return the bonds whose logs describe the rates that matter after a date."""
        plan = self.plan
        times = plan.maturities if len(plan.maturities) else plan.times
        ahead = times[min(times.searchsorted(plan.times[date], side="right"), len(times) - 1) :]
        shares = _RATE_SHARES if self.spot is None else _RATE_SHARES[:2]
        picked = ahead[np.rint(np.multiply(shares, len(ahead) - 1)).astype(np.intp)]
        return np.maximum(picked, plan.times[date])


class Journey(NamedTuple):
    """Simulated paths of a walk, or only those at the positions ``paths``."""

    walk: Walk
    values: Array
    readings: list[Array]
    whole: Paths
    paths: Indices | None = None

    @property
    def size(self) -> int:
        return self.values.shape[2] if self.paths is None else len(self.paths)

    def chosen(self, rows: Array) -> Array:
        """Return the figures of its own paths, along a last axis."""
        return rows if self.paths is None else rows.take(self.paths, axis=-1, mode="clip")

    def shocks(self, date: int) -> Array:
        """Return the independent standard normals of the period up to a date, (shock, path)."""
        return self.chosen(self.values[self.walk.columns[date], self.walk.states :])


class Moment:
    """The paths at one of a plan's dates; as date -1, today. They are the plan's ``Points``."""

    def __init__(self, journey: Journey, date: int) -> None:
        self.journey, self.walk, self.date = journey, journey.walk, date
        self.column = self.walk.columns[date]

    @derived
    def _record(self) -> Record:
        """It may be read at this date alone."""
        values = self.journey.values
        if self.journey.paths is not None:
            rows = self.journey.chosen(values[self.column, : self.walk.states])
            values = np.ndarray((len(values), *rows.shape), float, rows, 0, (0, *rows.strides))
        return Record(self.walk.scheme, values)

    @derived
    def _log_spot(self) -> Array:
        assert self.walk.observables.log_spot is not None
        return self._record.read_at(self.walk.observables.log_spot, self.column)

    @derived
    def spot(self) -> Array:
        return elementary.evaluate("exp", self._log_spot)

    def bonds(self, maturities: Array) -> Array:
        if self.walk.is_field:
            maturities = self.walk.scheme.dates[count_before(self.walk.scheme.dates, maturities)]
        return self.walk.observables.bond(self._record, self.column, maturities)

    @property
    def touched(self) -> Mask:
        """Whether each contract's watched level has been reached, (contract, path)."""
        assert self.walk.touches is not None
        rows, (survival, draw) = self._record.values[self.column], self.walk.touches
        return rows[survival] < elementary.evaluate("ncdf", rows[draw])

    def above(self, margin: Array) -> Array:
        return (margin > 0.0).astype(float)

    stopping = above

    @derived
    def discount(self) -> Floats:
        """One over the bank account."""
        if self.date < 0:
            return 1.0
        logs = self._record.read_at(self.walk.observables.log_discount, self.column)
        return elementary.evaluate("exp", logs) if np.ndim(logs) else float(np.exp(logs))

    @derived
    def redemption(self) -> Array:
        """What stopping pays, (contract, path)."""
        return self.walk.plan.redemption(self.date, self)

    @derived
    def is_solvent(self) -> Mask:
        """Whether each path's asset, if there is one, has escaped ruin."""
        if self.walk.spot is None or self.date < 0:
            return np.ones(self.journey.size, dtype=bool)
        return self._log_spot > math.log(self.walk.spot) - _DEEPEST_FALL

    @derived
    def features(self) -> Array:
        """The state, (feature, path), with the log of any asset first."""
        walk, journey = self.walk, self.journey
        if self.date < 0:
            return np.empty((0, journey.size))

        rows = [] if walk.spot is None else [self._log_spot]
        for name, reading in zip(walk.features.names, journey.readings, strict=True):
            row = journey.chosen(reading[self.column])
            rows.append(np.sqrt(abs(row)) if "variance" in name else row)
        if walk.features.has_bonds:
            bonds = self.bonds(walk.feature_maturities(self.date))
            rows += (elementary.evaluate("log", bond) for bond in bonds)
        return rows[0][None] if len(rows) == 1 else np.reshape(rows, (len(rows), journey.size))

    def features_of(self, contract: int, outcome: Outcome) -> Array:
        """Return the features, and after the first any memory that a contract has of its path."""
        if outcome.memory is None:
            return self.features
        return np.insert(
            self.features, min(len(self.features), 1), outcome.memory[contract], axis=0
        )

    def unit(self, contract: int, spot: float | None) -> Floats:
        """Return what a contract's value is divided by, so that it is bounded and levels off."""
        if self.date < 0 or spot is None or not self.walk.plan.grows_with_asset[contract]:
            return 1.0
        return 1.0 + self.spot / spot
