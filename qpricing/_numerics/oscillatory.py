"""Several Fourier integrals at one frequency, on panels that are halved until they converge."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.maths import filon
from qpricing._numerics.gauss import legendre_projection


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
    x, project = legendre_projection(filon.TERMS)
    radii = 0.5 * np.diff(edges)
    centres, share = edges[:-1] + radii, tol / len(radii)
    parts, error, used = [], 0.0, 0
    while len(radii):
        offsets = radii[:, None] * x
        phases, values = integrands((centres[:, None] + offsets).ravel())
        slopes = (phases[len(x) - 1 :: len(x)] - phases[:: len(x)]) / (2.0 * offsets[:, -1])
        series = (
            values.reshape(-1, *offsets.shape) * np.exp(-1j * slopes[:, None] * offsets)
        ) @ project
        misses = radii * abs(series[..., -2:]).sum(axis=(0, 2))
        used += len(radii)
        wanted = misses > share + 10.0 * noise * radii
        done = ~wanted | (used + 2 * wanted.sum() > most)
        panels = centres[done], radii[done], slopes[done]
        parts.append([filon.integrate(*panels, g[done], np.array([k]))[0] for g in series])
        error += misses[done].sum()
        half = 0.5 * radii[~done]
        centres, radii = np.append(centres[~done] - half, centres[~done] + half), np.tile(half, 2)
        share *= 0.7
    return np.sum(parts, axis=0) / np.pi, error / np.pi
