"""Jobs that are large in one way each, and within the documented limits."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import qpricing as qp

MANY = 16_384  # a whole piece of contracts
HESTON = qp.Heston(v0=0.04, kappa=1.2, theta=0.05, sigma=0.5, rho=-0.6)
BLACK = qp.BlackScholes(sigma=0.2)
VARIANCE = qp.Heston(v0=1, kappa=0.8, theta=1, sigma=0.9, rho=-0.3)
MONTHS = np.arange(1, 361) / 12


def bond_vol(t, maturity):
    return np.array([0.01 * np.tanh(maturity - t), 0.004 * np.expm1(t - maturity)])


def bond_vols(t, maturity):
    return 5e-4 * np.expm1(np.multiply.outer(t - maturity, np.linspace(0.5, 2, 500)))


def local_vol(t, x):
    return 0.15 + 0.1 / (1 + x / 100) + 0.001 * t


def gaussian(factors):
    kappa = np.linspace(0.05, 1, factors)
    return qp.GaussianRates(curve=0.03, kappa=kappa, sigma=[0.01 / factors**0.5], correlation=0.1)


def cascade(factors):
    return qp.CascadeRates(curve=0.02, kappa=np.geomspace(2, 0.1, factors), sigma=0.003)


def libors(count):
    times = np.linspace(40 / count, 40, count)
    return qp.LiborMarket(curve=0.03, times=times, sigma=0.2, skew=0.5, correlation=0.9)


def field(count=1, **settings):
    kappa = np.linspace(0.1, 1, count)
    return qp.RandomField(curve=0.03, kappa=kappa, sigma=0.01 / count**0.5, decay=0.2, **settings)


def unspanned(factors):
    kappa = np.linspace(0.2, 1, factors)
    return qp.UnspannedVol(curve=0.03, kappa=kappa, sigma=0.01 / factors**0.5, variance=VARIANCE)


def equity(vol, rates=0.03, rho=None):
    correlation = {} if rho is None else {"rho_spot_rate": rho}
    return qp.Equity(spot=100, vol=vol, rates=rates, **correlation)


def paying(vol, kind):
    dividends = qp.Dividends(times=MONTHS, amounts=np.full(len(MONTHS), 0.2), kind=kind)
    return qp.Equity(spot=100, vol=vol, rates=0.03, dividend=dividends)


def monthly(level):
    return qp.Piecewise(times=MONTHS, values=level * (1 + 0.1 * np.sin(MONTHS)))


def firm(scale):
    return qp.JDCEV(spot=30, rates=0.03, scale=scale, elasticity=-1, hazard=0.02, hazard_slope=0.5)


HULL_WHITE = qp.HullWhite(curve=0.03, kappa=0.05, sigma=0.01)
STEPPED = qp.HullWhite(curve=0.03, kappa=0.05, sigma=monthly(0.01))
CIR = qp.CIR(r0=0.02, kappa=0.4, theta=0.03, sigma=0.08)
HJM = qp.GaussianHJM(curve=0.02, bond_vol=bond_vol)
CEV = qp.CEV(scale=2, elasticity=-0.5)
SCHOBEL_ZHU = qp.SchobelZhu(vol0=0.2, kappa=1, theta=0.22, sigma=0.15, rho=-0.5)

RATES = {
    "HullWhite": HULL_WHITE,
    "HullWhite-stepped": STEPPED,
    "CIR": CIR,
    "Gaussian-8": gaussian(8),
    "Gaussian-500": gaussian(500),
    "Cascade-8": cascade(8),
    "Cascade-200": cascade(200),
    "HJM": HJM,
    "HJM-500": qp.GaussianHJM(curve=0.02, bond_vol=bond_vols),
    "Field": field(),
    "Field-forwards": field(on="forwards", smooth=True),
    "Field-500": field(500),
    "Unspanned": unspanned(1),
    "Unspanned-500": unspanned(500),
}
ASSETS = {
    "Black-HullWhite": equity(BLACK, HULL_WHITE, 0.3),
    "Black-stepped": equity(qp.BlackScholes(sigma=monthly(0.2)), STEPPED, 0.3),
    "Black-stepped-curve": equity(qp.BlackScholes(sigma=monthly(0.2))),
    "Black-Gaussian-3": equity(BLACK, gaussian(3), 0.1),
    "Black-Gaussian-500": equity(BLACK, gaussian(500), 0.01),
    "Black-Cascade-8": equity(BLACK, cascade(8), 0.1),
    "Black-HJM": equity(BLACK, HJM, 0.1),
    "Black-CIR": equity(BLACK, CIR, 0.3),
    "Heston": equity(HESTON),
    "Heston-HullWhite": equity(HESTON, HULL_WHITE, 0.3),
    "Heston-stepped": equity(HESTON, STEPPED, 0.3),
    "Heston-Gaussian-500": equity(HESTON, gaussian(500), 0.01),
    "Heston-CIR": equity(HESTON, CIR, 0.3),
    "Heston-Libor-160": equity(HESTON, libors(160), 0.3),
    "SchobelZhu-HullWhite": equity(SCHOBEL_ZHU, HULL_WHITE, 0.3),
    "CEV": equity(CEV),
    "CEV-HullWhite": equity(CEV, HULL_WHITE, 0.3),
    "LocalVol-HullWhite": equity(qp.LocalVol(function=local_vol), HULL_WHITE, 0.3),
    "Black-spot-360": paying(BLACK, "spot"),
    "CEV-escrowed-360": paying(CEV, "escrowed"),
    "JDCEV": firm(9),
    "JDCEV-stepped": firm(monthly(9)),
}


def coupon_bond_option(flows, **terms):
    amounts = np.full(flows, 0.9 / flows)
    amounts[-1] += 1
    return qp.CouponBondOption(times=np.linspace(3, 33, flows), amounts=amounts, **terms)


def rates_products():
    dates, rates = np.linspace(0.5, 2, MANY), np.linspace(0.01, 0.05, 1024)
    return {
        "flows": qp.Swaption(strike=0.03, expiry=2, tenor=54, frequency=365),
        "flows-1400": coupon_bond_option(1400, strike=1, expiry=2),
        "strikes-by-flows": qp.Swaption(strike=rates, expiry=2, tenor=54, frequency=365),
        "expiries": qp.Swaption(strike=0.03, expiry=dates, tenor=10),
        "caplets": qp.Cap(strike=0.03, start=dates[::16], maturity=dates[::16] + 54, frequency=365),
    }


def asset_products():
    dates, levels = np.linspace(0.5, 30, MANY), np.linspace(50, 99, MANY)
    barrier = partial(qp.Barrier, knock="down-and-out", rebate=1)
    return {
        "expiries": qp.European(strike=100, expiry=dates),
        "strikes": qp.European(strike=2 * levels, expiry=30),
        "windows": qp.ForwardStart(moneyness=1, start=dates / 2, expiry=dates),
        "diversification": qp.Diversification(
            expiry=dates, maturity=35, asset_weight=0.01, bond_weight=-1
        ),
        "barrier-strikes": barrier(strike=2 * levels, barrier=75, expiry=5),
        "barrier-levels": barrier(strike=100, barrier=levels, expiry=5),
        "barrier-expiries": barrier(strike=100, barrier=75, expiry=dates),
        "swap-maturities": qp.EDS(trigger=15, maturity=dates, spread=0.02),
        "swap-triggers": qp.EDS(trigger=levels / 4, maturity=5, spread=0.02),
        "swap-flows": qp.CDS(maturity=24 + dates, spread=0.02, frequency=365),
    }


def finest_settings():
    """Yield single contracts by methods that are set to work as hard as they may."""
    methods = qp.methods
    barrier = qp.Barrier(strike=100, barrier=75, expiry=5, knock="down-and-out")
    swap = qp.EDS(trigger=15, maturity=30, spread=0.02)
    call = qp.European(strike=100, expiry=30)
    swaption = qp.Swaption(strike=0.03, expiry=5, tenor=10)
    pde, cells = methods.PDE(tol=1e-13), methods.StoppingTime(steps=100_000)
    yield "Black-HullWhite", barrier, methods.Fortet(steps=8192, rate_steps=16)
    yield "Black-HullWhite", barrier, cells
    yield "Black-Gaussian-3", barrier, cells
    yield "Black-HullWhite", barrier, pde
    yield "JDCEV", swap, cells
    yield "JDCEV", swap, pde
    yield "JDCEV", swap, methods.Spectral(terms=100_000)
    yield "LocalVol-HullWhite", call, pde
    yield "Heston-HullWhite", call, methods.COS(approximation="exact", tol=1e-13)
    yield "Black-CIR", call, methods.COS(approximation="exact", tol=1e-13)
    yield "Gaussian-8", swaption, methods.Edgeworth(order=16, forward_measures=True)
    yield "Field", swaption, methods.Edgeworth(order=16)
    yield "Unspanned", swaption, methods.Edgeworth(order=8)
    yield "Field", swaption, methods.Quadrature(tol=1e-14)


def moving_defaults():
    """Yield jobs whose default is likely to move to a better method."""
    wings = np.geomspace(20, 3000, MANY)
    products = {
        "wings": qp.European(strike=wings, expiry=30),
        "surface": qp.European(strike=wings[::256], expiry=np.linspace(10, 30, 200)[:, None]),
        "contracts": qp.Digital(strike=np.geomspace(20, 3000, 10**6), expiry=30),
    }
    for model_name in "Heston-HullWhite", "Heston-stepped", "Heston-CIR", "Heston-Libor-160":
        for product_name, product in products.items():
            yield model_name, product_name, product


def name_of(method):
    return repr(method).removesuffix("()").replace(" ", "")


def jobs() -> Iterator[tuple[str, Callable[[], object]]]:
    """Yield a name and a call for every deterministic method of every pair, and some others."""
    for models, products in (RATES, rates_products()), (ASSETS, asset_products()):
        for model_name, model in models.items():
            for product_name, product in products.items():
                for method in qp.methods_for(model, product):
                    if not isinstance(method, qp.methods.MonteCarlo):
                        name = f"{model_name} {product_name} {name_of(method)}"
                        yield name, partial(qp.price, model, product, method)
    for model_name, product_name, product in moving_defaults():
        yield f"{model_name} {product_name} default", partial(qp.price, ASSETS[model_name], product)
    for model_name, product, method in finest_settings():
        model = (RATES | ASSETS)[model_name]
        yield f"{model_name} finest {name_of(method)}", partial(qp.price, model, product, method)
    options = qp.European(strike=100, expiry=np.linspace(1, 30, 2000))
    for model_name, model in ASSETS.items():
        yield f"{model_name} greeks", partial(qp.greeks, model, options)
        yield f"{model_name} simulated", partial(qp.price, model, options, qp.methods.MonteCarlo())
    times = np.linspace(0.01, 30, 10**6)
    for model_name, model in ASSETS.items():
        if model_name.startswith(("Black", "JDCEV")):
            yield f"{model_name} first_passage", partial(qp.first_passage, model, 20, times)
    for side in 5000, 10_000:
        grid = qp.European(strike=np.linspace(50, 150, side), expiry=times[:side, None])
        yield f"Black contracts-{side**2}", partial(qp.price, equity(BLACK), grid)
