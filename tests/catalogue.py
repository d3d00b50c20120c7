"""One ordinary model of every kind, and one small product of every kind."""

from dataclasses import fields, is_dataclass

import numpy as np
from helpers import heston

import qpricing as qp

CURVE = qp.Curve.from_zero_rates([1, 3, 10], [0.01, 0.02, 0.025], "monotone_cubic")
HESTON = heston(0.04, 1.2, 0.05, 0.5, -0.6)
BLACK = qp.BlackScholes(sigma=0.2)
STEPS = qp.Piecewise(times=[0.7, 2], values=[0.012, 0.008])


def bond_vol(t, maturity):
    return np.array([0.01 * (maturity - t), 0.004 * np.expm1(t - maturity)])


def local_vol(t, x):
    return 0.15 + 0.1 / (1 + x / 100) + 0.01 * t


def average(paths):
    return paths.discount.mean(axis=1)


RATES = {
    "HullWhite": qp.HullWhite(curve=CURVE, kappa=0.05, sigma=STEPS),
    "Vasicek": qp.Vasicek(r0=0.01, kappa=0.2, theta=0.03, sigma=0.01),
    "CIR": qp.CIR(r0=0.02, kappa=0.4, theta=0.03, sigma=0.08),
    "GaussianRates": qp.GaussianRates(
        curve=-0.005, kappa=[0.5, 0.05], sigma=[0.01, 0.008], correlation=[[1, -0.7], [-0.7, 1]]
    ),
    "CascadeRates": qp.CascadeRates(curve=0.02, kappa=[1.1, 0.3], sigma=0.01, correlation=-0.3),
    "AffineRates": qp.AffineRates(
        level=0.02, reversion=[[0.5, 0.1], [0, 0.1]], sigma=[0.01, 0.006], state=[0.001, -0.002]
    ),
    "GaussianHJM": qp.GaussianHJM(curve=0.02, bond_vol=bond_vol),
    "LiborMarket": qp.LiborMarket(
        curve=0.03,
        times=[1, 2, 3, 4, 5, 6],
        sigma=0.25,
        skew=0.5,
        correlation=0.9,
        variance=heston(1, 1, 1, 0.5, 0),
    ),
    "RandomField": qp.RandomField(curve=0.03, kappa=0.2, sigma=0.012, decay=0.3),
    "UnspannedVol": qp.UnspannedVol(
        curve=0.03, kappa=0.2, sigma=0.01, variance=heston(1, 0.8, 1, 0.9, 0.3)
    ),
}


def equity(vol, rates, **correlations):
    return qp.Equity(spot=100, vol=vol, rates=RATES.get(rates, CURVE), **correlations)


def leveraged(base):
    rows = [[1.3, 1.0, 0.9, 1.0], [1.2, 1.0, 0.8, 0.8]]
    return qp.Leveraged(base=base, times=[0.8, 2], levels=[40, 90, 130, 250], leverage=rows)


def dividends(kind):
    return qp.Dividends(times=[0.3, 1.2, 2], amounts=[2, 3, 2.5], kind=kind)


FX = qp.FX(
    spot=100,
    vol=HESTON,
    domestic=RATES["HullWhite"],
    foreign=RATES["Vasicek"],
    rho_spot_domestic=-0.15,
    rho_spot_foreign=-0.15,
    rho_vol_domestic=0.2,
    rho_domestic_foreign=0.25,
)
ASSETS = {
    "BlackScholes": equity(BLACK, None, dividend=0.01),
    "BlackScholes-Vasicek": equity(BLACK, "Vasicek", rho_spot_rate=0.4),
    "BlackScholes-G2": equity(BLACK, "GaussianRates", rho_spot_rate=[0.3, -0.1]),
    "BlackScholes-CIR": equity(BLACK, "CIR", rho_spot_rate=0.4),
    "Heston": equity(HESTON, None),
    "Heston-HullWhite": equity(HESTON, "HullWhite", rho_spot_rate=0.4, rho_vol_rate=0.1),
    "Heston-CIR": equity(HESTON, "CIR", rho_spot_rate=0.4),
    "Heston-Libor": equity(HESTON, "LiborMarket", rho_spot_rate=0.4),
    "SchobelZhu-Vasicek": equity(
        qp.SchobelZhu(vol0=0.2, kappa=1, theta=0.22, sigma=0.15, rho=-0.5),
        "Vasicek",
        rho_spot_rate=0.3,
    ),
    "CEV": equity(qp.CEV(scale=2, elasticity=-0.5), None),
    "CEV-Vasicek": equity(qp.CEV(scale=2, elasticity=-0.5), "Vasicek", rho_spot_rate=0.3),
    "LocalVol-Vasicek": equity(qp.LocalVol(function=local_vol), "Vasicek", rho_spot_rate=0.3),
    "Leveraged": equity(leveraged(BLACK), None),
    "Leveraged-Heston-Vasicek": equity(leveraged(HESTON), "Vasicek", rho_spot_rate=0.3),
    "BlackScholes-spot": equity(BLACK, None, dividend=dividends("spot")),
    "BlackScholes-escrowed": equity(BLACK, None, dividend=dividends("escrowed")),
    "FX": FX,
    "ForeignEquity": qp.ForeignEquity(
        equity=equity(BLACK, "Vasicek"), fx=FX, rho_equity_fx=0.3, quanto=True
    ),
    "AssetPair": qp.AssetPair(
        first=equity(HESTON, "Vasicek"), second=equity(BLACK, "Vasicek"), rho=0.3
    ),
    "JDCEV": qp.JDCEV(spot=100, rates=0.03, scale=25, elasticity=-1, hazard=0.02, hazard_slope=0.5),
}
MODELS = {"Curve": CURVE, **RATES, **ASSETS}

