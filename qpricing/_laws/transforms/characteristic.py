"""Transforms from a volatility part's own characteristic function, with independent rates."""

from __future__ import annotations

import reprlib

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.cir import CirTransform
from qpricing._kernels.transforms.transform import Composite, Transform
from qpricing._laws.forward_vol import black_variance
from qpricing._laws.transforms.heston import NO_VARIANCE, normal_transform
from qpricing.models.protocols import (
    CharacteristicCirHybrid,
    CharacteristicHybrid,
    HasCharacteristicFunction,
)

_MARTINGALE_SLACK = 1e-9  # in the log of a mean of 1: far above rounding, and below any tolerance
_VANISHED = -700.0  # a log modulus that stands for 0; differences of it stay finite
_STRIDE = 512  # values of u to a call: a usual series needs one or two, since its period is long

# Jumps of nearly one size make the modulus fall and rise again, with a period of 2 pi over that
# size. These probes are 0.3% apart, so that some land near each peak or near a later one.
_PROBES = np.geomspace(1.0, 1e4, 3000)
_FAINT = 1e-13  # a modulus over u that adds less to a price than the least usual tolerance


def with_gaussian_rates(
    model: CharacteristicHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return the transform of the forward to each expiry that is paid for at its maturity."""
    variance = black_variance(model, 0.0, expiries, maturities)
    return _times(normal_transform(expiries, variance), model.vol, expiries)


def with_cir_rate(model: CharacteristicCirHybrid, expiries: Array) -> Transform:
    """Return the transform of the forward to each expiry."""
    rates = model.domestic_rates
    log_bonds = rates.unshifted_log_discount(expiries)
    of_rates = CirTransform(NO_VARIANCE, expiries, None, rates.process, log_bonds)
    return _times(of_rates, model.vol, expiries)


def _times(of_rates: Transform, vol: HasCharacteristicFunction, expiries: Array) -> Transform:
    """Return the product of the rates' transform and the part's."""
    times = expiries.tolist()
    _require_martingale(vol, times[-1])
    transform = Composite(lambda e, u: _on_contour(vol, u, times[e]), of_rates, stride=_STRIDE)
    transform.sample_until(np.array([_last_rise(vol, t) for t in times]))
    return transform


def _evaluated(vol: HasCharacteristicFunction, u: ComplexArray, t: float) -> ComplexArray:
    with np.errstate(all="ignore"):  # far out, its terms may underflow
        given = vol.log_characteristic_function(u, t)
    if np.shape(given) != u.shape or np.asarray(given).dtype.kind not in "fc":
        raise ValueError(
            f"{_name(vol)} must return a complex number for each of the {u.size} values of u, got "
            f"{reprlib.repr(given)}"
        )
    return np.asarray(given, dtype=complex)


def _on_contour(vol: HasCharacteristicFunction, u: Array, t: float) -> ComplexArray:
    """Return log E[exp((1/2 + iu) x(t))], as a Transform does."""
    if t == 0.0:
        return np.zeros(len(u), dtype=complex)
    logs = _evaluated(vol, np.asarray(u - 0.5j, dtype=complex), t)
    logs = np.where(logs.real == -np.inf, _VANISHED, logs)
    # By Jensen's inequality, E[exp(x / 2)] is at most 1.
    wrong = ~np.isfinite(logs) | (logs.real > _MARTINGALE_SLACK)
    if wrong.any():
        at = wrong.argmax()
        raise ValueError(
            f"{_name(vol)} must be finite, with no positive real part, where Im u = -1/2; got "
            f"{logs[at]:.3g} at u={u[at]:g}-0.5j and t={t:g}"
        )
    return logs


def _require_martingale(vol: HasCharacteristicFunction, t: float) -> None:
    """Catch the usual slips: the function itself for its log, or a drift that is left in."""
    if t == 0.0:
        return
    at_zero, at_forward = _evaluated(vol, np.array([0.0, -1j]), t)
    # A formula may be 0 / 0 at these very points, and a NaN passes.
    if abs(at_zero) > _MARTINGALE_SLACK or abs(at_forward) > _MARTINGALE_SLACK:
        raise ValueError(
            f"{_name(vol)} must be 0 at u=0 and at u=-1j, got {at_zero:.3g} and {at_forward:.3g} "
            f"at t={t:g}. It is the log of the characteristic function of log(S(t) / forward), so "
            "it has no rate or dividend in it, and any jumps are compensated"
        )


def _last_rise(vol: HasCharacteristicFunction, t: float) -> float:
    """Return the u from which the modulus only falls, or is too faint to matter."""
    logs = _on_contour(vol, _PROBES, t).real
    rising = (logs[1:] > logs[:-1]) & (logs[1:] > np.log(_FAINT * _PROBES[1:]))
    return float(_PROBES[1:][rising].max(initial=0.0))


def _name(vol: HasCharacteristicFunction) -> str:
    return f"{type(vol).__name__}.log_characteristic_function"
