"""Early exercise by quadrature. Models are built inside the timed jobs; contracts are kept."""

import numpy as np

import qpricing as qp
from qpricing.methods import Quadrature

from . import quantlib_exercise as jobs
from .common import Comparison


class _ByQuadrature(Comparison):
    """The default method, at the tolerance that the job states."""

    job = None

    def setup(self):
        product = self.product()
        method = Quadrature(tol=self.job["tol"] / self.job.get("spot", 1.0))
        self.ours = lambda: qp.price(self.model(), product, method).value
        self.peer = self.other()

    def model(self):
        raise NotImplementedError

    def product(self):
        raise NotImplementedError

    def error(self):
        return abs(np.ravel(self.ours()) - self.job["values"]).max()


class AmericanPuts(_ByQuadrature):
    """100 American puts, Black-Scholes | QuantLib's QdFpAmericanEngine"""

    target = 10
    job = jobs.AMERICAN
    other = staticmethod(jobs.job_a_american)

    def model(self):
        job = self.job
        vol = qp.BlackScholes(sigma=job["sigma"])
        return qp.Equity(spot=job["spot"], vol=vol, rates=job["rate"], dividend=job["dividend"])

    def product(self):
        expiries = np.array(self.job["expiries"])[:, None]
        return qp.American(strike=self.job["strikes"], expiry=expiries)


class HullWhiteBermudan(_ByQuadrature):
    """20-year Bermudan swaption at 5 strikes, Hull-White | QuantLib's FdHullWhiteSwaptionEngine"""

    target = 500
    job = jobs.HULL_WHITE_BERMUDAN
    other = staticmethod(jobs.job_c_hull_white_bermudan)

    def model(self):
        kappa, sigma = self.job["hull_white"]
        return qp.HullWhite(curve=self.job["curve"], kappa=kappa, sigma=sigma)

    def product(self):
        job = self.job
        return qp.BermudanSwaption(
            strike=job["strikes"], exercise=job["exercise"], maturity=job["maturity"]
        )


class TwoFactorBermudan(_ByQuadrature):
    """10-year Bermudan swaption, G2++ | QuantLib's FdG2SwaptionEngine"""

    target = 50
    job = jobs.G2_BERMUDAN
    other = staticmethod(jobs.job_d_g2_bermudan)

    def model(self):
        a, sigma, b, eta, rho = self.job["g2"]
        curve = self.job["curve"]
        return qp.GaussianRates(curve=curve, kappa=(a, b), sigma=(sigma, eta), correlation=rho)

    def product(self):
        job = self.job
        return qp.BermudanSwaption(
            strike=job["strike"], exercise=job["exercise"], maturity=job["maturity"]
        )
