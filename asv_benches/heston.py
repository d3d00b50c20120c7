"""Heston's model, alone and with Hull-White rates: surfaces, one price, paths and implied vols."""

import os

import numpy as np

import qpricing as qp

from . import common
from . import quantlib_jobs as ql

RATES = qp.HullWhite(curve=0.02, kappa=ql.HULL_WHITE[0], sigma=ql.HULL_WHITE[1])
CONVERGED = ql.heston_engine("AngledContour", "gaussLaguerre", 160)


def equity(parameters=ql.HESTON, rates=0.02, **correlations):
    names = ("v0", "kappa", "theta", "sigma", "rho")
    vol = qp.Heston(**dict(zip(names, parameters, strict=True)))
    return qp.Equity(spot=1.0, vol=vol, rates=rates, **correlations)


def surface():
    return qp.European(strike=ql.STRIKES, expiry=np.array(ql.EXPIRIES)[:, None])


def index_quotes(noise):
    """Return the expiries, strikes, vols and zero rates of 8 x 13 made-up quotes; the spot is 1."""
    times = np.array([14, 42, 77, 168, 259, 350, 525, 707]) / 365
    zeros = np.linspace(0.035, 0.04, 8)
    expiries, strikes = np.repeat(times, 13), np.tile(np.linspace(0.76, 1.25, 13), 8)
    market = equity((0.2, 15.0, 0.075, 3.3, -0.5), qp.Curve.from_zero_rates(times, zeros))
    options = qp.European(strike=strikes, expiry=expiries)
    vols = qp.implied_vol(market, options, qp.price(market, options))
    vols += np.random.default_rng(0).normal(0.0, noise, vols.shape)
    return expiries, strikes, vols, np.repeat(zeros, 13)


def quotes(noise):
    """Return an index's expiries, strikes, vols and zero rates, and its spot.

    They are made up, unless QPRICING_QUOTES names a CSV file with the columns expiry, strike, vol,
    zero_rate and spot.
    """
    if path := os.environ.get("QPRICING_QUOTES"):
        rows = np.genfromtxt(path, delimiter=",", names=True)
        return rows["expiry"], rows["strike"], rows["vol"], rows["zero_rate"], rows["spot"][0]
    return *index_quotes(noise), 1.0


class Surface(common.Comparison):
    """Heston, 10 x 50 surface to 1e-8 | QuantLib, its quadrature tuned for each expiry"""

    target = 120

    def setup(self):
        model, calls = equity(), surface()
        self.ours = lambda: qp.price(model, calls)
        self.peer = ql.job_a_heston_surface(engine=ql.TUNED_BY_EXPIRY)

    def error(self):
        return abs(self.ours().value - ql.job_a_heston_surface(engine=CONVERGED)()).max()


class H1Surface(common.Comparison):
    """Heston-Hull-White "h1", 10 x 50 surface to 1e-6 | QuantLib's H1-HW"""

    target = 60
    settings = (("approximation", "h1"), ("sqrt_mean", "proxy"))

    def setup(self):
        self.job = equity(ql.H1_HESTON, RATES, rho_spot_rate=0.6), surface()
        self.method = qp.methods.COS(tol=1e-6, **dict(self.settings))
        self.ours = lambda: qp.price(*self.job, self.method)
        self.peer = ql.job_b_h1hw_surface()

    def error(self):
        return abs(self.ours().value - ql.job_b_h1hw_surface(order=128)()).max()


class WeightedSurface(H1Surface):
    """Heston-Hull-White by default, with its bias, 10 x 50 surface to 1e-6 | QuantLib's H1-HW"""

    target = 50
    settings = ()

    def error(self):
        return abs(self.ours().value - qp.price(*self.job, qp.methods.COS(tol=1e-11)).value).max()


class ExactSurface(WeightedSurface):
    """Heston-Hull-White "exact", 10 x 50 surface to 1e-6 | QuantLib's H1-HW"""

    target = 1
    settings = (("approximation", "exact"),)

    def error(self):
        tight = qp.methods.COS(approximation="exact", tol=1e-9)
        return abs(self.ours().value - qp.price(*self.job, tight).value).max()


class OnePrice(common.Comparison):
    """Heston, one price | QuantLib's reprice"""

    target = 2

    def setup(self):
        model, call = equity(), qp.European(strike=1.0, expiry=1.0)
        self.ours = lambda: qp.price(model, call)
        self.peer = ql.job_c_heston_single()

    def error(self):
        return abs(self.ours().value - ql.job_c_heston_single(engine=CONVERGED)())


