"""The transforms of the forwards of a hybrid's Gaussian proxy, without approximation."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import SPOT_LOAD
from qpricing._laws.gaussian_proxy import GaussianProxy
from qpricing._laws.transforms.gaussian_root import RICCATI_EFOLDS, schobel_zhu_on, window_keys
from qpricing._laws.transforms.heston import normal_transform
from qpricing._laws.transforms.heston_exact import root_equation
from qpricing._laws.transforms.root_pde import RootEquation
from qpricing._numerics.floors import SMALL
from qpricing._numerics.panels import lay_panels
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasDeterministicVol, HasGaussianVol
from qpricing.models.square_root_pieces import SquareRootPieces

# The solvers would have to restart at every step of the loads, so they get a polynomial with the
# same first moments in time. Prices weigh the loads smoothly, and so do not tell the two apart.
_DEGREE = 8


def lognormal_transform(proxy: GaussianProxy, vol: HasDeterministicVol) -> Transform:
    """Return the transform under Black-Scholes, with sigma read at the middle of each step."""
    steps = np.diff(proxy.grid)
    middles = proxy.grid[1:] - 0.5 * steps
    sigma = np.where(proxy.running, value_at(vol.deterministic_vol, middles), 0.0)
    variance = proxy.variance + (sigma * (sigma + 2.0 * proxy.loads[..., SPOT_LOAD])) @ steps
    return normal_transform(proxy.expiries, np.maximum(variance, 0.0))


def schobel_zhu_transform(proxy: GaussianProxy, vol: HasGaussianVol) -> Transform:
    """Return the transform under Schobel-Zhu."""
    expiries = proxy.expiries
    panels = lay_panels(0.0, expiries, (), RICCATI_EFOLDS + 2.0 * vol.kappa * expiries.max())
    loads = np.array([_smoothed_loads(proxy, e)(t) for e, t in enumerate(panels.times)])
    keys = window_keys(expiries, proxy.variance, vol.mean_variance(expiries), vol.vol0)
    return schobel_zhu_on(vol, proxy.model.is_coupled, keys, expiries, panels, loads)


def heston_equations(proxy: GaussianProxy, process: SquareRootPieces) -> list[RootEquation]:
    """Return the PDE of each forward's transform under Heston."""
    return [
        root_equation(process, expiry, proxy.variance[e], _smoothed_loads(proxy, e, process.breaks))
        for e, expiry in enumerate(proxy.expiries)
    ]


def heston_tails(proxy: GaussianProxy, process: SquareRootPieces) -> Transform:
    """Return a transform whose moments bound those of the equations' solutions."""
    return HestonTransform(process, proxy.expiries, proxy.variance, correlated=True)


def _smoothed_loads(
    proxy: GaussianProxy, e: int, breaks: Sequence[float] = ()
) -> Callable[[Array], Array]:
    """Return one forward's loads as a function of time: their Legendre series up to its expiry.

    The weights on the loads jump at ``breaks``, so each period between has its own series.
    """
    expiry = proxy.expiries[e]
    starts = np.array([0.0, *(t for t in breaks if t < expiry)])
    spans = np.maximum(np.diff(starts, append=expiry), SMALL)
    edges = 2.0 * np.clip((proxy.grid - starts[:, None]) / spans[:, None], 0.0, 1.0) - 1.0
    primitives = legendre.legval(edges, legendre.legint(np.eye(_DEGREE + 1)))
    projection = (np.arange(_DEGREE + 1) + 0.5)[:, None, None] * np.diff(primitives, axis=-1)
    series = projection @ proxy.loads[e]  # (degree, period, load)

    def loads(t: Array) -> Array:
        """The times lie in one period."""
        period = starts[1:].searchsorted(t.mean())
        x = 2.0 * (t - starts[period]) / spans[period] - 1.0
        return legendre.legvander(x.clip(-1.0, 1.0), _DEGREE) @ series[:, period]

    return loads
