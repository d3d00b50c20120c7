"""H2 for Heston's model with a CIR rate: both roots are replaced by Gaussian processes.

It is Lemma 2.A.3 of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity
Financial Derivatives". Its equations are stepped on three nested meshes, and extrapolated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._kernels.transforms.cir_h2 import H2Transform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.cir import cir_arguments
from qpricing._laws.transforms.root_moments import (
    QUIET_SIGMA,
    TOLERATED_FALL,
    matched_root,
    may_fall,
)
from qpricing._numerics.richardson import limit_weights
from qpricing.models.protocols import HestonCirHybrid, variance_pieces
from qpricing.models.square_root_pieces import SquareRootPieces

_STEPS = 48  # of the finest mesh, on each smooth stretch; more would buy digits with time
_LEVELS = (1, 2, 4)  # the factors by which the meshes refine the coarsest
_ERROR_POWERS = (2.0, 4.0)  # of the step: the scheme is symmetric, so they are even
_SHORTEST_STEP = 1e-12  # in a divisor: the stretches that lie beyond an expiry have no length

# The search for the times at which a root's variance turns; finer grids would only cost more.
_SCAN = np.linspace(1e-3, 1.0, 65) ** 2  # over a period; even in sqrt(t), as turns come early
_ZOOM_POINTS = 33  # within a step of the scan, between which the turn is interpolated
_MOST_TURNS = 2  # a peak and a trough; each adds a stretch to every mesh

# The columns of the moments at a node: its time, and the two roots' means and variances.
_TIME, _VARIANCES = slice(0, 1), slice(3, 5)


def h2_transform(model: HestonCirHybrid, expiries: Array) -> Transform:
    """Return the transform; over each step, the roots change by their exact moments."""
    processes = variance_pieces(model.vol), SquareRootPieces((model.domestic_rates.process,))
    t = _finest_mesh(processes, expiries)
    means = [process.root_mean(t) for process in processes]
    variances = [process.mean(t) - mean**2 for process, mean in zip(processes, means, strict=True)]
    moments = np.stack([t, *means, *variances], axis=-1)

    meshes = [_steps(moments[:, :: _LEVELS[-1] // level], expiries) for level in _LEVELS]
    ends = np.cumsum([mesh.shape[1] for mesh in meshes])
    shares = limit_weights(_LEVELS, _ERROR_POWERS)
    return H2Transform(cir_arguments(model, expiries), np.hstack(meshes), ends, shares)


def _finest_mesh(processes: Sequence[SquareRootPieces], expiries: Array) -> Array:
    """Return times from each expiry back to 0, which crowd at the ends of each smooth stretch."""
    column = expiries[:, None]
    horizon = float(expiries[-1])
    turns = [t for process in processes for t in _turns(process.until(horizon), horizon)]
    edges = np.minimum(column, [np.inf, *sorted(turns, reverse=True), 0.0])[..., None]
    late, early = edges[:, :-1], edges[:, 1:]
    fractions = np.cos(np.arange(_STEPS) * (0.5 * np.pi / _STEPS)) ** 2
    t = (early + (late - early) * fractions).reshape(len(expiries), -1)
    return np.hstack([t, np.zeros(column.shape)])


def _steps(moments: Array, expiries: Array) -> Array:
    """Return a row for each step of a mesh, as the kernel reads it.

    It holds the time left at the step's middle, its length, the rise of each root's mean, and each
    root's volatility.
    """
    late, early = moments[:, :-1], moments[:, 1:]
    changes = late - early
    lengths = changes[..., _TIME]
    variance_rates = changes[..., _VARIANCES].clip(0.0) / lengths.clip(_SHORTEST_STEP)
    changes[..., _VARIANCES] = np.sqrt(variance_rates)
    remaining = expiries[:, None, None] - early[..., _TIME] - 0.5 * lengths
    return np.concatenate([remaining, changes], axis=-1)


def _turns(process: SquareRootPieces, horizon: float) -> list[float]:
    """Return the breaks, and the times at which the variance of the root starts or stops falling.

    H2 takes the root as having no noise while it falls.
    """
    turns = list(process.breaks)
    is_quiet = max(piece.sigma for piece in process.pieces) < QUIET_SIGMA
    if not may_fall(process) or is_quiet or not horizon:
        return turns
    rise = fall = 0.0
    for _, start, end in process.periods(horizon):
        t = start + (end - start) * _SCAN
        rate = matched_root(process, t).variance_rate
        widths = (end - start) * _SCAN**0.5  # of the scan's steps, up to a factor
        rise += rate.clip(0.0) @ widths
        fall -= rate.clip(max=0.0) @ widths
        for i in np.flatnonzero(np.diff(rate < 0.0))[:_MOST_TURNS].tolist():
            near = np.linspace(t[i], t[i + 1], _ZOOM_POINTS)
            rates = matched_root(process, near).variance_rate
            increasing = rates * np.sign(rates[-1])
            turns.append(float(np.interp(0.0, increasing, near)))
    if fall > TOLERATED_FALL * rise:
        cause = f"from a start of {process.v0:g} above theta={process.pieces[0].theta:g}"
        warn(
            "approximation='h2' cannot follow the falling variance of a root, here "
            f"{cause if process.is_constant() else 'as its parameters change'}; check it against "
            "MonteCarlo()"
        )
    return turns
