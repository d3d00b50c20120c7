"""Black-Scholes and Heston with a CIR rate, and CEV with Hull-White rates."""

import numpy as np

import qpricing as qp
from qpricing.methods import COS, PDE, KimKunimoto, MomentMatching, MonteCarlo, ProxyExpansion

from . import quantlib_jobs as jobs
from .common import Comparison
from .heston import equity, surface

# Antonelli's Table 2, Benhamou's table, and the rates of Grzelak's Table 2.6.
LOGNORMAL = qp.Equity(
    spot=1,
    vol=qp.BlackScholes(sigma=0.2),
    rates=qp.CIR(r0=0.001, kappa=0.6, theta=0.02, sigma=0.1),
    rho_spot_rate=0.6,
)
CEV = qp.Equity(
    spot=1,
    vol=qp.CEV(scale=0.2, elasticity=-0.2),
    rates=qp.HullWhite(curve=0.02, kappa=0.01, sigma=0.007),
    rho_spot_rate=0.15,
)
HESTON = equity(
    jobs.H1_HESTON, qp.CIR(r0=0.02, kappa=0.01, theta=0.02, sigma=0.01), rho_spot_rate=0.6
)


class _Job(Comparison):
    """Nothing that is solved stays on the model or the product between calls."""

    product = surface()
    reference = None

    def ours(self):
        return qp.price(self.model, self.product, self.method).value

    def error(self):
        return abs(self.ours() - qp.price(self.model, self.product, self.reference).value).max()


class _Formula(_Job):
    target = 30

    def setup(self):
        self.peer = jobs.job_a_heston_surface(engine=jobs.TUNED_BY_EXPIRY)


class MomentMatchingSurface(_Formula):
    """Black-Scholes-CIR by MomentMatching, 10 x 50 surface | QuantLib's tuned Heston surface"""

    model, method = LOGNORMAL, MomentMatching()


class KimKunimotoSurface(_Formula):
    """Black-Scholes-CIR by KimKunimoto, 10 x 50 surface | QuantLib's tuned Heston surface"""

    model, method = LOGNORMAL, KimKunimoto()


class ProxyExpansionSurface(_Formula):
    """CEV-Hull-White by ProxyExpansion, 10 x 50 surface | QuantLib's tuned Heston surface"""

    model, method = CEV, ProxyExpansion()


class _HestonCir(_Job):
    target = 3
    model = HESTON

    def setup(self):
        self.peer = jobs.job_b_h1hw_surface()
        self.reference = COS(approximation=self.method.approximation, tol=1e-11)


class HestonCirH1(_HestonCir):
    """Heston-CIR "h1", 10 x 50 surface to 1e-8 | QuantLib's H1-HW"""

    method = COS(approximation="h1")


class HestonCirH2(_HestonCir):
    """Heston-CIR "h2", 10 x 50 surface to 1e-8 | QuantLib's H1-HW"""

    method = COS(approximation="h2")


class HestonCirWeighted(_HestonCir):
    """Heston-CIR "weighted", 10 x 50 surface to 1e-8 | QuantLib's H1-HW"""

    method = COS(approximation="weighted")


class _Smile(_Job):
    """The peer's time is scaled to a standard error of one vol bp at the worst strike."""

    target = 100

    def setup(self):
        simulation = MonteCarlo(paths=16_384, rng=1)
        self.peer = lambda: qp.price(self.model, self.product, simulation)
        value = self.ours()
        moved, vols = (
            qp.implied_vol(self.model, self.product, x) for x in (value + self.peer().error, value)
        )
        self.peer_scale = (1e4 * np.max(moved - vols)) ** 2


class LognormalCirSmile(_Smile):
    """Black-Scholes-CIR, 50 strikes at five years to 1e-6 | our Monte Carlo to one vol bp"""

    model, method, reference = LOGNORMAL, COS(tol=1e-6), COS(tol=1e-10)
    product = qp.European(strike=jobs.STRIKES, expiry=5)


class LocalVolSmile(_Smile):
    """CEV-Hull-White by PDE, 50 strikes at ten years to 1e-6 | our Monte Carlo to one vol bp"""

    model, method, reference = CEV, PDE(), PDE(tol=1e-9)
    product = qp.European(strike=jobs.STRIKES, expiry=10)
