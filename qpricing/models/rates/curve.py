"""Today's discount curve, which is also the model of deterministic rates."""

from __future__ import annotations

import math
import operator
import reprlib
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import DISCOUNT, FUTURE, RATE, TIME, Choice, Real, Vector
from qpricing._core.errors import InputWarning, held, warn
from qpricing._core.labels import require_same_labels
from qpricing._core.spec import As, derived, field
from qpricing._core.times import count_before, is_after, rounding
from qpricing._core.units import DISCOUNTS, RATES
from qpricing._numerics.scheme import ONE, Combination, Drivers, Record, Scheme
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.bootstrap import bootstrap
from qpricing.models.rates.gaussian import FactorModel
from qpricing.products.paths import Observables

Interpolation: TypeAlias = Literal["log_linear", "monotone_cubic"]

_TIMES = Vector(TIME, increasing=True)
_FREQUENCY = Real(0.0, 366.0, strict=True)
_SAME_DISCOUNT = 1e-10  # relative; closer discounts at one time differ only by rounding
_SAME_RATE = 1e-13  # closer forward rates differ only by rounding
_LARGEST_LOG = 230.0  # of a discount factor, which must stay below 1e100
_LEAST_LOG = -745.0  # below it a discount factor rounds to 0


class Curve(FactorModel):
    """Discount factors at given times. Used as a model, it means deterministic rates.

    Parameters
    ----------
    times : sequence of float
        Increasing times in years. A node at 0 is optional.
    discounts : sequence of float
        The price of one unit paid at each time.
    interpolation : {"log_linear", "monotone_cubic"}
        How the log of the discount factor is interpolated: linearly, which gives forward rates
        that are constant up to and including each node, or by the monotone cubic of Fritsch and
        Butland, which gives continuous ones. The forward rate is flat beyond the last node.
    """

    times: As[ArrayLike, tuple[float, ...]] = field(_TIMES)
    discounts: As[ArrayLike, tuple[float, ...]] = field(Vector(DISCOUNT))
    interpolation: Interpolation = field(
        Choice("log_linear", "monotone_cubic"), default="log_linear"
    )

    def validate(self) -> None:
        _require_pairs(self.times, "discounts", self.discounts)
        if self.times[-1] == 0.0:
            raise ValueError("times must include a time after 0")
        if self.times[0] == 0.0 and abs(self.discounts[0] - 1.0) > 1e-12:
            raise ValueError(f"discounts must be 1 at time 0, got {self.discounts[0]}")

    def _warn_if_unusual(self) -> None:
        if _is_crowded(self.times):
            self._warn_of_jumps()
        if 1.0 < max(self.discounts) <= DISCOUNTS.high:  # above that, the field has warned
            self._warn_of_low_rates()

    def _warn_of_jumps(self) -> None:
        times = np.array(self.times)
        jumps = ~is_after(times[1:], times[:-1]) & _differ(np.log(self.discounts))
        if jumps.any():
            warn(
                f"times has {times[jumps.argmax()]:g} twice, but for rounding, with different "
                "discounts; the curve jumps there",
                InputWarning,
            )

    def _warn_of_low_rates(self) -> None:
        times, logs = np.array(self.times), np.log(self.discounts)
        low = logs > _SAME_DISCOUNT - RATES.low * times
        if low.any():
            at = low.argmax()
            warn(
                f"discounts has {self.discounts[at]:g} at time {times[at]:g}, a zero rate of "
                f"{-logs[at] / times[at]:.3g}; it looks as if a percentage was taken for a decimal",
                InputWarning,
            )

    @classmethod
    def flat(cls, rate: float) -> Curve:
        """Return the curve with one continuously compounded rate for every maturity."""
        return _flat("rate", rate)

    @classmethod
    def from_zero_rates(
        cls, times: ArrayLike, rates: ArrayLike, interpolation: Interpolation = "log_linear"
    ) -> Curve:
        """Return the curve with these continuously compounded yields."""
        nodes, yields = _TIMES("times", times), Vector(RATE)("rates", rates)
        _require_pairs(nodes, "rates", yields)
        require_same_labels({"times": times, "rates": rates})
        logs = -np.multiply(nodes, yields)
        extreme = (logs < _LEAST_LOG) | (logs > _LARGEST_LOG)
        if extreme.any():
            at = extreme.argmax()
            raise ValueError(
                f"rates has {yields[at]:g} at time {nodes[at]:g}, whose discount factor is out of "
                "range; rates are decimals"
            )
        with held():  # any doubt about the discounts has been raised about the rates
            return cls(times=nodes, discounts=np.exp(logs), interpolation=interpolation)

    @classmethod
    def from_par_swaps(
        cls,
        tenors: ArrayLike,
        rates: ArrayLike,
        frequency: float = 1,
        interpolation: Interpolation = "log_linear",
    ) -> Curve:
        """Return the curve, with a node at each tenor, on which these spot swaps are at par.

        ``frequency`` is the fixed payments a year. They count back from the end, so a
        tenor that is not a whole number of periods starts with a short one.
        """
        nodes, par = Vector(FUTURE, increasing=True)("tenors", tenors), Vector(RATE)("rates", rates)
        _require_pairs(nodes, "rates", par)
        require_same_labels({"tenors": tenors, "rates": rates})
        _require_one_quote_each(nodes, par)
        template = cls(times=nodes, discounts=np.ones(len(nodes)), interpolation=interpolation)
        return bootstrap(template, np.array(par), _FREQUENCY("frequency", frequency))

    def __repr__(self) -> str:
        if self.times == (1.0,) and self.interpolation == "log_linear":
            return f"Curve.flat({round(-math.log(self.discounts[0]), 14) + 0.0!r})"
        return super().__repr__()

    @derived
    def flat_rate(self) -> float | None:
        """The rate of a curve with a single node."""
        return -math.log(self.discounts[0]) / self.times[0] if len(self.times) == 1 else None

    @derived
    def _pieces(self) -> tuple[Array, Array]:
        """The nodes from 0, and the powers' coefficients in the log discount after each."""
        skip = self.times[0] == 0.0
        times = (0.0, *self.times[skip:])
        nodes, logs = np.array(times), np.log((1.0, *self.discounts[skip:]))
        if len(times) > 2 and _is_crowded(times):
            kept = np.append(True, is_after(nodes[1:], nodes[:-1]) | _differ(logs))
            kept[-1] |= not kept[1:].any()  # one piece must remain
            nodes, logs = nodes[kept], logs[kept]
        slopes = np.diff(logs) / np.diff(nodes)
        if self.interpolation == "log_linear":
            return nodes, np.array([logs, np.append(slopes, slopes[-1])])
        from scipy.interpolate import PchipInterpolator

        spline = PchipInterpolator(nodes, logs)
        return nodes, np.column_stack([spline.c[::-1], [logs[-1], spline(nodes[-1], 1), 0, 0]])

    @property
    def kinks(self) -> tuple[float, ...]:
        if len(self.times) == 1:
            return ()
        nodes, coefficients = self._pieces
        if self.interpolation != "log_linear":
            return tuple(nodes[1:].tolist())
        return tuple(nodes[1:][abs(np.diff(coefficients[1])) > _SAME_RATE].tolist())

    def _local(self, t: Any, piece: Indices) -> tuple[Array, Array]:
        nodes, coefficients = self._pieces
        return t - nodes[piece], coefficients[:, piece]

    def log_discount(self, t: Any) -> Array:
        if self.flat_rate is not None:
            return t * -self.flat_rate
        x, c = self._local(t, self._pieces[0][1:].searchsorted(t))
        return c[0] + x * (c[1] if len(c) == 2 else c[1] + x * (c[2] + x * c[3]))

    def instantaneous_forward(self, t: Any) -> Array:
        x, c = self._local(t, count_before(self._pieces[0][1:], t))
        return -(c[1] if len(c) == 2 else c[1] + x * (2.0 * c[2] + 3.0 * x * c[3]))

    def evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Observables:
        def bond(record: Record, date: int, maturities: Array) -> Array:
            logs = self.log_discount(maturities) - self.log_discount(scheme.dates[date])
            return np.repeat(np.exp(logs)[:, None], record.shape[1], axis=1)

        return Observables(
            log_discount={ONE: self.log_discount(scheme.grid)},
            short_rate=lambda record: record.read({ONE: self.instantaneous_forward(scheme.grid)}),
            bond=bond,
        )

    # As a model it has no factors.
    factor_vols = ()
    breaks = ()
    is_deterministic = True
    reversion_matrix = driver_correlation = np.zeros((0, 0))


