"""A small state that simulates any bond volatility, found by interpolation.

For the maturities T that are still to come, b(s, T) = sum of c_j(s) b(s_j, T), and the state's
entries are the integrals of c_j dW. At each step the s_j, each with its driver, are chosen anew
among the earlier ones and the step's own nodes.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._numerics.linear_algebra import spanning_rows
from qpricing._numerics.scheme import Scheme
from qpricing.models.rates.gaussian_steps import StateSpace, require_room, step_nodes
from qpricing.models.rates.vol_function import OUT_OF_DOMAIN, VolFunction

_STATES_PER_FACTOR = 2  # all that an exponential volatility needs: the factor and its integral
_SPARE_STATES = 24  # for any other shape; a step's cost grows with the square of the state's size
_TOLERANCE = 1e-7  # of the interpolation, relative: far below the noise of any simulation
_NO_DRIVER = -1  # marks an entry of the state that is not in use

# The maturities that are fitted. Up to the horizon there is one for each e-fold of b, within
# these counts, which trade the fit of a rough b against the cost of each step's factorisation.
_FEWEST_MATURITIES, _MOST_MATURITIES = 32, 256
_TENORS_BEYOND = np.geomspace(0.01, 60.0, 20)  # years after it, from days to the longest bonds

_LEAST_MATURITY = 1e-12  # a function may have no value at T = 0
_DIFFERENCE = 1e-5  # years; about the cube root of rounding, as suits a second-order difference


def interpolated_state_space(vol: VolFunction, speed: float, scheme: Scheme) -> StateSpace:
    """Return the state for a bond volatility that changes with the tenor at most at that speed."""
    grid, factors = scheme.grid, vol.count
    nodes = step_nodes(scheme)
    maturities = _fitted_maturities(vol, speed, grid[-1])
    most = _SPARE_STATES + _STATES_PER_FACTOR * factors
    require_room(scheme, most, factors)
    times = np.zeros((len(grid), most))  # the s_j at each time of the grid
    drivers = np.full((len(grid), most), _NO_DRIVER)
    transition = np.zeros((len(nodes), most, most))
    noise = np.zeros((*nodes.shape, most, factors))
    basis = np.zeros((0, len(maturities)))  # b(s_j, T), as (j, maturity)
    for step, t in enumerate(nodes):
        later = maturities[maturities.searchsorted(grid[step + 1]) :]
        old = len(basis)
        at_nodes = vol(t[:, None], later).swapaxes(1, 2).reshape(-1, len(later))
        candidates = np.concatenate([basis[:, -len(later) :], at_nodes])
        candidate_times = np.append(times[step, :old], t.repeat(factors))
        candidate_drivers = np.append(drivers[step, :old], np.tile(np.arange(factors), len(t)))

        chosen, weights = spanning_rows(candidates, most, _TOLERANCE)
        basis = candidates[chosen]
        new = len(chosen)
        times[step + 1, :new] = candidate_times[chosen]
        drivers[step + 1, :new] = candidate_drivers[chosen]
        transition[step, :new, :old] = weights[:, :old]
        noise[step, :, :new] = weights[:, old:].reshape(new, len(t), factors).swapaxes(0, 1)
    size = max(int((drivers != _NO_DRIVER).sum(axis=1).max()), 1)

    def exposure(t: Floats, maturity: Array) -> Array:
        at = grid.searchsorted(t)
        vols = vol(times[at, :size], np.maximum(maturity, _LEAST_MATURITY)[..., None])
        is_own_driver = drivers[at, :size, None] == np.arange(factors)
        return (vols * is_own_driver).sum(axis=-1)

    def rate(t: Array) -> Array:
        here, near, far = (exposure(t, t + k * _DIFFERENCE) for k in range(3))
        return (4.0 * near - 3.0 * here - far) / (2.0 * _DIFFERENCE)

    return StateSpace(
        transition=transition[:, :size, :size],
        noise=lambda t, end: noise[:, :, :size],
        exposure=exposure,
        rate=rate,
    )


def _fitted_maturities(vol: VolFunction, speed: float, horizon: float) -> Array:
    """Return the maturities that a state is fitted to, as far as the function is defined."""
    count = int(np.clip(horizon * speed, _FEWEST_MATURITIES, _MOST_MATURITIES))
    beyond = []
    for maturity in horizon + _TENORS_BEYOND:
        try:
            vol(np.array([0.0, horizon]), maturity)
        except OUT_OF_DOMAIN:
            break
        beyond.append(maturity)
    return np.append(np.linspace(0.0, horizon, count), beyond)
