"""The exposure of a dated book to one counterparty, its CVA by trade, and what collateral saves.

It needs the extras ``dates`` and ``plot``. The quotes and the trades are made up.
"""

import qpricing as qp

TODAY = "2026-12-22"
ESTR, EURIBOR = qp.conventions.ESTR, qp.conventions.EURIBOR6M

estr = qp.bootstrap(TODAY, ESTR, swaps={"1Y": 0.0201, "5Y": 0.0228, "15Y": 0.0265})
swaps = {"2Y": 0.023, "5Y": 0.0248, "15Y": 0.0282}
euribor = qp.bootstrap(TODAY, EURIBOR, deposits={"6M": 0.0215}, swaps=swaps, discount=estr)
market = qp.Market(
    today=TODAY,
    model=qp.HullWhite(curve=estr, kappa=0.03, sigma=0.008),
    projection={"EURIBOR6M": euribor},
    fixings={"EURIBOR6M": {"2026-09-17": 0.0208}},
)

euro = {"convention": EURIBOR}
book = qp.Book({
    "old payer": qp.Swap(rate=0.025, start="2025-03-20", maturity="10Y", notional=10e6, **euro),
    "receiver": qp.Swap(
        rate=0.023, start="0D", maturity="5Y", kind="receiver", notional=6e6, convention=ESTR
    ),
    "cap": qp.Cap(strike=0.028, start="6M", maturity="5Y", notional=5e6, **euro),
    "sold Bermudan": qp.BermudanSwaption(
        strike=0.03, exercise=["2Y", "4Y", "6Y"], maturity="10Y", notional=-3e6, **euro
    ),
})  # fmt: skip

times = [f"{months}M" for months in range(6, 121, 6)]
profile = qp.exposure(market, book, times, sampler="sobol", rng=1)
print(profile, end="\n\n")

theirs, ours = qp.Piecewise(times=[3, 10], values=[0.015, 0.025]), 0.008
for name, share in profile.cva_by_trade(theirs).items():
    print(f"{name:28}{share:10,.0f}")
print(f"{'CVA':28}{profile.cva(theirs):10,.0f}\n{'DVA':28}{profile.dva(ours):10,.0f}")

secured = qp.exposure(market, book, times, sampler="sobol", rng=1, threshold=100_000)
print(f"{'CVA, collateral over 100,000':28}{secured.cva(theirs):10,.0f}")
qp.plot.exposure(profile).figure.savefig("exposure.png")
