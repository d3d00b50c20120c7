"""The terms of an Edgeworth expansion, and where to stop it."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.maths import hermite
from qpricing._kernels.options import formulas

MAX_ORDER = 48
"""The highest order; an asymptotic series has as a rule diverged long before."""

PROBES = np.linspace(-5.0, 5.0, 41)
"""The standard scores over which a term's size is measured; at one it may vanish by chance."""


def polynomials(cumulants: Array) -> Array:
    """Return the Hermite coefficients of each term, given the cumulants from the mean on."""
    scaled = cumulants[2:].copy()  # the one of order k is divided by the deviation to the power k
    for n in range(-2, len(scaled)):  # one division at a time, as the power may underflow
        scaled[max(n, 0) :] /= np.sqrt(cumulants[1])
    return hermite.polynomials(scaled)


def normal_part(scores: Array, integrals: int) -> Array:
    """Return what ``hermite.series`` leaves out: the normal density's own integral."""
    if integrals == 1:
        from scipy.special import ndtr

        return ndtr(-scores)
    zeros = np.zeros(len(scores))
    if integrals == 0:
        return zeros
    ones = np.ones(len(scores))
    return formulas.prices("bachelier", zeros, scores, ones, ones)


def critical_order(sizes: Array) -> tuple[int, float]:
    """Return where to stop, given the sizes of the terms from 1 on, and the error there.

    The series stops at the two neighbouring terms that are smallest together.
    """
    sizes = np.where(np.isfinite(sizes), sizes, np.inf)
    if len(sizes) < 2 or not sizes.any():
        return len(sizes), float(sizes.sum())
    begun = sizes.cumsum()[1:] > 0.0  # leading terms that vanish say nothing of the later ones
    pairs = np.where(begun, sizes[:-1] + sizes[1:], np.inf)
    best = int(pairs.argmin())
    second_is_larger = sizes[best + 1] > sizes[best] > 0.0
    order = best + 1 if second_is_larger else best + 2
    return order, float(pairs[best])
