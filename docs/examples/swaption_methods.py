"""Every method's error and time on the 32 three-factor swaptions of Prazeres's Table 2.1."""

import time

import numpy as np

import qpricing as qp

model = qp.AffineRates(
    level=0.06,
    reversion=[1.0, 0.2, 0.5],
    sigma=[0.01, 0.005, 0.002],
    correlation=[[1, -0.2, -0.1], [-0.2, 1, 0.3], [-0.1, 0.3, 1]],
    state=[0.01, 0.005, -0.02],
)
swaps = {"expiry": [[1], [2], [5], [10]], "tenor": [1, 2, 5, 10, 15, 20, 25, 30], "frequency": 2}
receivers = qp.Swaption(strike=qp.swap_rate(model, **swaps), kind="receiver", **swaps)
converged = qp.price(model, receivers, qp.methods.Quadrature(tol=1e-14)).value

print(f"{'method':<20}{'worst error':>12}{'ms':>9}")
for method in qp.methods_for(model, receivers):
    qp.price(model, qp.Swaption(strike=0.06, expiry=1, tenor=1), method)  # warm up
    start = time.process_time()
    value = qp.price(model, receivers, method).value
    spent = 1e3 * (time.process_time() - start)
    print(f"{type(method).__name__:<20}{np.abs(value - converged).max():>12.0e}{spent:>9.1f}")
