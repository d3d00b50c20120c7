"""Grzelak's Tables 2.1 and 2.3: Heston-Hull-White by H1, by the default and by simulation."""

from itertools import groupby

import numpy as np

import qpricing as qp
from tests.helpers import column, heston, table


def cases():
    """Yield (table, model, calls, rows) for each smile."""
    everything = table("heston_hull_white.csv")
    for (name, expiry, rho), group in groupby(
        everything, lambda row: (row["table"], row["maturity"], row["rho_xr"])
    ):
        if name == 2.1:
            model = qp.Equity(
                spot=100,
                vol=heston(0.05, 0.3, 0.05, 0.6, -0.3),
                rates=qp.Vasicek(r0=0.02, kappa=0.01, theta=0.02, sigma=0.01),
                rho_spot_rate=rho,
            )
        else:
            model = qp.Equity(
                spot=100 * np.exp(-0.03 * expiry),  # so that the forward is 100
                vol=heston(0.0625, 0.25, 0.0625, 0.625, -0.4),
                rates=qp.HullWhite(curve=0.05, kappa=0.05, sigma=0.01),
                dividend=0.02,
                rho_spot_rate=rho,
                rho_vol_rate=0.15,
            )
        smile = list(group)
        yield name, model, qp.European(strike=column(smile, "strike"), expiry=expiry), smile


def worst_gap(name, method, reference):
    return 1e4 * max(
        abs(
            qp.implied_vol(model, calls, qp.price(model, calls, method)) - column(smile, reference)
        ).max()
        for number, model, calls, smile in cases()
        if number == name
    )


def rows():
    h1 = qp.methods.COS(approximation="h1")
    yield "Grzelak 2.1", "h1 against the printed vols", worst_gap(2.1, h1, "iv_h1"), 1, "vol bp"
    for name in 2.1, 2.3:
        gap = worst_gap(name, None, "iv_full_scale")
        yield f"Grzelak {name}", "the default against the full model", gap, 3, "vol bp"
