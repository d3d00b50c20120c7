"""A 30-year callable PRDC on dollar-yen, and what a model with fixed rates would miss.

The parameters are made up.
"""

from dataclasses import replace

import numpy as np

import qpricing as qp

years = np.arange(1, 31)
hybrid = qp.FX(
    spot=105,
    vol=qp.BlackScholes(sigma=0.09),
    domestic=qp.HullWhite(curve=0.02, kappa=0.01, sigma=0.007),
    foreign=qp.HullWhite(curve=0.05, kappa=0.05, sigma=0.012),
    rho_spot_domestic=-0.15,
    rho_spot_foreign=-0.15,
    rho_domestic_foreign=0.25,
)
fixed = replace(hybrid, domestic=0.02, foreign=0.05)

# The best that fixed rates can do: a sigma for each year, which gives the hybrid's option prices.
calls = qp.European(strike=hybrid.forward(years), expiry=years)
variances = years * qp.implied_vol(hybrid, calls, qp.price(hybrid, calls).value) ** 2
sigma = qp.Piecewise(times=years, values=np.sqrt(np.diff(variances, prepend=0.0)))
matched = replace(fixed, vol=qp.BlackScholes(sigma=sigma))

plain = qp.PRDC(times=years, foreign_coupon=0.09, domestic_coupon=0.045)
callable_note = replace(plain, exercise=years[:-1])

print(f"{'% of notional':34}{'plain':>8}{'callable':>10}{'the call':>10}{'is called':>11}")
for name, model in [
    ("stochastic rates", hybrid),
    ("fixed rates, the same spot vol", fixed),
    ("fixed rates, the same FX options", matched),
]:
    without, result = qp.price(model, plain).value, qp.price(model, callable_note)
    called = result.details["exercise_probability"].sum()
    print(
        f"{name:34}{100 * without:8.2f}{100 * result.value:10.2f}"
        f"{100 * (without - result.value):10.2f}{called:11.0%}"
    )
