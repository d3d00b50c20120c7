"""Derivatives and fits in rates models, and Black-Scholes Greeks, each in our own prices."""

from dataclasses import replace

import numpy as np

import qpricing as qp

from .common import Comparison
from .swaptions import GRID, SWAPS, two_factors

NODES = np.append([0.25, 0.5, 0.75], np.linspace(1.0, 40.0, 37))
ZERO_RATES = 0.032 - 0.012 * np.exp(-NODES / 6.0)
STEP = 1e-6


class _Greeks(Comparison):
    """A subclass has a ``model``, and ``moved(step)`` for the derivative that is ``checked``."""

    product, wrt = GRID, None

    def setup(self):
        model = self.model()
        self.ours = lambda: qp.greeks(model, self.product, self.wrt)
        self.peer = lambda: qp.price(model, self.product)

    def error(self):
        up, down = (qp.price(self.moved(step), self.product).value for step in (STEP, -STEP))
        expected = (up - down) / (2.0 * STEP)
        return np.abs(self.checked(self.ours()) - expected).max() / np.abs(expected).max()


class BlackScholesGreeks(_Greeks):
    """The default Greeks of one Black-Scholes option | our price of it"""

    target = 1.0 / 6.0
    product = qp.European(strike=105, expiry=1.5)

    def model(self):
        return self.moved(0.0)

    def moved(self, step):
        return qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2 + step), rates=0.02)

    def checked(self, greeks):
        return greeks["vol.sigma"]


class G2Parameters(_Greeks):
    """Delta, gamma and all parameters of 32 G2++ swaptions | our prices of them"""

    target = 1.0 / 8.0
    model, wrt = staticmethod(two_factors), ("delta", "gamma", "kappa", "sigma", "correlation")

    def moved(self, step):
        model = self.model()
        return replace(model, kappa=(model.kappa[0], model.kappa[1] + step))

    def checked(self, greeks):
        return greeks["kappa"][..., 1]


class G2Nodes(_Greeks):
    """All 40 curve nodes of 32 G2++ swaptions | our prices of them"""

    target = 1.0 / 4.0
    wrt, interpolation = "curve", "log_linear"

    def model(self):
        return self.moved(0.0)

    def moved(self, step):
        rates = ZERO_RATES + step * (np.arange(len(NODES)) == 12)
        curve = qp.Curve.from_zero_rates(NODES, rates, self.interpolation)
        return replace(two_factors(), curve=curve)

    def checked(self, greeks):
        return greeks["curve"][..., 12]


class G2CubicNodes(G2Nodes):
    """The same on a monotone cubic | our prices of them"""

    interpolation = "monotone_cubic"


class UnspannedFit(Comparison):
    """Four parameters of UnspannedVol fitted to 32 normal vols | our prices of those swaptions"""

    target = 1.0 / 35.0
    free = ("kappa", "sigma", "variance.v0", "variance.kappa")

    def setup(self):
        curve = qp.Curve.from_zero_rates(NODES, ZERO_RATES)
        grid = qp.Swaption(strike=qp.swap_rate(curve, **SWAPS), **SWAPS)
        variance = qp.Heston(v0=1.3, kappa=0.6, theta=1.0, sigma=0.8, rho=-0.3)
        true = qp.UnspannedVol(curve=curve, kappa=0.08, sigma=0.01, variance=variance)
        vols = qp.implied_vol(true, grid, qp.price(true, grid), kind="normal")
        start = replace(true, kappa=0.2, sigma=0.006, variance=replace(variance, v0=1.0, kappa=1.2))
        self.ours = lambda: qp.calibrate(start, grid, vols=vols, free=self.free)
        self.peer = lambda: qp.price(true, grid)

    def error(self):
        return self.ours().rmse
