"""Ten-year smiles of the equity hybrids, each by its default method and by Monte Carlo."""

import qpricing as qp

heston = qp.Heston(v0=0.05, kappa=0.8, theta=0.05, sigma=0.4, rho=-0.4)
schobel_zhu = qp.SchobelZhu(vol0=0.22, kappa=0.4, theta=0.16, sigma=0.15, rho=-0.4)
hull_white = qp.HullWhite(curve=0.03, kappa=0.05, sigma=0.01)
g2 = qp.GaussianRates(curve=0.03, kappa=[0.5, 0.05], sigma=[0.005, 0.008], correlation=-0.3)
cascade = qp.CascadeRates(curve=0.03, kappa=[1.1, 0.1], sigma=[0.005, 0.008])
libors = qp.LiborMarket(
    curve=0.03,
    times=range(1, 11),
    sigma=0.25,
    skew=0.5,
    correlation=0.9,
    variance=qp.Heston(v0=1, kappa=1, theta=1, sigma=0.3, rho=0),
)
calls = qp.European(strike=[80, 135, 220], expiry=10)
simulation = qp.methods.MonteCarlo(paths=20_000, steps_per_year=12, rng=1)

print(f"{'model':26}{'vols, %':20}{'gaps, standard errors':24}method")
for vol, rates in [
    (schobel_zhu, hull_white),
    (heston, hull_white),
    (heston, g2),
    (heston, cascade),
    (heston, libors),
]:
    model = qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=0.4)
    fast, simulated = qp.price(model, calls), qp.price(model, calls, simulation)
    name = f"{type(vol).__name__}, {type(rates).__name__}"
    vols = " ".join(f"{x:.2f}" for x in 100 * qp.implied_vol(model, calls, fast.value))
    gaps = " ".join(f"{x:+.1f}" for x in (fast.value - simulated.value) / simulated.error)
    print(f"{name:26}{vols:20}{gaps:24}{fast.method}")
