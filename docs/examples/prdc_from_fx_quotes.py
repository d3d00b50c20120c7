"""From a broker's dollar-yen quotes to a fitted hybrid, and to a callable PRDC's price.

The quotes and the parameters are made up.
"""

from dataclasses import replace

import numpy as np

import qpricing as qp

# expiry, at the money, 25-delta risk reversal and butterfly, 10-delta risk reversal and butterfly
QUOTES = np.array([
    [0.5, 0.095, -0.010, 0.0025, -0.019, 0.008],
    [1.0, 0.096, -0.012, 0.0030, -0.023, 0.010],
    [2.0, 0.098, -0.014, 0.0032, -0.027, 0.011],
    [5.0, 0.105, -0.018, 0.0033, -0.035, 0.012],
    [10.0, 0.122, -0.024, 0.0030, -0.046, 0.012],
])  # fmt: skip

hybrid = qp.FX(
    spot=150,
    vol=qp.Heston(v0=0.01, kappa=0.7, theta=0.012, sigma=0.2, rho=-0.3),
    domestic=qp.HullWhite(curve=0.012, kappa=0.01, sigma=0.005),
    foreign=qp.HullWhite(curve=0.04, kappa=0.04, sigma=0.01),
    rho_spot_domestic=-0.1,
    rho_spot_foreign=0.15,
    rho_domestic_foreign=0.3,
)
expiry, atm = QUOTES[:, :1], QUOTES[:, 1:2]
options, vols = qp.fx_smile(
    hybrid,
    expiry,
    atm,
    risk_reversal=QUOTES[:, [2, 4]],
    butterfly=QUOTES[:, [3, 5]],
    delta=[0.25, 0.1],
    convention=np.where(expiry <= 1, "spot_premium", "forward_premium"),
)

# Heston's own parameters come as near as they can, and a leverage does the rest.
heston = qp.calibrate(hybrid, options, vols=vols, free=["vol.v0", "vol.theta", "vol.rho"])
print(f"Heston alone misses the quotes by {1e4 * heston.rmse:.0f} vol bp\n")
stochastic_local = qp.calibrate_leverage(heston.model, options, vols=vols, rng=1)
print(stochastic_local, end="\n\n")
black = replace(hybrid, vol=qp.BlackScholes(sigma=0.1))
local = qp.calibrate_leverage(black, options, vols=vols, rng=1)

years = np.arange(1, 11)
note = qp.PRDC(times=years, foreign_coupon=0.1, domestic_coupon=0.075, exercise=years[:-1])
method = qp.methods.MonteCarlo(paths=20_000, rng=1)
print(f"{'% of notional':22}{'price':>8}{'error':>8}{'is called':>11}")
for name, fit in [
    ("Heston", heston),
    ("stochastic-local vol", stochastic_local),
    ("local vol", local),
]:
    result = qp.price(fit.model, note, method)
    called = result.details["exercise_probability"].sum()
    print(f"{name:22}{100 * result.value:8.2f}{100 * result.error:8.2f}{called:11.0%}")