def _is_crowded(times: tuple[float, ...]) -> bool:
    """Tell cheaply whether some times may be the same but for rounding."""
    closest = min(map(operator.sub, times[1:], times), default=math.inf)
    return closest <= rounding(times[-1])


def _differ(logs: Array) -> NDArray[np.bool_]:
    """Tell whether each log discount differs from the one before by more than rounding."""
    return abs(logs[1:] - logs[:-1]) > _SAME_DISCOUNT


def _require_pairs(times: tuple[float, ...], name: str, values: tuple[float, ...]) -> None:
    if len(times) != len(values):
        raise ValueError(
            f"{name} must have one entry for each of the {len(times)} times, got {len(values)}"
        )


def _require_one_quote_each(tenors: tuple[float, ...], rates: tuple[float, ...]) -> None:
    for (tenor, rate), (later, other) in pairwise(zip(tenors, rates, strict=True)):
        if not (is_after(later, tenor) or math.isclose(rate, other)):
            raise ValueError(
                f"tenors has {tenor:g} twice, but for rounding, with rates {rate:g} and {other:g}"
            )


def _flat(name: str, rate: Any) -> Curve:
    curve = object.__new__(Curve)
    curve.__setstate__(
        {
            "times": (1.0,),
            "discounts": (math.exp(-RATE(name, rate)),),
            "interpolation": "log_linear",
        }
    )
    return curve


def or_flat(kind: type, wanted: str) -> Callable[[str, Any], Any]:
    """Return a checker for objects of a class, which reads a number as a flat curve."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, kind):
            return value
        try:
            return _flat(name, value)
        except TypeError:
            raise TypeError(f"{name} must be {wanted}, got {reprlib.repr(value)}") from None

    return check


CURVE = or_flat(Curve, "a Curve or a number")
HYBRID_RATES = or_flat(
    HybridRates, "a number, a Curve or a rates model other than RandomField and UnspannedVol"
)
