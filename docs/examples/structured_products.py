"""How the correlation of a stock with rates moves Grzelak's structured products."""

import qpricing as qp

vol = qp.SchobelZhu(vol0=0.2, kappa=0.5, theta=0.2, sigma=0.1, rho=-0.4)
rates = qp.HullWhite(curve=0.04, kappa=0.06, sigma=0.015)
commodity = qp.Equity(spot=70, vol=qp.BlackScholes(sigma=0.35), rates=rates)
simulation = qp.methods.MonteCarlo(paths=20_000, steps_per_year=12, rng=1)
products = [
    qp.ForwardStart(moneyness=1, start=4, expiry=5),
    qp.Cliquet(expiry=3, periods=36, local_floor=-0.01, local_cap=0.01),
    qp.Diversification(expiry=9, maturity=10, asset_weight=2, bond_weight=-1, relative=True),
    qp.CmsEquityMinimum(expiry=5, tenor=5, participation=0.05),
    qp.BestOfStrategy(expiry=3, tenor=9, weight=2),
]
correlations = (-0.7, 0.0, 0.7)

print(f"{'rho_spot_rate':18}" + "".join(f"{rho:10.1f}" for rho in correlations))
for product in products:
    values = []
    for rho in correlations:
        model = qp.Equity(spot=1, vol=vol, rates=rates, rho_spot_rate=rho)
        if isinstance(product, qp.BestOfStrategy):
            model = qp.AssetPair(first=model, second=commodity, rho=-0.2)
        default = qp.methods_for(model, product)[0]
        method = simulation if isinstance(default, qp.methods.MonteCarlo) else default
        values.append(qp.price(model, product, method).value)
    print(f"{type(product).__name__:18}" + "".join(f"{value:10.4f}" for value in values))
