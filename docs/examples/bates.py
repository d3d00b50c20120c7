"""A volatility part of your own: Bates's model, from its characteristic function."""

import numpy as np

import qpricing as qp
from qpricing.extend import CORRELATION, SPEED, VARIANCE, VOL, Real, Volatility, field, register


@register  # lets dumps and loads know the class
class Bates(Volatility):
    """Heston's variance, and jumps in the asset whose logs are normal.

    ``intensity`` is the jumps a year; ``jump_mean`` and ``jump_sigma`` are the mean and the
    deviation of the log of one.
    """

    v0: float = field(VARIANCE)
    kappa: float = field(SPEED)
    theta: float = field(VARIANCE)
    sigma: float = field(Real(0.0, 1000.0, usual=10.0))
    rho: float = field(CORRELATION)
    intensity: float = field(Real(0.0, 1000.0))
    jump_mean: float = field(Real(-10.0, 10.0))
    jump_sigma: float = field(VOL)

    def log_characteristic_function(self, u, t):
        """Return log E[exp(i u x)], where x is the log of the asset at t over its forward."""
        z = 1j * u
        return self.diffusion(z, t) + self.jumps(z, t)

    def diffusion(self, z, t):
        """Solve D' = alpha - beta D + sigma^2 D^2 / 2, in a form that never divides by sigma."""
        kappa = max(self.kappa, 1e-12)  # keeps d from 0
        alpha = 0.5 * z * (z - 1)
        beta = kappa - self.rho * self.sigma * z
        d = np.sqrt(beta**2 - 2 * self.sigma**2 * alpha)
        root = 2 * alpha / (beta + d)  # where D settles
        span = -np.expm1(-d * t) / d
        y = 0.5 * self.sigma**2 * root * span
        series = 1 - y / 2 + y**2 / 3
        log_ratio = np.divide(np.log(1 + y), y, out=series, where=abs(y) > 1e-4)
        coefficient = alpha * span / (1 + y)
        integral = root * (t - span * log_ratio)
        return self.v0 * coefficient + kappa * self.theta * integral

    def jumps(self, z, t):
        """A compound Poisson process, less the drift that keeps the forward as it is."""
        moment = np.expm1(z * self.jump_mean + 0.5 * (z * self.jump_sigma) ** 2)
        mean_jump = np.expm1(self.jump_mean + 0.5 * self.jump_sigma**2)
        return self.intensity * t * (moment - z * mean_jump)


if __name__ == "__main__":
    heston = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
    vol = Bates(**heston, intensity=0.3, jump_mean=-0.15, jump_sigma=0.1)
    model = qp.Equity(spot=100, vol=vol, rates=0.02)
    calls = qp.European(strike=[80, 100, 120], expiry=[[0.25], [2]])

    prices = qp.price(model, calls)
    print(prices)
    print(qp.greeks(model, calls, ["delta", "vol.v0", "vol.intensity"]))

    guess = Bates(**heston, intensity=0.1, jump_mean=-0.05, jump_sigma=0.1)
    start = qp.Equity(spot=100, vol=guess, rates=0.02)
    fit = qp.calibrate(start, calls, prices=prices, free=["vol.intensity", "vol.jump_mean"])
    print(fit)
    assert qp.loads(qp.dumps(fit.model)) == fit.model
