"""Early exercise by regression."""

import numpy as np

import qpricing as qp

from . import common
from . import quantlib_exercise as ql


class Regression(common.Comparison):
    """A 50-date put by regression on 100,000 paths, both bounds | QuantLib's lower bound"""

    target = 10

    def setup(self):
        job = ql.REGRESSION
        model = qp.Equity(
            spot=job["spot"], vol=qp.BlackScholes(sigma=job["sigma"]), rates=job["rate"]
        )
        dates = job["expiry"] * np.arange(1, job["dates"] + 1) / job["dates"]
        method = qp.methods.MonteCarlo(paths=job["paths"], rng=42)
        self.ours = lambda: qp.price(
            model, qp.Bermudan(strike=job["strike"], exercise=dates), method
        )
        self.peer = ql.job_g_regression()

    def error(self):
        return abs(self.ours().value - ql.REGRESSION["values"][0])
