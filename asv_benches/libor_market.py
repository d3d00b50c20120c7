"""Swaptions in a Libor market: a cube of 6 expiries, 6 tenors and 7 strikes, and its fit."""

from dataclasses import replace

import numpy as np

import qpricing as qp
from qpricing.methods import MonteCarlo

from .common import Comparison

BP = 1e-4
TIMES = np.arange(1.0, 21.0)
MODEL = qp.LiborMarket(
    curve=qp.Curve.from_zero_rates([1, 7, 20], [0.025, 0.03, 0.035], "monotone_cubic"),
    times=TIMES,
    sigma=0.28,
    skew=0.4,
    correlation=np.exp(-0.06 * abs(TIMES[:, None] - TIMES)),
    variance=qp.Heston(v0=1, kappa=0.5, theta=1, sigma=0.9, rho=0),
)
YEARS = np.array([1.0, 2.0, 3.0, 5.0, 7.0, 10.0])
SWAPS = {"expiry": YEARS[:, None, None], "tenor": YEARS[:, None]}
CUBE = qp.Swaption(strike=qp.swap_rate(MODEL, **SWAPS) + BP * np.arange(-150, 151, 50), **SWAPS)


def normal_vols(model, method=None):
    return qp.implied_vol(model, CUBE, qp.price(model, CUBE, method).value, kind="normal")


def simulate():
    return qp.price(MODEL, CUBE, MonteCarlo(rng=1))


class LiborCube(Comparison):
    """252 swaptions under 20 Libors | our own simulation of 100,000 paths"""

    target = 200.0

    def setup(self):
        self.ours, self.peer = lambda: qp.price(replace(MODEL), CUBE).value, simulate

    def error(self):
        simulated = normal_vols(MODEL, MonteCarlo(paths=2**20, sampler="sobol", rng=1))
        return np.abs(normal_vols(MODEL) - simulated).max()


class LiborCubeFit(Comparison):
    """Fit sigma, skew and the variance's sigma to 252 swaptions | one simulation of them"""

    target = 5.0
    truth = MODEL

    def setup(self):
        vols = normal_vols(self.truth)
        sigma = np.full(np.shape(self.truth.sigma), 0.2)
        start = replace(MODEL, sigma=sigma, skew=0.7, variance=replace(MODEL.variance, sigma=0.5))
        free = ["sigma", "skew", "variance.sigma"]
        self.ours, self.peer = lambda: qp.calibrate(start, CUBE, vols=vols, free=free), simulate

    def error(self):
        return self.ours().rmse


class PerLiborCubeFit(LiborCubeFit):
    """The same fit with a sigma for each of 20 Libors | one simulation of the swaptions"""

    target = 1.0
    truth = replace(MODEL, sigma=0.22 + 0.1 * np.exp(-0.2 * TIMES))
