"""How stochastic rates move a barrier option, and how far the stopping-time method is off."""

import qpricing as qp
from qpricing.methods import Fortet, StoppingTime

expiries = [1, 5, 10, 20]
puts = qp.Barrier(strike=100, expiry=expiries, barrier=135, knock="up-and-out", kind="put")


def stock(rate_vol):
    rates = qp.HullWhite(curve=0.04, kappa=0.1, sigma=rate_vol)
    return qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=rates, rho_spot_rate=-0.5)


model = stock(0.02)
fixed = qp.price(stock(0.0), puts).value
pde, fortet, stopping = (qp.price(model, puts, m).value for m in (None, Fortet(), StoppingTime()))
hits = qp.first_passage(model, 135, expiries).probability

print("expiry  fixed rates       PDE    Fortet  StoppingTime  its bias  chance of a hit")
for i, expiry in enumerate(expiries):
    print(
        f"{expiry:6}  {fixed[i]:11.5f}  {pde[i]:8.5f}  {fortet[i]:8.5f}  {stopping[i]:12.5f}"
        f"  {stopping[i] / pde[i] - 1:8.2%}  {hits[i]:15.4f}"
    )
