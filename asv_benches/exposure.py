"""Exposure profiles, and Sobol points beside random paths."""

import numpy as np

import qpricing as qp

from . import common, numpy_exposure
from .numpy_exposure import CURVE, EXPOSURE_TIMES, HULL_WHITE

RATES = qp.HullWhite(
    curve=qp.Curve(times=CURVE[0], discounts=CURVE[1]), kappa=HULL_WHITE[0], sigma=HULL_WHITE[1]
)


class SwapExposure(common.Comparison):
    """Exposure of 100 swaps, 5,000 paths x 80 dates | NumPy, with the payments netted first"""

    target = 10

    def setup(self):
        columns = numpy_exposure.swaps_in_years()
        self.ours = lambda: qp.exposure(
            RATES, qp.Swap(**columns), EXPOSURE_TIMES, paths=5000, rng=0
        )
        self.peer = numpy_exposure.job_exposure(columns, net_first=True)

    def error(self):
        """The largest gap in ``epe``, over its peak; it is mostly the peer's noise."""
        theirs = self.peer()[0]
        return abs(self.ours().epe - theirs).max() / theirs.max()


class _SobolAsian(common.Comparison):
    """Its error is that of Sobol points over that of random paths, at 65,536 of each."""

    target = 0.5
    seeds = range(8)

    def _price(self, sampler, seed=0):
        method = qp.methods.MonteCarlo(paths=2**16, control=False, sampler=sampler, rng=seed)
        return qp.price(self.model, qp.Asian(strike=100, times=self.fixings), method)

    def setup(self):
        self.ours, self.peer = lambda: self._price("sobol"), lambda: self._price("random")

    def error(self):
        sobol, random = (
            np.mean([self._price(sampler, seed).error for seed in self.seeds])
            for sampler in ("sobol", "random")
        )
        return sobol / random


class SobolBlackScholes(_SobolAsian):
    """A 24-date Black-Scholes Asian on Sobol points | our own random paths"""

    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.25), rates=0.03)
    fixings = np.arange(1, 25) / 12


class SobolHybrid(_SobolAsian):
    """A 20-date Heston-Hull-White Asian on Sobol points | our own random paths"""

    model = qp.Equity(
        spot=100,
        vol=qp.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.4, rho=-0.6),
        rates=qp.HullWhite(curve=0.04, kappa=0.05, sigma=0.012),
        rho_spot_rate=0.3,
    )
    fixings = np.arange(1, 21) / 4
