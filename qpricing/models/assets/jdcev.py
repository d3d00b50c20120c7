"""The jump-to-default CEV model of Carr and Linetsky."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, unwrap
from qpricing._core.checks import NON_NEGATIVE, POSITIVE, TIME, VOL, Real
from qpricing._core.spec import As, derived, field
from qpricing._core.units import SPREADS
from qpricing._kernels.maths.chi_square import tails
from qpricing._numerics.gauss import gauss_legendre
from qpricing._numerics.scheme import Scheme
from qpricing.models.assets import jdcev_steps
from qpricing.models.assets.base import AssetModel
from qpricing.models.piecewise import Piecewise, TimeDependent, breaks_of, integral_of, value_at
from qpricing.models.rates.curve import CURVE, Curve
from qpricing.products.paths import Observables

_LEVEL = "scale * spot ** elasticity"
_HAZARD = Real(0.0, 1e4, plausible=SPREADS)
_ANY_VOL = Real(VOL.low, VOL.high)


class JDCEV(AssetModel):
    """A stock that can jump to 0 (Prazeres, 4.1 to 4.3). Until then

        dS / S = (r - dividend + intensity) dt + vol dW,

    with vol = scale * S ** elasticity and intensity = hazard + hazard_slope * vol ** 2. Reaching
    0 by diffusion is a default too. With no intensity this is the CEV model.

    Parameters
    ----------
    spot : float
        Today's price.
    rates, dividend : Curve or float
        The deterministic interest rates and dividend yield.
    scale : float or Piecewise
        The volatility at a price of 1.
    elasticity : float
        Usually negative; 0 gives a lognormal stock. It may be positive if ``hazard_slope`` is 0.
    hazard : float or Piecewise
        The part of the default intensity that does not depend on the price.
    hazard_slope : float
        The intensity per unit of variance.
    """

    spot: float = field(POSITIVE)
    rates: As[Curve | float, Curve] = field(CURVE)
    scale: float | Piecewise = field(TimeDependent(NON_NEGATIVE))
    elasticity: float = field(Real(-20.0, 20.0))
    hazard: float | Piecewise = field(TimeDependent(_HAZARD), default=0.0)
    hazard_slope: float = field(Real(0.0, 1e3), default=0.0)
    dividend: As[Curve | float, Curve] = field(CURVE, default=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        VOL(_LEVEL, self.peak_vol)  # warns, so not in validate, which every bump and trial runs

    def validate(self) -> None:
        if self.elasticity > 0.0 and self.hazard_slope:
            raise ValueError(
                f"elasticity must be at most 0 when hazard_slope is positive, got {self.elasticity}"
            )
        _ANY_VOL(_LEVEL, self.peak_vol)

    def is_heavy_tailed(self, t: Array, power: float) -> Any:
        # With a positive elasticity not even the mean is the forward.
        bubble = (t > 0.0) & (self.elasticity > 0.0)
        return bubble | (self.default_probability(t) > 0.95)

    def default_probability(self, t: Array) -> Array:
        return 1.0 - self.survival(t)

    def survival(self, t: ArrayLike) -> Values:
        """Return the risk-neutral probability of no default by each time ``t``."""
        times = TIME.view("t", t)
        return unwrap(self.survival_above(self.time_change(times)) * self.hazard_survival(times))

    def log_discount(self, t: Any) -> Array:
        return self.rates.log_discount(t)

    def log_carry(self, t: Any) -> Array:
        return self.dividend.log_discount(t)

    @derived
    def breaks(self) -> tuple[float, ...]:
        return breaks_of(self.scale, self.hazard)

    @derived
    def knots(self) -> tuple[float, ...]:
        """The times at which any coefficient is not smooth; with none, all are constant."""
        return tuple(sorted({*self.breaks, *self.rates.kinks, *self.dividend.kinks}))

    @derived
    def bessel_power(self) -> float:
        """S ** power, less its drift, is a Bessel process; a tiny power stands for the log."""
        return -self.elasticity if abs(self.elasticity) > 1e-15 else 1e-15

    @derived
    def vol_per_scale(self) -> float:
        """Today's volatility per unit of scale."""
        return math.exp(min(max(self.elasticity * math.log(self.spot), -300.0), 300.0))

    @derived
    def peak_vol(self) -> float:
        """The largest volatility that today's price ever has."""
        scales = self.scale.values if isinstance(self.scale, Piecewise) else (self.scale,)
        return max(scales) * self.vol_per_scale

    def bessel_index(self, tilt: float) -> float:
        """The Bessel index under the measure that gives log S a drift of tilt x its variance."""
        return tilt / self.bessel_power

    def hazard_survival(self, t: Array) -> Array:
        return np.exp(-integral_of(self.hazard, t))

    def integrated_drift(self, t: Any) -> Array:
        """Return the integral of r - dividend + hazard up to each t."""
        return self.log_carry(t) - self.log_discount(t) + integral_of(self.hazard, t)

    def log_bessel_square(self, log_ratio: Any) -> Array:
        """Return the log of the factor by which a move in log S multiplies the Bessel square."""
        return np.minimum(2.0 * self.bessel_power * log_ratio, 150.0)

    def clock_increments(self, starts: Any, ends: Array) -> Array:
        """Return the advance of the clock over spans that hold no knot, seen from their starts."""
        widths, origin = ends - starts, self.integrated_drift(starts)
        slope = self.log_bessel_square(origin - self.integrated_drift(ends)) + 1e-200
        mean = np.expm1(slope) / slope
        if "monotone_cubic" in (self.rates.interpolation, self.dividend.interpolation):
            nodes, weights = gauss_legendre(16)
            inside = self.integrated_drift(
                np.asarray(starts)[..., None] + widths[..., None] * nodes
            )
            curved = (
                np.exp(self.log_bessel_square(np.asarray(origin)[..., None] - inside)) @ weights
            )
            mean *= (curved + 1e-200) / (np.exp(slope[..., None] * nodes) @ weights + 1e-200)
        vol = value_at(self.scale, starts + 0.5 * widths) * self.vol_per_scale
        return (self.bessel_power * vol) ** 2 * widths * mean

    def time_change(self, t: Array) -> Array:
        """Return the Bessel process's clock, (4.20), in units of its square today."""
        if not self.knots:
            return self.clock_increments(np.zeros(()), t)
        starts, piece = np.array((0.0, *self.knots)), np.searchsorted(self.knots, t)
        weights = np.exp(self.log_bessel_square(-self.integrated_drift(starts)))
        whole = np.append(
            0.0, (weights[:-1] * self.clock_increments(starts[:-1], starts[1:])).cumsum()
        )
        return whole[piece] + weights[piece] * self.clock_increments(starts[piece], t)

    def terminal_probabilities(
        self, index: float, clock: Array, log_ratio: Any
    ) -> tuple[Array, Array]:
        """Return the chances that the stock ends below and above a level, for a Bessel index.

        ``log_ratio`` is the log of the level over the spot, less the drift.
        """
        start, end, gap = self._chi_square(clock, log_ratio)
        if index < 0.0:
            outside, inside = tails(start, -2.0 * index, end, gap=-gap)
        else:
            inside, outside = tails(end, 2.0 + 2.0 * index, start, gap=gap)
        return (inside, outside) if self.bessel_power > 0.0 else (outside, inside)

    def _chi_square(self, clock: Array, log_ratio: Any) -> tuple[Array, Array, Array]:
        """Return the squares at the start and on the level, over the clock, and their gap."""
        start, moved = 1.0 / np.maximum(clock, 1e-80), self.log_bessel_square(log_ratio)
        return start, start * np.exp(moved), start * np.expm1(moved)

    def survival_above(self, clock: Array, log_ratio: Any = None) -> Array:
        """Return the chance of no default, (4.17), and of ending above a level if one is given.

        It leaves out the factor ``hazard_survival``.
        """
        if log_ratio is None:
            if self.bessel_power < 0.0:
                return np.ones_like(clock)
            log_ratio = -np.inf
        if not self.hazard_slope:
            return self.terminal_probabilities(self.bessel_index(-0.5), clock, log_ratio)[1]
        start, end, gap = self._chi_square(clock, log_ratio)
        df = 2.0 + 2.0 * self.bessel_index(self.hazard_slope + 0.5)
        return np.minimum(tails(end, df, start, self.bessel_index(-0.5), start, gap)[1], 1.0)

    def simulate(self, scheme: Scheme) -> Observables:
        return jdcev_steps.evolve(self, scheme)
