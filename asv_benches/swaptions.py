"""Swaptions in Gaussian models. As the peer does, the jobs keep their models and contracts."""

import numpy as np

import qpricing as qp
from qpricing.methods import Edgeworth, Quadrature

from . import quantlib_jobs as jobs
from .common import Comparison

CURVE = qp.Curve.flat(0.03)
SWAPS = {
    "expiry": np.array(jobs.SWAPTION_EXPIRIES)[:, None],
    "tenor": jobs.SWAPTION_TENORS,
    "frequency": 2,
}
GRID = qp.Swaption(strike=qp.swap_rate(CURVE, **SWAPS), **SWAPS)
THREE_FACTORS = {
    "kappa": (1.0, 0.2, 0.5),
    "sigma": (0.01, 0.005, 0.002),
    "correlation": ((1.0, -0.2, -0.1), (-0.2, 1.0, 0.3), (-0.1, 0.3, 1.0)),
}


def two_factors():
    a, sigma, b, eta, rho = jobs.G2
    return qp.GaussianRates(curve=CURVE, kappa=(a, b), sigma=(sigma, eta), correlation=rho)


def three_factors():
    return qp.GaussianRates(curve=CURVE, **THREE_FACTORS)


def long_swaption(frequency):
    swap = {"expiry": 10, "tenor": 30, "frequency": frequency}
    return qp.Swaption(strike=qp.swap_rate(CURVE, **swap), **swap)


class _Swaptions(Comparison):
    product, method = GRID, None

    def setup(self):
        model = self.model()
        self.ours = lambda: qp.price(model, self.product, self.method).value
        self.peer = self.other()

    def model(self):
        raise NotImplementedError

    def error(self):
        tight = qp.price(self.model(), self.product, Quadrature(tol=1e-14))
        return np.abs(self.ours() - tight.value).max()


class G2Grid(_Swaptions):
    """32 G2++ swaptions | QuantLib's G2SwaptionEngine"""

    target = 40.0
    model, other = staticmethod(two_factors), staticmethod(jobs.job_d_g2_swaptions)

    def error(self):
        return np.abs(self.ours() - jobs.job_d_g2_swaptions(deviations=10, intervals=200)()).max()


class HullWhiteGrid(_Swaptions):
    """32 Hull-White swaptions | QuantLib's JamshidianSwaptionEngine"""

    target = 10.0
    other = staticmethod(jobs.job_d_hull_white_swaptions)

    def model(self):
        return qp.HullWhite(curve=CURVE, kappa=0.05, sigma=0.01)

    def error(self):
        # The peer's own root search stops at about 1e-8, so the reference is its G2 engine.
        twins = (0.05, 0.006, 0.05, 0.008, 0.0)
        return np.abs(
            self.ours() - jobs.job_d_g2_swaptions(g2=twins, deviations=10, intervals=200)()
        ).max()


class ThreeFactorGrid(_Swaptions):
    """32 swaptions under three factors | our own time under two"""

    target = 1.0 / 3.0
    model = staticmethod(three_factors)

    def other(self):
        model = two_factors()
        return lambda: qp.price(model, GRID)


class EdgeworthLongSwaption(_Swaptions):
    """A 10 x 30 three-factor swaption by Edgeworth of order 6 | QuantLib's G2++ grid"""

    product, method = long_swaption(2), Edgeworth(order=6)
    model, other = staticmethod(three_factors), staticmethod(jobs.job_d_g2_swaptions)


class ManyCashFlows(_Swaptions):
    """A three-factor swaption with 9,600 payments | our own time for 600, times 16"""

    target, peer_scale = 0.8, 16.0
    product, model = long_swaption(320), staticmethod(three_factors)

    def other(self):
        model, fewer = three_factors(), long_swaption(20)
        return lambda: qp.price(model, fewer)
