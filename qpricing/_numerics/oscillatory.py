"""Fourier integrals by Filon's idea, on panels that are halved until they converge.

On each panel the integrand's mean rate of turning is taken out, the rest is expanded in Legendre
polynomials, and the oscillation is integrated exactly. So a panel may hold any number of waves.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.maths import filon
from qpricing._numerics.gauss import legendre_projection

_INHERITED = 0.7  # of a panel's tolerance, by each half; above 1/2, as few halves use theirs up
_NOISE_MARGIN = 10.0  # a Legendre coefficient carries several times the noise of the values


class Expansion(NamedTuple):
    """Integrands g(u) = exp(i frequency (u - centre)) times a Legendre series, on each panel.

    Attributes
    ----------
    frequencies
        One for each panel.
    series
        The coefficients, (integrand, panel, degree).
    noise
        For each panel, the estimated error that rounding alone could cause.
    """

    frequencies: Array
    series: ComplexArray
    noise: Array


def mean_frequencies(phases: Array, offsets: Array) -> Array:
    """Return the rate at which phases (panel, node) turn from a panel's first node to its last."""
    return (phases[:, -1] - phases[:, 0]) / (offsets[:, -1] - offsets[:, 0])


def legendre_series(values: ComplexArray) -> ComplexArray:
    """Return the Legendre coefficients of values at a panel's nodes, along a last axis."""
    return values @ legendre_projection(filon.TERMS)[1]


def adaptive_filon(
    expand: Callable[[Array, Array, Array], Expansion],
    edges: Array,
    k: Array,
    tol: float,
    *,
    inherited: float,
    too_many: Callable[[int, int], bool],
    tail: float = 0.0,
) -> tuple[Array, float]:
    """Return the real parts of the integrals of exp(-iuk) g(u) / pi, (g, k), and their error.

    Parameters
    ----------
    expand
        Given the nodes u and their offsets from the centres, both (panel, node), and the panels'
        radii, returns the integrands' Expansion.
    edges, tol
        The first panels, which share the tolerance equally.
    inherited
        The share of a panel's tolerance that each of its halves gets.
    too_many
        Given the numbers of panels so far and of those that halving would add, tells whether to
        accept the errors instead.
    tail
        A bound on the integrals beyond the edges. Like ``tol``, it is not yet divided by pi.
    """
    nodes, _ = legendre_projection(filon.TERMS)
    radii = 0.5 * (edges[1:] - edges[:-1])
    centres = edges[:-1] + radii
    panel_tol = tol / len(radii)
    total, error, used = np.zeros(()), tail, 0
    while True:
        offsets = radii[:, None] * nodes
        frequencies, series, noise = expand(centres[:, None] + offsets, offsets, radii)
        used += len(radii)

        # The last two coefficients stand for the rest: one alone may vanish by symmetry.
        errors = radii * abs(series[..., -2:]).sum(axis=(0, 2))
        rough = errors > panel_tol + noise
        halved = int(np.count_nonzero(rough))
        is_last = not halved or too_many(used, 2 * halved)
        done = slice(None) if is_last else ~rough
        panels = centres[done], radii[done], frequencies[done]
        total = total + filon.integrate(*panels, series[:, done], k)
        error += errors[done].sum()
        if is_last:
            return total / np.pi, error / np.pi

        half = 0.5 * radii[rough]
        centres = np.concatenate([centres[rough] - half, centres[rough] + half])
        radii = np.tile(half, 2)
        panel_tol *= inherited


def fourier_integrals(
    integrands: Callable[[Array], tuple[Array, ComplexArray]],
    edges: Array,
    k: float,
    tol: float,
    noise: float,
    most: float,
) -> tuple[Array, float]:
    """Return the real parts of the integrals of exp(-iuk) g(u) / pi, and their total error.

    ``integrands(u)`` returns a phase that all g roughly share, and their values (g, u), which
    are known to within ``noise``. Panels are no longer halved once that would make
    more than ``most``.
    """

    def expand(u: Array, offsets: Array, radii: Array) -> Expansion:
        phases, values = integrands(u.ravel())
        frequencies = mean_frequencies(phases.reshape(u.shape), offsets)
        envelopes = values.reshape(-1, *u.shape) * np.exp(-1j * frequencies[:, None] * offsets)
        return Expansion(frequencies, legendre_series(envelopes), _NOISE_MARGIN * noise * radii)

    integrals, error = adaptive_filon(
        expand,
        edges,
        np.array([k]),
        tol,
        inherited=_INHERITED,
        too_many=lambda used, added: used + added > most,
    )
    return integrals[:, 0], error
