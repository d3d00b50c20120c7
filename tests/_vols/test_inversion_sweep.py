"""Round trips through implied vols and calibration on random jobs; ``--thorough`` runs more."""

import itertools
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from catalogue import MODELS
from helpers import heston
from sweep import FAMILIES, cases

import qpricing as qp
from qpricing._vols.terms import Terms, VolScale
from qpricing._vols.wings import out_of_the_money
from qpricing.methods import MonteCarlo
from qpricing.models.parameters import assign, find, parameters

QUOTED = (
    qp.European, qp.ForwardStart, qp.ZeroBondOption, qp.CouponBondOption, qp.Swaption, qp.Cap,
    qp.Floor,
)  # fmt: skip


def watched(function, *arguments, **keywords):
    """Return what a function returns, and whether it issued one of the package's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", qp.AccuracyWarning)
        warnings.simplefilter("always", qp.InputWarning)
        return function(*arguments, **keywords), bool(caught)


def vol_verdict(model, contract, kind):
    """Judge one contract's vol by the tightest price of its out-of-the-money side."""
    result, _ = watched(qp.price, model, contract)
    (vol,), warned = watched(qp.implied_vol, model, contract, result, kind=kind)
    if warned:
        return "warned"
    if not np.isfinite(vol):
        return "silently wrong"
    terms = out_of_the_money(Terms(model, contract, VolScale(kind == "normal")))
    method = result.method
    if getattr(method, "approximation", None) != "exact" and getattr(method, "tol", 1) < 1e-7:
        method = replace(method, tol=1e-13)
    best, _ = watched(qp.price, model, terms.product, method)
    level = (
        1 if kind == "black" else 0.05 if contract.is_quoted_on_a_rate else abs(terms.forward[0])
    )
    low, high = (
        terms.intrinsic + terms.time_values_at(np.maximum([vol + 5e-4 * level * side], 0))
        for side in (-1, 1)
    )
    slack = best.error + 4 * terms.rounding
    right = low - slack <= best.value <= high + slack
    return "right" if right else "silently wrong"


def test_implied_vols_of_every_family(thorough):
    jobs = [(family, seed) for seed in range(3 if thorough else 1) for family in FAMILIES]
    verdicts, faults = Counter(), []
    for family, seed in jobs if thorough else jobs[1::4]:
        for case in cases(family, seed):
            model, product = case.model, case.product
            simulated = isinstance(qp.methods_for(model, product)[0], MonteCarlo)
            if simulated or not isinstance(product, QUOTED):
                continue
            for i in range(0, product.size, 1 if thorough else 3):
                contract = product.take([i])
                quote = contract.quote_terms(model)
                positive = min(quote.forward.min(), quote.strike.min()) > 0
                kind = "black" if positive and (i + seed) % 2 else "normal"
                try:
                    verdict = vol_verdict(model, contract, kind)
                except qp.ApproximationError:
                    continue
                verdicts[verdict] += 1
                faults += [(family, seed, contract, kind)] * (verdict == "silently wrong")
    print(f"\nimplied vols: {dict(verdicts)}")
    assert not faults, "\n".join(map(str, faults))
    assert verdicts["right"] > 0.8 * verdicts.total()


def test_andersen_and_lakes_grid(thorough):
    """The grid of "Robust high-precision option pricing by Fourier transforms": 126,000 calls.

    Where the series shows a price, the vol must reprice it. Beyond, the smile must stay free of
    arbitrage, and be Black's if the variance is all but certain.
    """
    levels = [1e-4, 0.0025, 0.04, 0.25, 1]
    rhos = [-0.95, -0.5, -0.1, 0, 0.1, 0.5, 0.95]
    grid = list(
        itertools.product(levels, [0.01, 0.1, 0.5, 2], levels, [1e-4, 0.1, 0.5, 1, 3], rhos)
    )
    strikes = np.array([100.0001, 101, 110, 200, 1000, 10_000])
    expiries = np.array([[0.0025], [0.1], [0.5], [2], [10], [30]])
    calls = qp.European(strike=strikes, expiry=expiries)
    for v0, kappa, theta, sigma, rho in grid if thorough else grid[::37]:
        model = qp.Equity(spot=100, rates=0, vol=heston(v0, kappa, theta, sigma, rho))
        vols = qp.implied_vol(model, calls, qp.price(model, calls))
        best, _ = watched(qp.price, model, calls, qp.methods.COS(tol=1e-12))
        low, high = qp.black.price(
            100, strikes, expiries, np.maximum([vols - 1e-4, vols + 1e-4], 0)
        )
        assert np.all((low - best.error <= best.value) & (best.value <= high + best.error))
        sd = vols * np.sqrt(expiries)
        assert np.all(np.diff(np.log(strikes / 100) / sd - sd / 2) > 0)  # Fukasawa's condition
        assert np.all(np.diff(sd, axis=0) > 0)
        if sigma == 1e-4:
            mean = theta - (v0 - theta) * np.expm1(-kappa * expiries) / (kappa * expiries)
            assert np.all(abs(vols - np.sqrt(mean)) < 5e-4 * (1 + np.log(strikes / 100)) / vols)


