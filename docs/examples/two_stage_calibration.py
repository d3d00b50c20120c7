"""Fit Hull-White to swaptions, then two hybrids on top to the S&P 500; hedge, and save.

The equity vols are those of 27 September 2010 in Table 2.2 of Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". The thesis gives no curve,
dividends or swaptions, so those below are assumed; they are not market data.
"""

import numpy as np

import qpricing as qp

curve = qp.Curve.from_par_swaps(
    tenors=[1, 2, 5, 10, 20, 30], rates=[0.004, 0.006, 0.015, 0.026, 0.033, 0.034], frequency=2
)
dividend = 0.02

# Stage one: rates, from at-the-money normal vols by expiry (down) and tenor (across).
grid = {"expiry": [[1], [2], [5], [10]], "tenor": [2, 5, 10, 20], "frequency": 2}
swaptions = qp.Swaption(strike=qp.swap_rate(curve, **grid), **grid)
basis_points = [[112, 104, 93, 77], [108, 101, 91, 75], [98, 93, 84, 70], [87, 83, 75, 62]]
hull_white = qp.HullWhite(curve=curve, kappa=0.1, sigma=0.01)
normal_vols = 1e-4 * np.array(basis_points)
rates_fit = qp.calibrate(
    hull_white, swaptions, vols=normal_vols, kind="normal", free=["kappa", "sigma"]
)
print(rates_fit, end="\n\n")

# Stage two: the volatility, with Hull-White rates and the thesis's correlation held fixed.
spot = 1145.88
options = qp.European(
    strike=spot * np.array([0.4, 0.8, 1, 1.2, 1.8]), expiry=[[0.5], [1], [5], [10]]
)
vols = [
    [0.5761, 0.3138, 0.2295, 0.1590, 0.2454],
    [0.4853, 0.3037, 0.2449, 0.1923, 0.1842],
    [0.4130, 0.3112, 0.2783, 0.2513, 0.1928],
    [0.3676, 0.3104, 0.2918, 0.2766, 0.2434],
]
for level, vol in [
    ("vol.vol0", qp.SchobelZhu(vol0=0.25, kappa=1, theta=0.25, sigma=0.3, rho=-0.6)),
    ("vol.v0", qp.Heston(v0=0.06, kappa=1, theta=0.08, sigma=0.6, rho=-0.6)),
]:
    start = qp.Equity(
        spot=spot, vol=vol, rates=rates_fit.model, dividend=dividend, rho_spot_rate=0.3
    )
    free = [level, "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]
    fit = qp.calibrate(start, options, vols=vols, free=free)
    print(fit, end="\n\n")

put = qp.European(strike=spot, expiry=7, kind="put")
print(qp.greeks(fit.model, put, ["delta", "gamma", "theta", "vol.v0", "rates.curve"]))
assert qp.loads(qp.dumps(fit.model)) == fit.model
