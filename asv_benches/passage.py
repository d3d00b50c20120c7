"""First passage. No library prices these, so the peers are the thesis's recursions in NumPy."""

from itertools import product

import numpy as np

import qpricing as qp
from qpricing.methods import PDE, Fortet, MonteCarlo, StoppingTime

from . import passage_baselines as baselines
from .common import Comparison

TABLE_3_3 = list(product((0.2, 0.3, 0.5), (0.04, 0.08, 0.12), (100, 110, 120, 130)))
MATURITIES = [0.25, 0.5, 1, 2, 3, 5, 7, 10]


def barrier(vol, r0, spot, method):
    rates = qp.Vasicek(r0=r0, kappa=0.1, theta=r0 + 0.00332, sigma=0.01)
    model = qp.Equity(spot=spot, vol=qp.BlackScholes(sigma=vol), rates=rates, rho_spot_rate=-0.5)
    put = qp.Barrier(strike=spot, expiry=5, barrier=135, knock="up-and-out", kind="put")
    return qp.price(model, put, method)


class BarrierStoppingTime(Comparison):
    """The 36 barrier puts of Prazeres's Table 3.3: StoppingTime | the NumPy recursion"""

    target = 10.0
    steps = 2048  # the peer's error is still above ours

    def setup(self):
        pass

    def ours(self, method=None):
        return np.array([barrier(*row, method or StoppingTime()).value for row in TABLE_3_3])

    def peer(self):
        return np.array([
            baselines.up_and_out_put(s, s, 135, 5, vol, r, 0.1, r + 0.00332, 0.01, -0.5, self.steps)
            for vol, r, s in TABLE_3_3
        ])  # fmt: skip

    def error(self):
        return np.abs(self.ours() - self.ours(StoppingTime(steps=2048))).max()


class EquityDefaultSwaps(Comparison):
    """The 16 EDS spreads of Prazeres's Table 4.2: StoppingTime | the NumPy recursion"""

    target = 50.0
    steps = 16_000  # the peer's error is still above ours

    def setup(self):
        pass

    def ours(self, method=None):
        model = qp.JDCEV(spot=50, rates=0.05, scale=20, elasticity=-1, hazard=0.02, hazard_slope=1)
        swaps = qp.EDS(trigger=[[15], [25]], maturity=MATURITIES, recovery=0.5)
        return qp.price(model, swaps, method).details["par_spread"]

    def peer(self):
        return np.array([
            baselines.eds_spreads(50, trigger, MATURITIES, 0.05, 20, 1, 0.02, 1, 0.5, self.steps)
            for trigger in (15, 25)
        ])  # fmt: skip

    def error(self):
        return np.abs(self.ours() - self.ours(StoppingTime(steps=2048))).max()


class BarrierPDE(Comparison):
    """A five-year barrier put to 1e-5 of spot: PDE | our Monte Carlo's standard error"""

    target = 100.0
    row = 0.3, 0.04, 120

    def setup(self):
        self.peer_scale = (self.peer().error / (1e-5 * self.row[2])) ** 2

    def ours(self):
        return barrier(*self.row, PDE(tol=1e-5))

    def peer(self):
        return barrier(*self.row, MonteCarlo(paths=100_000, rng=1))

    def error(self):
        return abs(self.ours().value - barrier(*self.row, Fortet(steps=512)).value) / self.row[2]