class BuiltAndPriced(OnePrice):
    """A Heston model and one option, built and priced | QuantLib, which builds them too"""

    target = 5

    def setup(self):
        v0, kappa, theta, sigma, rho = ql.HESTON

        def ours():
            vol = qp.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
            model = qp.Equity(spot=1.0, vol=vol, rates=0.02)
            return qp.price(model, qp.European(strike=1.0, expiry=1.0))

        self.ours, self.peer = ours, ql.job_c_heston_built()


class QuadraticExponentialPaths(common.Comparison):
    """Heston, 20,000 paths of 50 steps by Andersen's scheme | QuantLib"""

    target = 25

    def setup(self):
        self.job = equity(), qp.European(strike=1.0, expiry=1.0)
        method = qp.methods.MonteCarlo(paths=20_000, steps_per_year=50, antithetic=False, rng=1)
        self.ours = lambda: qp.price(*self.job, method)
        self.peer = ql.job_e_heston_mc()

    def error(self):
        return abs(self.ours().value - qp.price(*self.job).value)


def numpy_euler(paths, steps, rho_spot_rate):
    """A one-year at-the-money call under Heston-Hull-White, as one would write it in NumPy."""
    v0, kappa, theta, sigma, rho = ql.H1_HESTON
    speed, eta = ql.HULL_WHITE
    rng, dt = np.random.default_rng(1), 1.0 / steps
    mixing = np.linalg.cholesky([[1, rho, 0], [rho, 1, rho_spot_rate], [0, rho_spot_rate, 1]])
    log_spot, integral, state = np.zeros((3, paths))
    variance = np.full(paths, v0)
    for step in range(steps):
        shocks = (mixing * np.sqrt(dt)) @ rng.standard_normal((3, paths))
        rate = state + (0.02 + 0.5 * (eta * np.expm1(-speed * step * dt) / speed) ** 2)
        positive = np.maximum(variance, 0.0)
        root = np.sqrt(positive)
        log_spot += (rate - 0.5 * positive) * dt + root * shocks[1]
        integral += rate * dt
        variance += kappa * dt * (theta - positive) + sigma * root * shocks[0]
        state += eta * shocks[2] - speed * dt * state
    return np.mean(np.exp(-integral) * np.maximum(np.exp(log_spot) - 1.0, 0.0))


class EulerPaths(QuadraticExponentialPaths):
    """Heston-Hull-White, 20,000 paths of 100 Euler steps | a vectorised NumPy loop"""

    target = 6

    def setup(self):
        self.job = equity(ql.H1_HESTON, RATES, rho_spot_rate=0.6), qp.European(strike=1, expiry=1)
        method = qp.methods.MonteCarlo(
            paths=20_000, steps_per_year=100, scheme="euler", antithetic=False, rng=1
        )
        self.ours = lambda: qp.price(*self.job, method)
        self.peer = lambda: numpy_euler(20_000, 100, 0.6)


class TwoWorkers(common.Comparison):
    """Heston-Hull-White, 200,000 paths on two workers | the same on one"""

    target = 1.7

    def setup(self):
        model = equity(ql.H1_HESTON, RATES, rho_spot_rate=0.6)
        job = model, qp.European(strike=1, expiry=2), qp.methods.MonteCarlo(paths=200_000, rng=1)
        self.ours = lambda: qp.price(*job, workers=2)
        self.peer = lambda: qp.price(*job)

    def error(self):
        return abs(self.ours().value - self.peer().value)


class ImpliedVols(common.Comparison):
    """100,000 Black implied vols to 1e-12 | QuantLib"""

    target = 100

    def setup(self):
        quotes, self.vols = ql.implied_vol_inputs()
        kind = np.where(quotes[-1], "call", "put")
        self.ours = lambda: qp.black.implied_vol(*quotes[:-1], kind)
        self.peer = ql.job_f_implied_vols(*quotes)

    def error(self):
        return abs(self.ours() - self.vols).max()


class OwnExpiries(common.Comparison):
    """1,000 Heston-Hull-White options with an expiry each, by default to 1e-6 | QuantLib's H1-HW"""

    target = 3

    def setup(self):
        expiries = np.linspace(36, 3600, 1000).round() / 360
        strikes = np.random.default_rng(0).uniform(0.5, 1.5, 1000)
        calls = qp.European(strike=strikes, expiry=expiries)
        self.job = equity(ql.H1_HESTON, RATES, rho_spot_rate=0.6), calls
        method = qp.methods.COS(tol=1e-6)
        self.ours = lambda: qp.price(*self.job, method)
        self.peer = ql.job_b_h1hw_surface(expiries, strikes[:, None])

    def error(self):
        return abs(self.ours().value - qp.price(*self.job, qp.methods.COS(tol=1e-11)).value).max()
