"""Draw docs/smile.png, the README's picture: the ten-year smile of Grzelak's Table 2.1."""

from pathlib import Path

import numpy as np

import qpricing as qp

model = qp.Equity(
    spot=100,
    vol=qp.Heston(v0=0.05, kappa=0.3, theta=0.05, sigma=0.6, rho=-0.3),
    rates=qp.Vasicek(r0=0.02, kappa=0.01, theta=0.02, sigma=0.01),
    rho_spot_rate=0.6,
)
calls = qp.European(strike=np.linspace(60, 220, 21), expiry=10)
simulation = qp.methods.MonteCarlo(paths=2_000_000, rng=1)
ax = qp.plot.smile(model, calls, [None, qp.methods.COS(approximation="h1"), simulation])
ax.set_title("Heston-Hull-White at ten years: the default, H1 and the full model")
ax.figure.set_size_inches(7, 3.4)
ax.figure.savefig(Path(__file__).parents[1] / "docs" / "smile.png", dpi=100)
