"""Contracts that may end early, and Asians, on extreme random models; ``--thorough`` runs more."""

from dataclasses import replace

import numpy as np
from sweep import FAMILIES, RATES, Case, Draw
from test_stress import by_every_method, reference

import qpricing as qp
from qpricing._core.errors import held
from qpricing.methods import MonteCarlo


def schedule(draw):
    """Some times may be a day apart, or decades."""
    shares = [*draw.rng.random(draw.pick(1, 3, 8)), 1.0]
    return draw.expiry * np.unique(np.round(np.clip(shares, 0.01, 1), 2))


def asset_cases(draw, model):
    spot, times, kind = model.spot, schedule(draw), draw.pick("put", "put", "call")
    sd = min(draw.vol * np.sqrt(draw.expiry), 1.5)
    strikes = spot * np.exp(sd * np.array([-0.8, draw.edge(0.5, 3.0)]))
    ceiling = np.inf if kind == "call" else strikes * max(1, 1.5 * model.discount(draw.expiry))
    now = np.maximum((spot - strikes) * (1 if kind == "call" else -1), 0)
    yield Case(model, qp.American(strike=strikes, expiry=draw.expiry, kind=kind), spot, now)
    yield Case(model, qp.Bermudan(strike=strikes, exercise=times, kind=kind), spot, 0, 10 * ceiling)
    average = draw.pick("arithmetic", "geometric")
    yield Case(model, qp.Asian(strike=strikes, times=times, kind=kind, average=average), spot, 0)

    levels = {name: np.exp(-sd * draw.rng.random()) for name in ("coupon_barrier", "protection")}
    memory = draw.pick(False, True)
    note = qp.Autocallable(times=times, trigger=[0.9, 1.1], coupon=0.04, memory=memory, **levels)
    yield Case(model, note, 1, 0)

    note = qp.PRDC(
        times=times, foreign_coupon=[0.1, 0.14], domestic_coupon=0.09, cap=draw.pick(None, 0.07)
    )
    terms = draw.pick({}, {"exercise": times[::2]}, {"exercise": times, "target": 0.1})
    yield Case(model, replace(note, **terms), 1, 0)


def rates_cases(draw, model):
    times, frequency = schedule(draw), draw.pick(1, 2)
    terms = {
        "exercise": times,
        "maturity": draw.expiry + draw.pick(0.3, 5, 20) if frequency == 1 else draw.expiry + 1,
        "frequency": frequency,
        "notice": draw.pick(0, 0, 30),
    }
    rates = draw.rate + draw.rate_vol * np.sqrt(min(draw.expiry, 10)) * np.array([-0.5, 2])
    kind = draw.pick("payer", "receiver")
    yield Case(model, qp.BermudanSwaption(strike=rates, kind=kind, **terms), 1, 0)
    yield Case(
        model, qp.CallableBond(coupon=abs(rates), kind=draw.pick("call", "put"), **terms), 1, 0
    )


def cases(family, seed):
    draw = Draw([seed, 14, *family.encode()])
    model = draw.model(family)
    with held():
        return list(rates_cases(draw, model) if family in RATES else asset_cases(draw, model))


def broken_laws(case, result):
    if not (np.isfinite([result.value, result.error]).all() and (result.error >= 0).all()):
        yield "not finite"
    rounding = 1e-12 * case.unit
    if np.any(result.value < case.low - rounding) or np.any(result.value > case.high + rounding):
        yield "out of bounds"
    chances = result.details.get("exercise_probability", np.zeros(1))
    if not (np.all(chances >= 0) and np.all(chances.sum(axis=-1) <= 1.01)):
        yield "no probabilities"


def audit(case, seed, paths):
    """Return the faults; whether errors covered the true ones; and whether the bounds did."""
    faults, covered, bracketed, results = [], [], [], []
    for method, result, warned in by_every_method(case, seed, paths):
        results.append((result, warned))
        faults += [(method, fault) for fault in broken_laws(case, result)]

    best = reference(case, [result for result, _ in results])
    for result, warned in results if best else ():
        slack = best.error + 1e-12 * case.unit
        if result.approximate or result is best:
            continue
        if not isinstance(result.method, MonteCarlo):
            covered += list(abs(result.value - best.value) <= result.error + slack)
        elif not warned:
            low = result.details.get("lower", result.value - 3 * result.error)
            high = result.details.get("upper", result.value + 3 * result.error)
            bracketed += list((low - slack <= best.value) & (best.value <= high + slack))
    return faults, covered, bracketed


def test_sweep(thorough):
    jobs = [(family, seed) for seed in range(3 if thorough else 1) for family in FAMILIES]
    faults, covered, bracketed = [], [], []
    for number, (family, seed) in enumerate(jobs if thorough else jobs[1::10]):
        for case in cases(family, seed):
            found = audit(case, number, 4000 if thorough else 1000)
            faults += [(family, seed, type(case.product).__name__, *f) for f in found[0]]
            covered += found[1]
            bracketed += found[2]
    print(f"\nerror covers {np.mean(covered):.1%} of {len(covered):,} prices")
    print(f"the bounds hold for {np.mean(bracketed):.1%} of {len(bracketed):,} simulated prices")
    assert not faults, "\n".join(map(str, faults))
    assert np.mean(covered) >= 0.97
    assert np.mean(bracketed) >= 0.97
