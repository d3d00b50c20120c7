"""How stochastic rates lift long-dated FX vols, and what a foreign stock is worth at home."""

from dataclasses import replace

import numpy as np

import qpricing as qp

fx = qp.FX(
    spot=1.35,
    vol=qp.Heston(v0=0.01, kappa=0.5, theta=0.01, sigma=0.1, rho=-0.4),
    domestic=qp.HullWhite(curve=0.02, kappa=0.01, sigma=0.007),
    foreign=qp.HullWhite(curve=0.05, kappa=0.05, sigma=0.012),
    rho_spot_domestic=-0.15,
    rho_spot_foreign=-0.15,
    rho_domestic_foreign=0.25,
)
home, abroad = (
    qp.LiborMarket(curve=rate, times=range(1, 31), sigma=sigma, skew=0.5, correlation=0.9)
    for rate, sigma in ((0.02, 0.3), (0.05, 0.15))
)
expiries = np.array([1, 5, 10, 20, 30])
calls = qp.European(strike=fx.forward(expiries), expiry=expiries)

print(f"{'At-the-money vols, %':22}" + "".join(f"{t:6}y" for t in expiries))
for name, model in [
    ("fixed rates", replace(fx, domestic=0.02, foreign=0.05)),
    ("Hull-White", fx),
    ("Libor markets", replace(fx, domestic=home, foreign=abroad)),
]:
    vols = 100 * qp.implied_vol(model, calls, qp.price(model, calls).value)
    print(f"{name:22}" + "".join(f"{x:7.2f}" for x in vols))

vol = qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.4, rho=-0.6)
stock = qp.Equity(spot=100, vol=vol, rates=fx.foreign)
simulation = qp.methods.MonteCarlo(paths=20_000, rng=1)
print("\nThree-year calls on a foreign stock\ncorrelation   quanto   converted")
for rho in (-0.5, 0.0, 0.5):
    converted = qp.ForeignEquity(equity=stock, fx=fx, rho_equity_fx=rho)
    fixed = replace(converted, quanto=True)
    quanto = qp.price(fixed, qp.European(strike=100, expiry=3), simulation)
    at_spot = qp.price(converted, qp.European(strike=135, expiry=3), simulation)
    print(f"{rho:11.1f} {quanto.value:8.2f} {at_spot.value:11.2f}")