PRODUCTS = {
    type(product).__name__: product
    for product in [
        qp.European(strike=[90, 110], expiry=1.5, kind=["put", "call"]),
        qp.Digital(strike=[90, 110], expiry=1.5),
        qp.ForwardStart(moneyness=[0.9, 1.1], start=0.5, expiry=1.5),
        qp.Barrier(strike=[90, 110], expiry=1.5, barrier=75, knock="down-and-out", rebate=1),
        qp.MertonBond(face=[60, 90], maturity=1.5),
        qp.Cliquet(expiry=1.5, periods=3, local_floor=-0.1, local_cap=[0.1, 0.2]),
        qp.Diversification(expiry=1.5, maturity=4, asset_weight=0.01, bond_weight=[-1, -0.5]),
        qp.BestOfStrategy(expiry=1.5, tenor=3, weight=[0.3, 1.5], second="up"),
        qp.CmsEquityMinimum(expiry=1.5, tenor=3, participation=[0.02, 0.05]),
        qp.PathPayoff(times=[0.5, 1.5], payoff=average),
        qp.ZeroBondOption(strike=[0.94, 0.98], expiry=2, maturity=4),
        qp.CouponBondOption(strike=[0.98, 1.03], expiry=2, times=[3, 4], amounts=[0.03, 1.03]),
        qp.Swaption(strike=[0.01, 0.03], expiry=2, tenor=3),
        qp.Cap(strike=[0.01, 0.03], start=1, maturity=4, frequency=1),
        qp.Floor(strike=[0.01, 0.03], start=0, maturity=4, frequency=1),
        qp.American(strike=[90, 110], expiry=1.5),
        qp.Bermudan(strike=[90, 110], exercise=[0.5, 1, 1.5], kind=["call", "put"]),
        qp.Asian(strike=[90, 110], times=[0.5, 1, 1.5]),
        qp.Autocallable(
            times=[0.5, 1, 1.5], trigger=[1, 1.1], coupon=0.04, coupon_barrier=0.8, protection=0.7
        ),
        qp.PRDC(times=[0.5, 1, 1.5], foreign_coupon=[0.1, 0.14], domestic_coupon=0.09, cap=0.07),
        qp.BermudanSwaption(strike=[0.01, 0.03], exercise=[1, 2, 3], maturity=4),
        qp.CallableBond(coupon=[0.01, 0.03], maturity=4, exercise=[1, 2.5], kind=["put", "call"]),
        qp.FXForward(strike=[90, 110], maturity=1.5),
        qp.CrossCurrencySwap(strike=100, start=0.5, maturity=2.5, foreign_rate=[0.01, 0.03]),
        qp.CDS(maturity=[1.6, 3.1], spread=0.02),
        qp.EDS(trigger=50, maturity=[1.6, 3.1], spread=0.02),
    ]
}

# These lie above the engines, which get them as something else.
_CONVENTION = qp.Convention(name="OWN", calendar=qp.Calendar(holidays=["2027-12-24"]), spot_lag=1)
_QUOTED = qp.bootstrap("2026-12-22", _CONVENTION, swaps={"1Y": 0.02, "5Y": 0.025}, discount=0.01)
_SWAP = qp.Swap(rate=[0.01, 0.03], start=0.5, maturity=3.2)
DATED = {
    "Swap": _SWAP,
    "Market": qp.Market(
        today="2026-12-22",
        model=_QUOTED,
        projection={"OWN": _QUOTED},
        fixings={"OWN": {"2026-12-21": 0.02}},
    ),
    "Book": qp.Book({
        "dated": qp.Swaption(strike=0.02, expiry="1Y", tenor=["2Y", "18M"], convention=_CONVENTION),
        "in years": _SWAP,
    }),
}  # fmt: skip


def pairs():
    """Yield the names of every model and product that some method prices."""
    for model_name, model in MODELS.items():
        for product_name, product in PRODUCTS.items():
            if qp.methods_for(model, product):
                yield model_name, product_name


def every_spec():
    """Return an object of every public class, by the name of the class."""
    found, waiting = {}, [*MODELS.values(), *PRODUCTS.values(), *DATED.values()]
    waiting += [getattr(qp.methods, name)() for name in qp.methods.__all__]
    while waiting:
        spec = waiting.pop()
        if is_dataclass(spec):
            found[type(spec).__name__] = spec
            waiting += [getattr(spec, f.name) for f in fields(spec)]
    return found
