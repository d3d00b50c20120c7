"""Term structures of credit and equity default swap spreads, with a hazard that steps up."""

import qpricing as qp

model = qp.JDCEV(
    spot=50,
    rates=qp.Curve.from_zero_rates([1, 5, 10], [0.03, 0.04, 0.045]),
    scale=15,  # a volatility of 30% at the spot
    elasticity=-1,
    hazard=qp.Piecewise(times=[2, 10], values=[0.005, 0.02]),
    hazard_slope=0.25,
)
maturities = [0.5, 1, 2, 3, 5, 7, 10]
cds = qp.price(model, qp.CDS(maturity=maturities)).details["par_spread"]
eds = qp.price(model, qp.EDS(trigger=[[15], [25]], maturity=maturities)).details["par_spread"]

print("maturity  survival  CDS (bp)  EDS at 15  EDS at 25")
for i, maturity in enumerate(maturities):
    print(
        f"{maturity:8}  {model.survival(maturity):8.4f}  {1e4 * cds[i]:8.1f}"
        f"  {1e4 * eds[0, i]:9.1f}  {1e4 * eds[1, i]:9.1f}"
    )
