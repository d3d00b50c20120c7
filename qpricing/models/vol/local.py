"""Local volatility: a function of time and of the asset with its drift removed."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import NON_NEGATIVE, VOL, Real, as_floats, function
from qpricing._core.spec import field
from qpricing.models.vol.local_base import Local

_LARGEST = 1e6  # volatilities are capped here, where the asset is as good as absorbed
_SOON = 0.1  # years; a function may have no limit as time falls to 0


class CEV(Local):
    """dS / S = drift dt + scale X ** elasticity dW, where X is S with its drift removed.

    For a stock, X is the discounted price with dividends reinvested, so X(0) is the spot.

    Parameters
    ----------
    scale : float
        For a volatility of 20% at today's spot, give ``0.2 * spot ** -elasticity``.
    elasticity : float
        Below 0 the volatility rises as the asset falls, and the asset is absorbed at 0. Above 0
        calls are priced from puts by parity, as in the limit of a capped volatility.
    """

    scale: float = field(NON_NEGATIVE)
    elasticity: float = field(Real(-20.0, 20.0))

    is_time_homogeneous = True

    @property
    def variance_response(self) -> tuple[float, float]:
        return 0.0, 2.0 * self.elasticity

    @property
    def default_steps(self) -> float:
        """A power of 2, so that small bumps keep it."""
        return 2.0 ** math.ceil(math.log2(min(max(30.0 * self.elasticity**2, 30.0), 1000.0)))

    def spot_vol(self, spot: float) -> float:
        """Return the volatility today."""
        return min(self.scale * math.exp(min(self.elasticity * math.log(spot), 400.0)), _LARGEST)

    def warn_of_level(self, spot: float) -> None:
        VOL("vol.scale * spot ** vol.elasticity", min(self.spot_vol(spot), VOL.high))

    def local_vol(self, spot: float, t: Any, x: Array) -> Array:
        growth = np.exp(np.minimum(self.elasticity * x, 400.0))
        return np.minimum(self.spot_vol(spot) * growth, _LARGEST)

    def taylor_coefficients(self, spot: float, t: Array) -> Array:
        level, power = self.spot_vol(spot), self.elasticity
        return np.array([[[level, level * power, level * power**2]]])

    def reach(self, spot: float, horizon: float, distances: Array, limit: float) -> Array:
        power = self.elasticity or 1e-100
        moved = np.log1p(np.maximum(-power * self.spot_vol(spot) * distances, 1e-15 - 1.0)) / -power
        blown = power * self.spot_vol(spot) * distances >= 1.0
        return np.where(blown | (abs(moved) > limit), np.copysign(limit, distances), moved)


class LocalVol(Local):
    """dS / S = drift dt + function(t, X) dW, where X is S with its drift removed.

    For a stock, X is the discounted price with dividends reinvested, so X(0) is the spot.

    Parameters
    ----------
    function : callable
        Returns the volatility, finite and not negative, wherever X can get to. It is called with
        two vectors of one length or, if it cannot take those, with numbers. It may jump in time.
        To use an executor, define it at the top level of a module.
    """

    function: Callable[[Any, Any], Any] = field(function)

    def warn_of_level(self, spot: float) -> None:
        try:
            with np.errstate(all="ignore"):
                (level,) = self.local_vol(spot, _SOON, np.zeros(1))
        except Exception:  # pricing reports a function's faults, at the points that it needs
            return
        VOL("vol.function at the spot", min(float(level), VOL.high))

    def local_vol(self, spot: float, t: Any, x: Array) -> Array:
        times, levels = np.broadcast_arrays(t, spot * np.exp(x))
        shape, times, levels = levels.shape, times.flatten(), levels.flatten()
        try:
            given = self.function(times.copy(), levels.copy())
        except (TypeError, ValueError, AttributeError):
            given = list(map(self.function, times.tolist(), levels.tolist()))
        vols = as_floats("the result of LocalVol's function", given)
        if vols.ndim and vols.size != times.size:
            raise ValueError(
                f"LocalVol's function must return one volatility for each of the {times.size} "
                f"points, got {reprlib.repr(given)}"
            )
        vols = np.broadcast_to(vols.ravel(), times.shape)
        wrong = np.flatnonzero(~(vols >= 0.0) | np.isinf(vols))
        if wrong.size:
            at = wrong[0]
            raise ValueError(
                f"LocalVol's function must be finite and at least 0, got {vols[at]:g} at "
                f"t={times[at]:g} and X={levels[at]:g}"
            )
        return np.minimum(vols, _LARGEST).reshape(shape)

    def taylor_coefficients(self, spot: float, t: Array) -> Array:
        h = 0.01
        rules = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12.0
        return self.local_vol(spot, t[..., None], np.linspace(-2.0 * h, 2.0 * h, 5)) @ (
            rules.T / [1.0, h, h * h]
        )

    def jump_times(self, spot: float, horizon: float) -> tuple[float, ...]:
        """A smooth function changes about as much over each half of a short span; a jump not."""
        x = np.array([-0.1, 0.0, 0.1]) * min(math.sqrt(horizon), 1.0)
        t = horizon * np.linspace(1e-5, 1.0, 1025) ** 2
        changes = np.diff(self.local_vol(spot, t[:, None], x), axis=0)
        first, second = changes[::2], changes[1::2]
        uneven = (abs(first - second) > 0.1 * (abs(first) + abs(second)) + 1e-9).any(axis=1)
        starts, spans = t[:-1][uneven.repeat(2)], np.diff(t)[uneven.repeat(2)]
        for _ in range(9):
            if not starts.size:
                break
            spans = spans / 16.0
            t = starts[:, None] + spans[:, None] * np.arange(17)
            sizes = abs(np.diff(self.local_vol(spot, t[..., None], x), axis=1)).max(axis=2)
            kept = sizes.max(axis=1) > 4.0 * np.median(sizes, axis=1) + 1e-9
            starts, spans = (starts + spans * sizes.argmax(axis=1))[kept], spans[kept]
        return tuple(time for time in starts.round(10).tolist() if 0.0 < time < horizon)

    def reach(self, spot: float, horizon: float, distances: Array, limit: float) -> Array:
        """Heun's method on dx / dy = the largest volatility at x, outwards on both sides."""
        t = horizon * (np.arange(32)[:, None] + 0.5) / 32
        y = np.linspace(0.0, abs(distances).max(), 17)
        step, x = np.array([-y[1], y[1]]), np.zeros((17, 2))
        for i in range(16):
            slope = self.local_vol(spot, t, x[i]).max(axis=0)
            slope += self.local_vol(spot, t, np.clip(x[i] + step * slope, -limit, limit)).max(
                axis=0
            )
            x[i + 1] = np.clip(x[i] + 0.5 * step * slope, -limit, limit)
        return np.interp(distances, np.append(-y[::-1], y[1:]), np.append(x[::-1, 0], x[1:, 1]))
