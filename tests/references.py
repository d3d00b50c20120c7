"""Prices written out from the textbooks, for the sweeps of Greeks and of path products."""

import mpmath as mp
import numpy as np


def black(spot, sigma, rate, carry, expiry, strike, sign, digital=False):
    """A European or a digital option; ``carry`` is the dividend or the foreign rate."""
    sd = sigma * mp.sqrt(expiry)
    d2 = (mp.log(spot / strike) + (rate - carry) * expiry) / sd - sd / 2
    cash = mp.exp(-rate * expiry) * mp.ncdf(sign * d2)
    if digital:
        return cash
    return sign * (spot * mp.exp(-carry * expiry) * mp.ncdf(sign * (d2 + sd)) - strike * cash)


def knock_out(spot, sigma, rate, carry, expiry, strike, sign, barrier, side):
    """By the method of images, for a spot that has not touched; ``side`` is 1 for up."""

    def inside(start):
        """The option, paid only if the asset ends on this side of the barrier."""
        market = start, sigma, rate, carry, expiry
        whole = black(*market, strike, sign)
        if sign * (barrier - strike) <= 0:
            return whole if sign != side else 0 * whole
        beyond = black(*market, barrier, sign)
        beyond += sign * (barrier - strike) * black(*market, barrier, sign, digital=True)
        return whole - beyond if sign == side else beyond

    power = 2 * (rate - carry) / sigma**2 - 1
    return inside(spot) - (barrier / spot) ** power * inside(barrier**2 / spot)


def vasicek_option(r0, kappa, theta, sigma, expiry, tenor, strike, sign):
    """Jamshidian's option on a zero-coupon bond."""

    def duration(t):
        return -mp.expm1(-kappa * t) / kappa

    def bond(t):
        b, level = duration(t), theta - sigma**2 / (2 * kappa**2)
        return mp.exp(level * (b - t) - sigma**2 * b**2 / (4 * kappa) - b * r0)

    sd = sigma * duration(tenor) * mp.sqrt(duration(2 * expiry) / 2)
    near, far = bond(expiry), bond(expiry + tenor)
    return near * black(far / near, sd, 0, 0, 1, strike, sign)


def _panels(top):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    edges = np.append(0, np.geomspace(0.25, top, 250))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


U, WEIGHTS = _panels(1e5)


def heston_return_calls(vol, start, length, strikes):
    """E[(R - strike)+] for the driftless asset's gross return R over a period, by Lewis's integral.

    The variance at the start has a non-central chi-square law, whose transform is known.
    """
    v0, kappa, theta, sigma, rho = vol
    beta = kappa - rho * sigma * (0.5 + 1j * U)
    d = np.sqrt(beta**2 + sigma**2 * (U**2 + 0.25))
    g, fall = (beta - d) / (beta + d), np.exp(-d * length)
    load = (beta - d) / sigma**2 * (1 - fall) / (1 - g * fall)
    shape = 2 * kappa * theta / sigma**2
    level = shape * ((beta - d) * length / 2 - np.log((1 - g * fall) / (1 - g)))
    room = 1 + load * sigma**2 * np.expm1(-kappa * start) / (2 * kappa)
    logs = level - shape * np.log(room) + load * v0 * np.exp(-kappa * start) / room
    waves = np.exp(logs - 1j * np.multiply.outer(np.log(strikes), U)).real
    return 1 - np.sqrt(strikes) / np.pi * (waves @ (WEIGHTS / (U**2 + 0.25)))


def heston_cliquet(vol, rate, expiry, periods, floor, cap):
    """A cliquet whose sum is not floored is a strip of forward call spreads."""
    length = expiry / periods
    growth = np.exp(rate * length)
    strikes = (1 + np.array(np.broadcast_arrays(floor, cap))) / growth
    calls = sum(heston_return_calls(vol, i * length, length, strikes) for i in range(periods))
    return np.exp(-rate * expiry) * (periods * floor + growth * (calls[0] - calls[1]))
