"""Hedge a three-month call every day with the moment-matching delta.

This is section 4.3.1 of Antonelli, Ramponi and Scarlatti, "A moment matching method for option
pricing under stochastic interest rates". They report deviations of 0.36 to 0.39.
"""

from dataclasses import replace

import numpy as np

import qpricing as qp

STRIKE, EXPIRY, DAYS = 100.0, 0.25, 90
RATES = qp.CIR(r0=0.01, kappa=0.58, theta=0.0345, sigma=0.06)
METHOD = qp.methods.MomentMatching()


def deltas(model, spots, rates, remaining):
    """The delta on each path. It depends on the spot only through the moneyness, and it is
    nearly linear in the short rate, so two vectorised prices serve all paths."""
    calls = qp.European(strike=STRIKE * model.spot / spots, expiry=remaining)
    low, high = rates.min(), rates.max() + 1e-6
    at_low, at_high = (
        qp.price(replace(model, rates=replace(model.rates, r0=r)), calls, METHOD).details["delta"]
        for r in (low, high)
    )
    return at_low + (at_high - at_low) * (rates - low) / (high - low)


def hedging_errors(model):
    """The final value of the self-financing hedge, less the payoff."""
    times = np.linspace(0.0, EXPIRY, DAYS + 1)
    paths = qp.simulate(model, times, qp.methods.MonteCarlo(paths=1000, antithetic=False, rng=1))
    moves = np.diff(paths.discount * paths.spot, axis=1)
    wealth = qp.price(model, qp.European(strike=STRIKE, expiry=EXPIRY), METHOD).value
    for day in range(DAYS):
        held = deltas(model, paths.spot[:, day], paths.short_rate[:, day], EXPIRY - times[day])
        wealth = wealth + held * moves[:, day]
    return wealth / paths.discount[:, -1] - np.maximum(paths.spot[:, -1] - STRIKE, 0.0)


cases = {f"CIR, rho = {rho:+.1f}": (RATES, rho) for rho in (-0.3, 0.0, 0.3)}
cases["constant rate"] = replace(RATES, kappa=0.0, sigma=0.0), 0.0
print(f"{'hedging error':16}{'mean':>8}{'deviation':>11}")
for name, (rates, rho) in cases.items():
    vol = qp.BlackScholes(sigma=0.2)
    errors = hedging_errors(qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=rho))
    print(f"{name:16}{errors.mean():8.3f}{errors.std():11.3f}")