HESTON = ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]
SURFACE = qp.European(strike=[80, 90, 100, 110, 125], expiry=[[0.25], [1], [4]])
WINGS = qp.European(strike=[75, 85, 120, 130], expiry=[[0.15], [0.3]])
SWAPTIONS = qp.Swaption(strike=[[[0.015]], [[0.04]]], expiry=[[1], [5]], tenor=[1, 10])
FLOORS = qp.Floor(strike=[[0.012], [0.04]], start=1, maturity=[2, 4, 6], frequency=1)
BONDS = qp.ZeroBondOption(strike=[[0.9], [0.94]], expiry=[1, 2], maturity=5)
SWAPS = qp.CDS(maturity=[1, 3, 10], spread=0.02)
BARRIERS = qp.Barrier(strike=100, barrier=[60, 75], expiry=0.5, knock="down-and-in", kind="put")
FITS = [
    ("BlackScholes", WINGS, "black", ["vol.sigma"]),
    ("BlackScholes", WINGS, "prices", ["vol.sigma"]),
    ("BlackScholes", BARRIERS, "prices", ["vol.sigma"]),
    ("BlackScholes-Vasicek", SURFACE, "black", ["vol.sigma", "rho_spot_rate"]),
    ("BlackScholes-CIR", WINGS, "black", ["vol.sigma"]),
    ("Heston", SURFACE, "black", HESTON),
    ("Heston", SURFACE, "prices", HESTON),
    ("Heston", WINGS, "normal", ["vol.v0", "vol.sigma", "vol.rho"]),
    ("Heston-HullWhite", SURFACE, "black", HESTON),
    ("Heston-CIR", WINGS, "black", ["vol.v0", "vol.sigma"]),
    ("FX", WINGS, "black", ["vol.v0", "vol.theta", "vol.sigma"]),
    ("SchobelZhu-Vasicek", WINGS, "black", ["vol.vol0", "vol.theta", "vol.sigma"]),
    ("CEV", WINGS, "black", ["vol.scale", "vol.elasticity"]),
    ("CEV-Vasicek", WINGS, "black", ["vol.scale"]),
    ("JDCEV", SURFACE, "black", ["hazard", "scale"]),
    ("JDCEV", SWAPS, "spreads", ["hazard", "scale"]),
    ("JDCEV", SWAPS, "prices", ["hazard"]),
    ("HullWhite", SWAPTIONS, "normal", ["kappa", "sigma"]),
    ("HullWhite", SWAPTIONS, "black", ["kappa", "sigma"]),
    ("HullWhite", FLOORS, "black", ["sigma"]),
    ("HullWhite", BONDS, "black", ["sigma"]),
    ("Vasicek", SWAPTIONS, "prices", ["theta", "sigma"]),
    ("Vasicek", FLOORS, "normal", ["kappa", "sigma"]),
    ("CIR", FLOORS, "black", ["kappa", "sigma"]),
    ("GaussianRates", SWAPTIONS, "normal", ["sigma", "correlation"]),
    ("RandomField", FLOORS, "normal", ["kappa", "sigma"]),
    ("UnspannedVol", FLOORS, "normal", ["kappa", "sigma"]),
    ("LiborMarket", FLOORS, "black", ["sigma", "skew"]),
]
STARTS = {"near": (0.7, 1.4), "far": (0.1, 10), "flat": (1e-5, 1e-2)}  # factors on the truth


def scattered(model, free, factors, rng):
    """Scale each positive parameter; any other shrinks towards 0, which keeps a model valid."""
    moves = []
    for p in (p for path in free for p in find(parameters(model), path, "free")):
        positive = p.domain.low >= 0
        factor = np.exp(rng.uniform(*np.log(factors))) if positive else rng.uniform(0.5, 1)
        moves.append((p, min(p.value * factor, p.domain.usual, p.domain.high)))
    return assign(model, moves)


def fit_verdict(name, product, quoted, free, start, seed):
    rng = np.random.default_rng([seed, *name.encode(), *quoted.encode(), *start.encode()])
    model = replace(MODELS[name], variance=None) if name == "LiborMarket" else MODELS[name]
    truth = scattered(model, free, STARTS["near"], rng)
    result, _ = watched(qp.price, truth, product)
    if quoted in ("prices", "spreads"):
        quotes = {quoted: result}
    else:
        vols, _ = watched(qp.implied_vol, truth, product, result, kind=quoted)
        quotes = {"vols": vols, "kind": quoted}
    first, _ = watched(scattered, truth, free, STARTS[start], rng)
    fit, _ = watched(qp.calibrate, first, product, free=free, **quotes)
    if not fit.success:
        return "said failure"
    return "recovered" if fit.rmse < 1e-4 * np.nanmean(abs(fit.quotes)) else "false success"


@pytest.mark.parametrize("start", STARTS)
def test_calibration_round_trips(start, thorough):
    jobs = [(*fit, start, seed) for seed in range(8 if thorough else 1) for fit in FITS]
    jobs = jobs if thorough else jobs[list(STARTS).index(start) :: 3]
    verdicts = [fit_verdict(*job) for job in jobs]
    print(f"\nfits from {start} starts: {dict(Counter(verdicts))}")
    faults = [(*job, v) for job, v in zip(jobs, verdicts, strict=True) if v != "recovered"]
    assert not faults, "\n".join(map(str, faults))
