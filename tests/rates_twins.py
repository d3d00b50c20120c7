"""Plain NumPy twins of the kernels for options on bonds, and models that several tests use."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import qpricing as qp

THESIS_CORRELATION = [[1, -0.2, -0.1], [-0.2, 1, 0.3], [-0.1, 0.3, 1]]


def thesis_model():
    """The three-factor model of Nunes and Prazeres's tables."""
    return qp.AffineRates(
        level=0.06,
        reversion=[1.0, 0.2, 0.5],
        sigma=[0.01, 0.005, 0.002],
        correlation=THESIS_CORRELATION,
        state=[0.01, 0.005, -0.02],
    )


def option_on_line(weights, loads, sign):
    """E[max(sign * sum of w exp(a z - a^2 / 2), 0)], with every root found by a scan."""

    def total(z):
        return np.exp(np.multiply.outer(z, loads) - 0.5 * loads**2) @ weights

    grid = np.linspace(-14.0, 14.0, 281)
    cells = np.flatnonzero(np.diff(total(grid) > 0.0))
    edges = np.array([-40.0, *(brentq(total, grid[i], grid[i + 1]) for i in cells), 40.0])
    pieces = np.diff(ndtr(edges[:, None] - loads), axis=0) @ weights
    return np.maximum(sign * pieces, 0.0).sum()


def brute_force(model, product, points=41):
    """One option under Gaussian rates: a trapezoid rule on every factor but the first."""
    flows = product.flows
    weights, loads = flows.values(model), model.bond_loads(flows.times[0], flows.times)
    loads = np.linalg.qr(np.column_stack([loads @ weights, np.eye(len(loads))]))[0].T @ loads
    y = np.linspace(-8.0, 8.0, points)
    density = np.exp(-0.5 * y * y)
    rows, mass = weights[None], np.ones(1)
    for load in loads[1:]:
        rows = (rows[:, None] * np.exp(y[:, None] * load - 0.5 * load**2)).reshape(-1, len(load))
        mass = np.outer(mass, density / density.sum()).ravel()
    return mass @ [option_on_line(row, loads[0], flows.signs[0]) for row in rows]


def riccati_logs(factor, expiry, p, q, steps=400):
    """log E[exp(-p x - q y / 2)] for one unspanned factor, by Runge-Kutta steps."""
    beta, delta, v0, kappa, theta, eta, rho = factor

    def slope(t, d):
        fade = np.exp(-beta * t)
        speed = kappa + rho * eta * (delta * (1.0 - fade) / beta + p * fade)
        return 0.5 * (p * p - q) * fade**2 - speed * d + 0.5 * (eta * d) ** 2

    d, integral, h = 0.0 * (p + q), 0.0, expiry / steps
    for t in h * np.arange(steps):
        k1 = slope(t, d)
        k2 = slope(t + h / 2, d + h / 2 * k1)
        k3 = slope(t + h / 2, d + h / 2 * k2)
        integral = integral + h * (d + h * (k1 + k2 + k3) / 6)
        d = d + h * (k1 + 2 * k2 + 2 * k3 + slope(t + h, d + h * k3)) / 6
    return v0 * d + kappa * theta * integral


def put_by_joint_density(model, product, width=14.0, height=6.0, terms=(80, 200), steps=200):
    """A put under one unspanned factor, with the exact boundary in the plane of (x, y)."""
    flows = product.flows
    weights, b = flows.values(model), model.bond_exposures(flows.tenors)[0]
    mean = model.mean_variances(flows.expiries)[0, 0]
    reach, top = width * np.sqrt(mean), height * mean
    u = np.pi / reach * (np.arange(terms[0]) + 0.5)[:, None]
    v = 2.0 * np.pi * np.fft.fftfreq(terms[1], top / terms[1])
    logs = riccati_logs(model.factor_table[0], flows.times[0], -1j * u, -2j * v, steps)
    slices = np.fft.fft(np.exp(logs), axis=1) / terms[1]
    total = 0.0
    for y, column in zip(np.arange(terms[1]) * top / terms[1], slices.T, strict=True):
        given = weights * np.exp(-0.5 * b * b * y)
        root = min(brentq(lambda x, w=given: w @ np.exp(-b * x), -1e3, 1e3), reach)
        rates = b + 1j * u
        total += column @ ((np.exp(-rates * reach) - np.exp(-rates * root)) / rates @ given)
    return total.real / reach
