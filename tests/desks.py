"""The markets and the trades of data/dated_trades.json, and a euro desk to try things on."""

import json

import numpy as np
import pytest
from helpers import DATA

import qpricing as qp

TABLE = json.loads((DATA / "dated_trades.json").read_text(encoding="utf-8"))
ESTR, EURIBOR = qp.conventions.ESTR, qp.conventions.EURIBOR6M


def cases(kind):
    return pytest.mark.parametrize("case", TABLE[kind], ids=lambda case: case["id"])


def curves(name, bump=None, **options):
    """Bootstrap a market's curves, the discounting one first; ``bump`` is (index, quote, size)."""
    market, found = TABLE["markets"][name], {}
    for index, groups in market["curves"].items():
        quotes = {group: dict(groups.get(group, {})) for group in ("deposits", "swaps")}
        if bump and bump[0] == index:
            group, tenor = [(g, t) for g in quotes for t in quotes[g]][bump[1]]
            quotes[group][tenor] += bump[2]
        discount = next(iter(found.values()), None)
        convention = getattr(qp.conventions, index)
        found[index] = qp.bootstrap(
            market["today"], convention, discount=discount, **quotes, **options
        )
    return found


def market(name="eur", model=lambda curve: curve, fixings=None, **options):
    (_, discount), *projection = curves(name, **options).items()
    known = TABLE["markets"][name]["fixings"]
    extra = fixings or {}
    return qp.Market(
        today=TABLE["markets"][name]["today"],
        model=model(discount),
        projection=dict(projection),
        fixings={index: known.get(index, {}) | extra.get(index, {}) for index in known | extra},
    )


def market_of(case):
    def model(curve):
        return qp.HullWhite(curve=curve, **case["hull_white"]) if "hull_white" in case else curve

    return market(case["market"], model, case.get("fixings"))


def product(terms):
    return getattr(qp, terms["type"])(**{k: x for k, x in terms.items() if k != "type"})


def hull_white(curve):
    return qp.HullWhite(curve=curve, kappa=0.03, sigma=0.009)


def hybrid(curve):
    vol = qp.BlackScholes(sigma=0.2)
    return qp.Equity(spot=100, vol=vol, rates=hull_white(curve), rho_spot_rate=0.3)


def swap(**terms):
    usual = {"rate": 0.025, "start": "0D", "maturity": "7Y", "convention": EURIBOR}
    return qp.Swap(**usual | terms)


def swaption(**terms):
    usual = {"strike": 0.03, "expiry": "3Y", "tenor": "6Y", "convention": EURIBOR}
    return qp.Swaption(**usual | terms)


def cap(kind=qp.Cap, **terms):
    usual = {"strike": 0.025, "start": "2029-03-23", "maturity": "6Y", "convention": EURIBOR}
    return kind(**usual | terms)


def assert_close(got, expected, tol):
    assert np.all(abs(np.asarray(got) - expected) <= tol), (got, expected)
