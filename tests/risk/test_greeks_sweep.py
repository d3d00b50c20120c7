"""Greeks of random jobs against independent references; ``--thorough`` runs many more.

Errors are sized against a Greek's largest value over the job's strikes, which span the money.
"""

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import mpmath as mp
import numpy as np
import references
from helpers import heston
from sweep import Draw

import qpricing as qp
from qpricing.methods import PDE, Fortet, MonteCarlo, StoppingTime

DEVIATIONS = np.array([-2.5, -1.0, 0.1, 1.0, 2.5])
SIGNS = np.array([-1, -1, 1, 1, 1])
KINDS = np.where(SIGNS > 0, "call", "put")


class Job(NamedTuple):
    """``exact`` maps each name to its derivatives; without it the default method's serve."""

    model: object
    product: object
    names: list
    exact: dict | None = None


def differentiated(function, point, names, terms):
    """Differentiate in 40 digits, for each contract; ``names`` maps Greeks to arguments."""

    def derivative(name, argument, contract):
        at = {key: mp.mpf(float(x)) for key, x in (point | contract).items()}
        slope = mp.diff(
            lambda x: function(**at | {argument: x}), at[argument], 1 + (name == "gamma")
        )
        return float(-slope if name == "theta" else slope)

    rows = zip(*np.broadcast_arrays(*terms.values()), strict=True)
    contracts = [dict(zip(terms, row, strict=True)) for row in rows]
    with mp.workdps(40):
        return {n: np.array([derivative(n, a, c) for c in contracts]) for n, a in names.items()}


def lognormal_jobs(draw):
    sigma, carry = draw.spread(0.01, 0.6), draw.rng.uniform(0, 0.05)
    expiry = draw.spread(1 / 365, 10) * draw.pick(1, np.array([1, 0.1, 1, 0.01, 1]))
    model = qp.FX(
        spot=draw.spot, vol=qp.BlackScholes(sigma=sigma), domestic=draw.rate, foreign=carry
    )
    point = {"spot": draw.spot, "sigma": sigma, "rate": draw.rate, "carry": carry}
    names = {"delta": "spot", "gamma": "spot", "theta": "expiry", "vol.sigma": "sigma"}
    names["domestic"] = "rate"
    sd = sigma * np.sqrt(expiry)
    strike = model.forward(expiry) * np.exp(sd * DEVIATIONS)
    terms = {"expiry": expiry, "strike": strike, "sign": SIGNS}
    options = {"strike": strike, "expiry": expiry, "kind": KINDS}
    for kind in qp.European, qp.Digital:
        function = partial(references.black, digital=kind is qp.Digital)
        yield Job(model, kind(**options), [*names], differentiated(function, point, names, terms))
    side = draw.pick(-1, 1)
    barrier = draw.spot * np.exp(side * sd * draw.rng.permutation([1e-6, 0.01, 0.15, 0.6, 2]))
    product = qp.Barrier(
        barrier=barrier, knock="up-and-out" if side > 0 else "down-and-out", **options
    )
    terms |= {"barrier": barrier, "side": side}
    yield Job(model, product, [*names], differentiated(references.knock_out, point, names, terms))


def vasicek_job(draw):
    point = {"r0": draw.rate, "kappa": draw.spread(0.02, 1), "theta": 0.04, "sigma": draw.rate_vol}
    model, expiry, tenor = qp.Vasicek(**point), draw.spread(1 / 365, 10), draw.spread(0.5, 20)
    sd = draw.rate_vol * min(tenor, 1 / point["kappa"]) * np.sqrt(min(expiry, 0.5 / point["kappa"]))
    strike = model.discount(expiry + tenor) / model.discount(expiry) * np.exp(0.7 * sd * DEVIATIONS)
    names = {"delta": "r0", "gamma": "r0", "theta": "expiry", "model.theta": "theta"}
    names |= {"kappa": "kappa", "sigma": "sigma"}
    terms = {"expiry": expiry, "tenor": tenor, "strike": strike, "sign": SIGNS}
    product = qp.ZeroBondOption(strike=strike, expiry=expiry, maturity=expiry + tenor, kind=KINDS)
    exact = differentiated(references.vasicek_option, point, names, terms)
    return Job(model, product, [*names], exact)


