"""Decorrelation under a random field: the normal vols of a cap and a swaption, and the methods."""

import qpricing as qp

cap = qp.Cap(strike=0.03, start=1, maturity=11, frequency=1)
swaption = qp.Swaption(strike=0.03, expiry=1, tenor=10)

print("decay  on         cap  swaption  (normal vols in basis points)")
for on in ("bonds", "forwards"):
    for decay in (0.0, 0.1, 0.5):
        model = qp.RandomField(curve=0.03, kappa=0.1, sigma=0.01, decay=decay, on=on)
        vols = [
            1e4 * qp.implied_vol(model, product, qp.price(model, product), kind="normal")
            for product in (cap, swaption)
        ]
        print(f"{decay:<7}{on:<8}{vols[0]:>6.1f}{vols[1]:>10.1f}")

model = qp.RandomField(curve=0.03, kappa=0.1, sigma=0.01, decay=0.5)
print(qp.validate(model, swaption, rng=1))
