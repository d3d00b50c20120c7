"""Early exercise and barriers under Heston, by finite differences."""

import numpy as np

import qpricing as qp

from . import common
from . import quantlib_exercise as ql


def heston_stock(job, **changes):
    vol = qp.Heston(
        **dict(zip(("v0", "kappa", "theta", "sigma", "rho"), job["heston"], strict=True))
    )
    terms = {"spot": job["spot"], "rates": job["rate"], "dividend": job["dividend"]}
    return qp.Equity(vol=vol, **(terms | changes))


class _ToTolerance(common.Comparison):
    """The default method, at the tolerance of a ``job``."""

    job: dict

    def prepare(self, model, product):
        default = qp.methods_for(model, product)[0]
        method = type(default)(tol=self.job["tol"] / self.job["spot"])
        self.ours = lambda: qp.price(model, product, method).value

    def error(self):
        """The largest gap to the converged prices."""
        return np.abs(self.ours() - np.array(self.job["values"])).max()


class HestonAmericans(_ToTolerance):
    """Ten Heston American puts | QuantLib's FdmHestonSolver, extrapolated"""

    target, job = 10, ql.HESTON_AMERICAN

    def setup(self):
        puts = qp.American(strike=self.job["strikes"], expiry=self.job["expiry"])
        self.prepare(heston_stock(self.job), puts)
        self.peer = ql.job_b_heston_american()


class HybridAmerican(_ToTolerance):
    """A Heston-Hull-White American put | QuantLib's FdmHestonHullWhiteSolver, extrapolated"""

    target, job = 10, ql.HYBRID_AMERICAN

    def setup(self):
        job = self.job
        kappa, sigma = job["hull_white"]
        rates = qp.HullWhite(curve=job["rate"], kappa=kappa, sigma=sigma)
        model = heston_stock(job, rates=rates, rho_spot_rate=job["rho_spot_rate"])
        self.prepare(model, qp.American(strike=job["strike"], expiry=job["expiry"]))
        self.peer = ql.job_e_hybrid_american()


class HestonBarrier(_ToTolerance):
    """A Heston down-and-out call | QuantLib's FdHestonBarrierEngine"""

    target, job = 5, ql.HESTON_BARRIER

    def setup(self):
        terms = {name: self.job[name] for name in ("strike", "expiry", "barrier")}
        self.prepare(heston_stock(self.job), qp.Barrier(**terms, knock="down-and-out"))
        self.peer = ql.job_f_heston_barrier()
