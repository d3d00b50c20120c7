"""Default swaps by eigenfunction expansion."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import Count, Maybe
from qpricing._core.errors import ApproximationError, warn
from qpricing._core.result import Result
from qpricing._core.spec import As, field
from qpricing._laws.hitting.bessel import Passage
from qpricing._laws.hitting.default import Survival, distance
from qpricing._laws.hitting.eigenfunctions import Spectrum
from qpricing._laws.hitting.gaussian import TARGET
from qpricing.methods._shared.default_swaps import price_swaps
from qpricing.methods.base import Engine, Method, Rank
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap

_MOST_TERMS = 100_000
_DECAY = 27.0  # a term that has fallen by the exponential of this is dropped
_LARGEST = 500.0  # z or index; beyond it the terms cancel, or overflow


class Spectral(Method):
    """The eigenfunction expansion of Mendoza-Arriaga and Linetsky (Prazeres, section 4.5).

    It needs constant parameters, a negative elasticity, and r - dividend + hazard away from 0.

    Parameters
    ----------
    terms : int, optional
        The length of the series, in units of the eigenvalues' least spacing. By default it is
        long enough to converge from the time at which the trigger comes within reach.
    """

    terms: As[float | None, int | None] = field(Maybe(Count(2, _MOST_TERMS)), default=None)


def _refuse(reason: str) -> ApproximationError:
    return ApproximationError(f"Spectral does not converge here: {reason}; use StoppingTime")


def _survival(model: HasJumpToDefault, trigger: float, dates: Array, method: Spectral) -> Survival:
    spectrum, first = Spectrum(model), float(dates.min())
    if spectrum.omega * first * _MOST_TERMS < _DECAY:
        raise _refuse("r - dividend + hazard is too near 0")
    if max(spectrum.z, spectrum.nu) > _LARGEST:
        raise _refuse("the volatility or the elasticity is too near 0")
    passage = Passage(model, trigger, dates, None)
    if trigger and model.log_bessel_square(passage.log_level) < -100.0:
        raise _refuse("the trigger is too near 0")
    if passage.index > 0.0:
        raise _refuse("the drift is too far below 0")
    quiet = (distance(model, trigger) / model.peak_vol) ** 2 / 45.0
    wanted = 1.5 * _DECAY / (spectrum.omega * min(quiet, 0.25 * first))
    terms = method.terms or math.ceil(min(wanted + 20.0 + spectrum.z, _MOST_TERMS))
    # No series converges at time 0. Until this time the curve has the shape of a closed form.
    start = min(1.5 * _DECAY / (spectrum.omega * terms), 0.99 * first)
    with np.errstate(all="ignore"):
        series = spectrum.hit(passage.log_level, terms) if trigger else spectrum.spared(terms)
        error, at_start = series.error(start), series(np.array([start]))[0]
    if not error < (math.inf if method.terms else 1e-4):
        raise _refuse("its terms cancel")
    clock = model.time_change(np.array([start]))
    if trigger:
        ratio = passage.log_level - model.integrated_drift(start)
        shape = max(model.terminal_probabilities(passage.index, clock, ratio)[0][0], 1e-300)
        error += abs(at_start) * start * (1.0 + model.hazard_slope * model.peak_vol**2)
    else:
        error += abs(at_start - model.survival_above(clock)[0])

    def at(level: int) -> tuple[Array, Array]:
        rung = passage.rungs(level)
        ends = rung.times[::2]
        curve = np.minimum(rung.beyond / shape, 1.0) * at_start if trigger else rung.spared.copy()
        curve[ends > start] = series(ends[ends > start])
        if trigger:
            return rung.times, passage.survival(rung, np.diff(curve))
        return rung.times, curve * rung.unhazarded

    solved = passage.curve()
    return solved._replace(levels=solved.levels[:7], at=at, floor=solved.floor + error)


def _price(model: HasJumpToDefault, product: DefaultSwap, method: Spectral) -> Result:
    result, error = price_swaps(model, product, method, _survival, TARGET)
    if method.terms is None and not error <= 10.0 * TARGET:
        warn(f"Spectral reached an error of only {error:.1e}; StoppingTime does better")
    return result


def _serves(model: HasJumpToDefault, product: DefaultSwap) -> bool:
    return model.elasticity < 0.0 and not model.knots


ENGINES = [
    Engine(
        method=Spectral(),
        models=HasJumpToDefault,
        products=(DefaultSwap,),
        price=_price,
        serves=_serves,
        rank=Rank.SLOW + 1,
    )
]