def other_jobs(draw):
    """Models whose deterministic Greeks share nothing with their simulation."""
    expiry, level = draw.spread(1 / 52, 2), draw.vol**2
    sigma = min(draw.spread(0.5, 4) * draw.vol, 1.0)
    vol = heston(
        level, draw.spread(0.5, 3), level * draw.spread(0.7, 1.5), sigma, -draw.rng.random()
    )
    model = qp.Equity(spot=draw.spot, vol=vol, rates=draw.curve())
    strike = model.forward(expiry) * np.exp(0.7 * draw.vol * np.sqrt(expiry) * DEVIATIONS)
    options = {"strike": strike, "expiry": expiry, "kind": KINDS}
    usual = ["delta", "gamma", "theta"]
    kind = draw.pick(qp.European, qp.Digital)
    yield Job(model, kind(**options), [*usual, "vol.v0", "vol.sigma", "vol.rho"])
    local = replace(model, vol=draw.volatility("CEV"))
    yield Job(local, qp.European(**options), [*usual, "vol.scale", "vol.elasticity"])
    rates = qp.HullWhite(curve=draw.curve(), kappa=draw.kappa(), sigma=draw.rate_vol)
    strike = draw.rate + draw.rate_vol * np.sqrt(expiry) * DEVIATIONS
    start = draw.pick(0.0, expiry)
    cap = qp.Cap(strike=strike, start=start, maturity=start + 2, frequency=2)
    swaption = qp.Swaption(strike=strike, expiry=expiry, tenor=5)
    yield Job(rates, draw.pick(cap, swaption), [*usual, "sigma"])


def exact_jobs(seed):
    draw = Draw([seed, 1])
    return [*lognormal_jobs(draw), vasicek_job(draw)]


def audit(job, method=None):
    """Return rows of each Greek's gap and of its error, both over the size of such Greeks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.AccuracyWarning)
        found = qp.greeks(job.model, job.product, job.names, method)
        exact = job.exact or qp.greeks(job.model, job.product, job.names)
    rows = {}
    for name in job.names:
        size = abs(exact[name]).max()
        if size > 1e-6:  # else every contract is worthless
            gap = abs(found[name] - exact[name]) - (0 if job.exact else exact.errors[name])
            rows[name] = np.array([gap, found.errors[name]]) / size
    return rows


def test_greeks_by_formula(thorough):
    jobs = [job for seed in range(100 if thorough else 5) for job in exact_jobs(seed)]
    gaps, errors = np.hstack([row for job in jobs for row in audit(job).values()])
    covered = np.mean(gaps <= errors + 1e-15)
    print(
        f"\nerrors cover {covered:.2%} of {len(gaps):,} Greeks by formula; worst {gaps.max():.0e}"
    )
    print(
        "half and 99% of them are below {:.0e} and {:.0e}".format(*np.quantile(errors, [0.5, 0.99]))
    )
    assert covered >= 0.99
    # The long form meets rounding, in a gamma near 0 beside a barrier an hour from expiry.
    assert gaps.max() < (1e-3 if thorough else 1e-5)
    assert np.quantile(errors, 0.95) < 1e-5


def test_greeks_on_grids(thorough):
    """Barrier methods for random rates, where the rates are so calm that Black's formulas hold."""
    rows = []
    for seed in range(40 if thorough else 2):
        draw = Draw([seed, 4])
        sigma, expiry, side = draw.spread(0.1, 0.5), draw.spread(0.1, 5), draw.pick(-1, 1)
        distances = side * sigma * np.sqrt(expiry) * np.array([1e-4, 0.01, 0.1, 0.5, 1.2])
        product = qp.Barrier(
            strike=100, barrier=100 * np.exp(distances), expiry=expiry,
            knock=f"{'up' if side > 0 else 'down'}-and-out", kind="put" if side > 0 else "call",
        )  # fmt: skip
        names = ["delta", "gamma", "theta", "vol.sigma"]
        flat = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=sigma), rates=draw.rate)
        exact = dict(qp.greeks(flat, product, names))
        calm = qp.HullWhite(curve=draw.rate, kappa=0.1, sigma=1e-9)
        job = Job(replace(flat, rates=calm, rho_spot_rate=0.3), product, names, exact)
        for method in PDE(), Fortet(), StoppingTime():
            rows += audit(job, method).values()
    gaps, errors = np.hstack(rows)
    covered = np.mean(gaps <= errors)
    print(f"\nerrors cover {covered:.1%} of {len(gaps):,} Greeks on grids; worst {gaps.max():.0e}")
    print(f"half of them are below {np.median(errors):.0e}")
    assert covered >= 0.99
    assert np.median(errors) < 1e-3


def test_greeks_by_simulation(thorough):
    rows = []
    for seed in range(16 if thorough else 1):
        method = MonteCarlo(paths=100_000 if thorough else 32_000, rng=seed)
        for job in [*exact_jobs(seed), *other_jobs(Draw([seed, 2]))]:
            rows += audit(job, method).values()
    gaps, errors = np.hstack(rows)
    scores = gaps / (errors + 1e-12)
    covered = np.mean(scores < 1.96)
    print(f"\n95% intervals cover {covered:.1%} of {len(gaps):,} simulated Greeks")
    print(f"the worst gap is {scores.max():.1f} errors")
    print(
        "half and 90% of errors are below {:.2%} and {:.1%}".format(
            *np.quantile(errors, [0.5, 0.9])
        )
    )
    assert covered > 0.93
    assert scores.max() < 5
    assert np.median(errors) < 0.01
