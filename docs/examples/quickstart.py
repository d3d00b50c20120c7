"""The ten-year Heston-Hull-White smile of Grzelak's Table 2.1, beside Monte Carlo."""

import qpricing as qp

model = qp.Equity(
    spot=100,
    vol=qp.Heston(v0=0.05, kappa=0.3, theta=0.05, sigma=0.6, rho=-0.3),
    rates=qp.Vasicek(r0=0.02, kappa=0.01, theta=0.02, sigma=0.01),
    rho_spot_rate=0.6,
)
calls = qp.European(strike=[40, 80, 100, 120, 180], expiry=10)

default = qp.price(model, calls)
h1 = qp.price(model, calls, qp.methods.COS(approximation="h1"))
simulated = qp.price(model, calls, qp.methods.MonteCarlo(paths=200_000, rng=1), workers=-1)
vols = [100 * qp.implied_vol(model, calls, result) for result in (default, h1, simulated)]

print(f"Ten-year calls by {default.method}\n")
print("strike    price  error   bias   Monte Carlo      gap |   vol %  by H1  by Monte Carlo")
for i, strike in enumerate(calls.strike):
    gap = (default.value[i] - simulated.value[i]) / simulated.error[i]
    print(
        f"{strike:6.0f} {default.value[i]:8.4f} {default.error[i]:6.0e} {default.bias[i]:6.4f}"
        f" {simulated.value[i]:7.3f} ({simulated.error[i]:.3f}) {gap:+4.1f} se |"
        f" {vols[0][i]:7.2f} {vols[1][i]:6.2f} {vols[2][i]:15.2f}"
    )
print()
qp.show_config()
