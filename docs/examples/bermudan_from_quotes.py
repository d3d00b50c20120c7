"""From quotes to a Bermudan swaption: two curves, a piecewise sigma, the price and its risk.

It needs the extras ``dates`` and ``plot``. The quotes are made up.
"""

import numpy as np

import qpricing as qp

TODAY = "2026-12-22"
ESTR, EURIBOR = qp.conventions.ESTR, qp.conventions.EURIBOR6M
STRIKE, MATURITY, NOTIONAL, BASIS_POINT = 0.028, 10, 10e6, 1e-4

estr = qp.bootstrap(TODAY, ESTR, swaps={"1Y": 0.0201, "5Y": 0.0228, "12Y": 0.026})
swaps = {"2Y": 0.023, "5Y": 0.0248, "12Y": 0.0278}
euribor = qp.bootstrap(TODAY, EURIBOR, deposits={"6M": 0.0215}, swaps=swaps, discount=estr)

# The swaptions that the Bermudan may become, and their normal vols.
years = np.arange(1, MATURITY)
expiries = [f"{year}Y" for year in years]
coterminals = qp.Swaption(
    strike=STRIKE, expiry=expiries, tenor=MATURITY - years, convention=EURIBOR
)
vols = BASIS_POINT * np.array([74, 76, 77, 77, 76, 75, 74, 73, 72])

# One sigma for each expiry; the mean reversion is the desk's choice.
sigma = qp.Piecewise(times=years, values=np.full(len(years), 0.01))
guess = qp.Market(
    today=TODAY,
    model=qp.HullWhite(curve=estr, kappa=0.03, sigma=sigma),
    projection={"EURIBOR6M": euribor},
)
market = qp.calibrate(guess, coterminals, vols=vols, kind="normal", free="sigma").model

bermudan = qp.BermudanSwaption(
    strike=STRIKE, exercise=expiries, maturity=MATURITY, convention=EURIBOR, notional=NOTIONAL
)
result = qp.price(market, bermudan)
europeans = NOTIONAL * qp.price(market, coterminals).value
print(f"Bermudan {result.value:,.0f}; its best European {europeans.max():,.0f}\n")

print("expiry  sigma, bp   European  exercised  above")
columns = market.model.sigma.values, europeans, result.details["exercise_probability"]
for expiry, own_sigma, european, chance, rate in zip(
    expiries, *columns, result.details["boundary"], strict=True
):
    print(f"{expiry:>6}{own_sigma / BASIS_POINT:11.1f}{european:11,.0f}{chance:11.1%}{rate:7.2%}")

risk = qp.greeks(market, bermudan, "quotes.EURIBOR6M")
print("\nChange in value for a rise of 1 bp in each Euribor quote")
for tenor, slope in zip(risk.tenors["quotes.EURIBOR6M"], risk["quotes.EURIBOR6M"], strict=True):
    print(f"{tenor:>6}{BASIS_POINT * slope:11,.0f}")
qp.plot.exercise_boundary(result).figure.savefig("bermudan_boundary.png")
