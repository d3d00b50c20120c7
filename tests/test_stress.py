"""Every method on extreme random jobs; ``--thorough`` runs many more of them."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from sweep import FAMILIES, cases

import qpricing as qp
from qpricing.methods import MonteCarlo


class Audit(NamedTuple):
    """What is wrong; whether each error covered the true one; each simulation's gap in errors."""

    faults: list
    covered: list
    scores: list


def attempt(case, method):
    """Return the Result, or None if an approximation refuses, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", qp.AccuracyWarning)
        try:
            return qp.price(case.model, case.product, method), bool(caught)
        except qp.ApproximationError:
            return None, True


def broken_laws(case, result, warned):
    value, error = result.value, result.error
    if not (np.isfinite(value).all() and np.isfinite(error).all() and (error >= 0).all()):
        yield "not finite"
        return
    rounding = 1e-12 * (case.unit + abs(value))
    if np.any(value < case.low - rounding) or np.any(value > case.high + rounding):
        yield "out of bounds"
    slack = (5 if isinstance(result.method, MonteCarlo) else 1) * error + rounding
    if case.parity is not None and np.any(abs(value[0] - value[1] - case.parity) > slack.sum(0)):
        yield "parity"
    steps = np.diff(value) * np.array(case.trend)[:, None]
    if not warned and np.any(steps < -slack[:, 1:] - slack[:, :-1]):
        yield "not monotone"


def reference(case, results):
    """The most exact result that leaves the model as it is, after tightening each tolerance."""
    found = []
    for result in results:
        if not (result.approximate or isinstance(result.method, MonteCarlo)):
            found.append(result)
            if hasattr(result.method, "tol") and not isinstance(result.method, qp.methods.FRFT):
                factor = 0.1 if isinstance(result.method, qp.methods.PDE) else 0.01
                tighter = replace(result.method, tol=factor * result.method.tol)
                found.append(attempt(case, tighter)[0] or result)
    return min(found, key=lambda result: result.error.max(), default=None)


def audit(case, seed, paths):
    faults, covered, scores, results = [], [], [], []
    for method in qp.methods_for(case.model, case.product):
        if isinstance(method, MonteCarlo):
            method = MonteCarlo(paths=paths, rng=seed)
        result, warned = attempt(case, method)
        if result is not None:
            results.append((result, warned))
            faults += [(method, fault) for fault in broken_laws(case, result, warned)]
    if results[0][0].method != qp.methods_for(case.model, case.product)[0] and len(results) < 1:
        faults.append((None, "no price"))
    best = reference(case, [result for result, _ in results])
    for result, warned in results if best else ():
        if result.approximate or result is best:
            continue
        gap = np.maximum(abs(result.value - best.value) - best.error, 0)
        if isinstance(result.method, MonteCarlo):
            scores.append(gap[:, 2:5] / (result.error[:, 2:5] + 1e-12 * case.unit))
            continue
        covered.append((result.method, gap <= result.error))
        allowed = np.maximum(getattr(result.method, "tol", 0) * case.unit, 0)
        if not warned and hasattr(result.method, "tol") and np.any(gap > allowed):
            faults.append((result.method, f"missed tol silently, by {gap.max() / case.unit:.1e}"))
    return Audit(faults, covered, scores)
