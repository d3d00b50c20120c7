"""The risk to all 40 nodes of a curve, by an adjoint or on one set of paths, beside one price."""

import numpy as np

import qpricing as qp

from . import common

LONG_NODES = 11, 12, 13, 14, 15, 17, 20, 25, 30, 35, 40, 50
NODES = np.array([1 / 12, 1 / 6, *np.arange(1, 13) / 4, *np.arange(7, 21) / 2, *LONG_NODES])
ZEROS = 0.03 - 0.01 * np.exp(-NODES / 5)
QUARTERS = np.arange(1, 21) / 4


def hull_white(zeros):
    return qp.HullWhite(curve=qp.Curve.from_zero_rates(NODES, zeros), kappa=0.05, sigma=0.01)


class _AllNodes(common.Comparison):
    """Its error is the largest gap from a difference of prices, over the largest derivative."""

    target = 1 / 6
    method = reference = None
    checked = 13, 17  # the nodes at 3 and 5 years

    def setup(self):
        model = self.model(ZEROS)
        self.ours = lambda: qp.greeks(model, self.product, self.name, self.method)
        self.peer = lambda: qp.price(model, self.product, self.method)

    def error(self):
        def value(zeros):
            return qp.price(self.model(zeros), self.product, self.reference).value

        slopes, moves = self.ours()[self.name], self.step * np.eye(len(NODES))
        gaps = [
            slopes[k] - (value(ZEROS + moves[k]) - value(ZEROS - moves[k])) / (2 * self.step)
            for k in self.checked
        ]
        return np.abs(gaps).max() / abs(slopes).max()


class BermudanNodes(_AllNodes):
    """All 40 curve nodes of a 20-year Hull-White Bermudan swaption | our own price"""

    name, step = "curve", 1e-5
    model = staticmethod(hull_white)
    product = qp.BermudanSwaption(strike=0.03, exercise=range(1, 20), maturity=20)


class _Simulated(_AllNodes):
    name, step = "rates.curve", 2e-3
    method = qp.methods.MonteCarlo(rng=1)
    reference = qp.methods.MonteCarlo(rng=1, control=False)  # no fitted hedge adds noise
    vol = qp.Heston(v0=0.04, kappa=1.0, theta=0.05, sigma=0.5, rho=-0.6)

    def model(self, zeros):
        return qp.Equity(spot=1, vol=self.vol, rates=hull_white(zeros), rho_spot_rate=0.3)


class AsianNodes(_Simulated):
    """All 40 curve nodes of a 20-date Heston-Hull-White Asian, 100,000 paths | our own price"""

    product = qp.Asian(strike=1, times=QUARTERS)


class BarrierNodes(_Simulated):
    """The same of a 3-year barrier option | our own price"""

    product = qp.Barrier(strike=1, barrier=0.8, expiry=3, knock="down-and-in", kind="put")


class AutocallableNodes(_Simulated):
    """The same of a 20-date autocallable with memory | our own price"""

    product = qp.Autocallable(
        times=QUARTERS, trigger=1.05, coupon=0.02, coupon_barrier=0.8, protection=0.6, memory=True
    )


class PayoffNodes(_Simulated):
    """The same of a 20-date PathPayoff under Black-Scholes-Hull-White | our own price"""

    vol = qp.BlackScholes(sigma=0.2)
    product = qp.PathPayoff(times=QUARTERS, payoff=lambda paths: paths.spot.max(axis=1) > 1.3)
