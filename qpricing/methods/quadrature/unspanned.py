"""Quadrature under unspanned volatility: a half-space of exercise, and its curvature.

Let V be the flows' value at expiry and X its linear part in the log bonds, taken at the likeliest
point of the exercise boundary, X = k. Then E[V; X > k] is a lower bound, and the density of X at
k times E[V^2 | X = k] / 2 is the next term. X is affine in the state, so each is one Fourier
integral.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.blocks import in_blocks
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._kernels.transforms.unspanned import choose_steps, log_transform
from qpricing._laws.moments.coupon_bond import skeleton
from qpricing._numerics.floors import ROUNDING
from qpricing._numerics.oscillatory import fourier_integrals
from qpricing.methods._shared.bond_options import gathered, has_one_boundary, rates_engine
from qpricing.methods.base import Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.protocols import HasUnspannedVol
from qpricing.products.flows import RatesOption

_EDGES = np.append([0.0, 1.0, 2.5, 5.0], 2.0 ** np.arange(3, 44))
_EFFORT = 5e5  # panels times Riccati steps, for one option: about a second
_REACH = 1e3  # deviations; the tails are far fatter than normal


def _tangent(weights: Array, loads: Array) -> tuple[Array, float] | None:
    """Return V's gradient in the log bonds and k, in the Gaussian model with these loads."""
    gradient, starts = weights, np.array([0, len(weights)])
    for _ in range(4):
        axis = loads @ gradient
        a = axis @ loads / (np.linalg.norm(axis) + 1e-300)
        root = evaluate("roots", weights, starts, a[None], np.ones(1), _REACH)[0, 0]
        if root == np.inf:
            return None
        gradient = weights * np.exp(a * (root - 0.5 * a))
    return gradient, gradient @ (a * root - 0.5 * (loads**2).sum(axis=0))


def _call(model: HasUnspannedVol, times: Array, weights: Array, tol: float) -> tuple[float, float]:
    """Return E[max(V, 0)] and its error."""
    expiry, total = times[0], weights.sum()
    loads, b = model.proxy_loads(expiry, times), model.bond_exposures(times - expiry)
    widest = math.sqrt((loads**2).sum(axis=0).max())
    gain, loss = weights[weights > 0.0].sum(), -weights[weights < 0.0].sum()
    if widest < 1e-15 or gain * loss == 0.0:
        return max(total, 0.0), 0.0
    tangent = _tangent(weights, loads)
    if tangent is None:
        return max(total, 0.0), 0.0
    gradient, level = tangent
    sd = float(np.linalg.norm(loads @ gradient))
    bonds = np.array([b, b * b]).T.copy()
    line, k = np.tensordot(gradient / sd, bonds, 1), level / sd
    scale = max(sd, widest * gain)
    steps, error = choose_steps(model.factor_table, expiry, scale * line, scale, 0.1 * tol)

    def logs(bases: Array, u: Array) -> ComplexArray:
        return log_transform(model.factor_table, expiry, steps, line, bases, 1j * u)

    curved = len(weights) > 2 and widest > 2e-5
    pairs, products, slack = bonds[:0], np.zeros(0), 0.0
    if curved:
        chosen, shares, slack = skeleton(weights[1:], loads[:, 1:], 2e-7)
        chosen, shares = np.append(0, chosen + 1), np.append(total - shares.sum(), shares)
        i, j = np.triu_indices(len(shares))
        pairs, products = (
            bonds[chosen[i]] + bonds[chosen[j]],
            shares[i] * shares[j] * (2 - (i == j)),
        )
        if not np.isfinite(logs(pairs, np.zeros(1))).all():
            pairs, products, error = bonds[:0], np.zeros(0), error + 0.01 * sd * widest**2
    bases = np.concatenate([bonds, pairs])

    def phase_and_integrands(u: Array) -> ComplexArray:
        found = logs(bases, u)
        values = np.exp(found)
        first = (weights @ values[: len(bonds)] - total * np.exp(-0.5 * u * u)) / (1j * u)
        second = products @ values[len(bonds) :] / (2.0 * sd)
        # The density of X is scaled down, as a few digits of it will do.
        return np.array([found[0].imag, first, second, 1e3 * tol * values[0]]).T

    def integrands(u: Array) -> tuple[Array, ComplexArray]:
        table = in_blocks(phase_and_integrands, len(bases), u).T
        return table[0].real, table[1:]

    sizes = np.exp(np.fmin(logs(bonds[[0, -1]], _EDGES).real.max(axis=0), 0.0))
    sizes *= gain + loss + sd * _EDGES
    last = max(int(np.argmax(np.append(sizes[:-1] < 0.01 * tol, True))), 4)
    noise = 1e-15 * (gain + loss + abs(products).sum() / sd)
    (bound, correction, density), missed = fourier_integrals(
        integrands,
        _EDGES[: last + 1],
        k,
        0.1 * tol,
        noise,
        min(_EFFORT / (steps * len(bases) * len(b)), 400),
    )
    # The next term is smaller by about the boundary's typical distance from its tangent.
    density = abs(density) / (1e3 * tol)
    distance = math.sqrt(abs(correction) / (sd * density + 1e-300))
    share = min(5.0 * distance * (1.0 + abs(k) + widest) + 1e-3, 2.0)
    value = bound + 0.5 * total * math.erfc(k / math.sqrt(2.0)) + correction
    error += missed + sizes[last] + 2.0 * distance * density * slack
    return value, error + share * abs(correction)


def _price(model: HasUnspannedVol, product: RatesOption, method: Quadrature) -> Result:
    flows, notional = product.flows, product.tolerance_unit
    values, tol = flows.values(model), max(method.tol, 1e-14) * notional
    ranges = map(slice, flows.starts[:-1], flows.starts[1:])
    calls, error = np.array([_call(model, flows.times[r], values[r], tol) for r in ranges]).T
    low, high = flows.limits(values)
    value = np.clip(calls - (flows.signs < 0.0) * flows.total(values), low, high)
    error = np.minimum(error, high - low) + ROUNDING * flows.total(abs(values))
    warn_if_missed(method, error.max() / notional, method.tol)
    return gathered(product, method, value, error)


ENGINES = [rates_engine(Quadrature(), HasUnspannedVol, _price, Rank.CONVERGED, has_one_boundary)]
