"""Calibration, Greeks and the cost of starting up."""

import compileall
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import qpricing as qp

from . import common, heston
from . import quantlib_jobs as ql

HESTON_PATHS = ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]
HESTON = "qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.5, rho=-0.5)"
HULL_WHITE = "qp.HullWhite(curve=0.02, kappa=0.05, sigma=0.01)"


class Calibration(common.Comparison):
    """Heston fitted to 8 x 13 noisy vols | QuantLib's Levenberg-Marquardt"""

    target = 30

    def setup(self):
        expiries, strikes, vols, zeros, spot = heston.quotes(noise=0.01)
        times, first = np.unique(expiries, return_index=True)
        curve = qp.Curve.from_zero_rates(times, zeros[first])
        options = qp.European(strike=strikes, expiry=expiries)
        start = replace(heston.equity((0.1, 1.0, 0.1, 0.5, -0.5), curve), spot=spot)
        self.ours = lambda: qp.calibrate(start, options, vols=vols, free=HESTON_PATHS)
        self.peer = ql.job_g_heston_calibration(expiries, strikes, vols, zeros, spot)

    def error(self):
        """The relative gap between the two sums of squares."""
        return abs(1e4 * np.sum(self.ours().residuals ** 2) / self.peer()[-1] - 1.0)


class HestonGreeks(common.Comparison):
    """Heston surface: delta, gamma and five parameters | six of our prices"""

    peer_scale, wanted = 6, ("delta", "gamma", *HESTON_PATHS)

    def model(self):
        return heston.equity()

    def setup(self):
        self.job = self.model(), heston.surface()
        self.ours = lambda: qp.greeks(*self.job, self.wanted)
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
    """Heston-Hull-White surface: the default Greeks | eight of our prices"""

    peer_scale, wanted = 8, None

    def model(self):
        return heston.equity(ql.H1_HESTON, heston.RATES, rho_spot_rate=0.6)


class FirstPrice(common.Comparison):
    """Starting Python and making a first Heston price | starting it and importing NumPy"""

    target = 1 / 1.6
    model = f"qp.Equity(spot=100, vol={HESTON}, rates=0.02)"
    product = "qp.European(strike=100, expiry=1)"

    def setup(self):
        def run(code):
            return lambda: subprocess.run([sys.executable, "-P", "-c", code], check=True)

        compileall.compile_dir(Path(qp.__file__).parent, quiet=1)  # as an installer does
        self.ours = run(f"import qpricing as qp; qp.price({self.model}, {self.product})")
        self.peer = run("import numpy")

    def error(self):
        return 0.0


class FirstHybridPrice(FirstPrice):
    """Starting Python and making a first Heston-Hull-White price | the same for NumPy alone"""

    model = f"qp.Equity(spot=100, vol={HESTON}, rates={HULL_WHITE}, rho_spot_rate=0.5)"


class FirstSwaptionPrice(FirstPrice):
    """Starting Python and pricing a first Hull-White swaption | the same for NumPy alone"""

    model = HULL_WHITE
    product = "qp.Swaption(strike=0.02, expiry=1, tenor=5)"
