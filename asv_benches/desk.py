"""Calibration, Greeks and the cost of importing the package."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import qpricing as qp

from . import common, heston
from . import quantlib_jobs as ql

HESTON_PATHS = ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]


class Calibration(common.Comparison):
    """Heston fitted to 8 x 13 noisy vols | QuantLib's Levenberg-Marquardt"""

    target = 10

    def setup(self):
        times = np.array([14, 42, 77, 168, 259, 350, 525, 707]) / 365
        zeros = np.linspace(0.035, 0.04, 8)
        expiries, strikes = np.repeat(times, 13), np.tile(np.linspace(0.76, 1.25, 13), 8)
        curve = qp.Curve.from_zero_rates(times, zeros)
        market = heston.equity((0.2, 15.0, 0.075, 3.3, -0.5), curve)
        options = qp.European(strike=strikes, expiry=expiries)
        vols = qp.implied_vol(market, options, qp.price(market, options))
        vols += np.random.default_rng(0).normal(0.0, 0.01, vols.shape)
        start = heston.equity((0.1, 1.0, 0.1, 0.5, -0.5), curve)
        self.ours = lambda: qp.calibrate(start, options, vols=vols, free=HESTON_PATHS)
        self.peer = ql.job_g_heston_calibration(expiries, strikes, vols, np.repeat(zeros, 13), 1.0)

    def error(self):
        """The relative gap between the two sums of squares."""
        return abs(1e4 * np.sum(self.ours().residuals ** 2) / self.peer()[-1] - 1.0)


class HestonGreeks(common.Comparison):
    """Heston surface: delta, gamma and five parameters | six of our prices"""

    peer_scale = 6

    def model(self):
        return heston.equity()

    def setup(self):
        self.job = self.model(), heston.surface()
        self.ours = lambda: qp.greeks(*self.job, ["delta", "gamma", *HESTON_PATHS])
        self.peer = lambda: qp.price(*self.job)

    def error(self):
        """In the sensitivity to sigma, against differences of fourth order."""
        model, calls = self.job
        prices = [
            qp.price(
                replace(model, vol=replace(model.vol, sigma=model.vol.sigma + 1e-3 * n)),
                calls,
                qp.methods.COS(tol=1e-13),
            ).value
            for n in (-2, -1, 1, 2)
        ]
        return abs(np.tensordot([1, -8, 8, -1], prices, 1) / 12e-3 - self.ours()["vol.sigma"]).max()


class HybridGreeks(HestonGreeks):
    """Heston-Hull-White surface: delta, gamma and five parameters | six of our prices"""

    def model(self):
        return heston.equity(ql.H1_HESTON, heston.RATES, rho_spot_rate=0.6)


class Import(common.Comparison):
    """Starting Python and loading qpricing's Equity | the same for NumPy alone"""

    target = 1 / 1.5

    def setup(self):
        def run(code):
            return lambda: subprocess.run([sys.executable, "-P", "-c", code], check=True)

        self.ours, self.peer = run("import qpricing; qpricing.Equity"), run("import numpy")

    def error(self):
        return 0.0
