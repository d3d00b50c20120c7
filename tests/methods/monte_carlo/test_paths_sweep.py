"""Path products by simulation at the default steps; ``--thorough`` runs many more jobs."""

from functools import partial

import numpy as np
import references
from helpers import heston
from sweep import Draw

import qpricing as qp
from qpricing.methods import MonteCarlo


def capped_returns(floor, cap, paths):
    returns = paths.spot[:, 1:] / paths.spot[:, :-1] - 1
    return returns.clip(floor, cap).sum(axis=1)


def put(strike, paths):
    return np.maximum(strike - paths.spot[:, -1], 0)


def heston_jobs(draw):
    """Yield models, products and their exact prices."""
    level = draw.spread(0.02, 0.1)
    terms = (level * draw.spread(0.5, 2), draw.spread(0.5, 3), level)
    terms += (draw.spread(0.2, 1.2), draw.rng.uniform(-0.9, 0))
    model = qp.Equity(spot=draw.spot, vol=heston(*terms), rates=draw.rate)
    start, length = draw.spread(0.25, 5), draw.spread(1 / 365, 1)
    moneyness = np.exp(np.sqrt(level * length) * np.array([-1, -0.2, 0, 0.2, 1]))
    options = qp.ForwardStart(moneyness=moneyness, start=start, expiry=start + length)
    yield model, options, qp.price(model, options).value
    frequency, expiry = draw.pick((4, 2), (12, 1), (12, 2), (52, 0.5))
    periods, caps = round(frequency * expiry), np.sqrt(level / frequency) * np.array([0.2, 0.5, 1])
    floor = draw.pick(0, -caps[0])
    exact = references.heston_cliquet(terms, draw.rate, expiry, periods, floor, caps)
    bounds = {"local_floor": floor, "local_cap": caps, "min_coupon": -1e3}
    yield model, qp.Cliquet(expiry=expiry, periods=periods, **bounds), exact
    times, payoff = np.linspace(0, expiry, periods + 1), partial(capped_returns, floor, caps[1])
    yield model, qp.PathPayoff(times=times, payoff=payoff), exact[1]
    digitals = qp.Digital(strike=draw.spot * moneyness, expiry=length)
    yield model, digitals, qp.price(model, digitals).value


def other_jobs(draw):
    expiry = draw.spread(0.1, 3)
    sd, side = draw.vol * np.sqrt(expiry), draw.pick("up", "down")
    rates = qp.HullWhite(curve=draw.rate, kappa=0.1, sigma=draw.rate_vol)
    model = qp.Equity(
        spot=draw.spot,
        vol=qp.BlackScholes(sigma=draw.vol),
        rates=draw.pick(rates, draw.rate),
        rho_spot_rate=draw.rng.uniform(-0.6, 0.6),
    )
    barriers = qp.Barrier(
        strike=draw.spot,
        barrier=draw.spot * np.exp((sd if side == "up" else -sd) * np.array([0.03, 0.4, 1.5])),
        expiry=expiry,
        knock=f"{side}-and-{draw.pick('in', 'out')}",
        kind=draw.pick("call", "put"),
    )
    yield model, barriers, qp.price(model, barriers).value
    power = draw.rng.uniform(-1, 2)
    vol = qp.CEV(scale=min(draw.vol, 0.4) * draw.spot**-power, elasticity=power)
    model = qp.Equity(spot=draw.spot, vol=vol, rates=draw.rate)
    exact = qp.price(model, qp.European(strike=draw.spot, expiry=expiry, kind="put")).value
    yield model, qp.PathPayoff(times=[expiry], payoff=partial(put, draw.spot)), exact


def test_path_products(thorough):
    scores = []
    for seed in range(60 if thorough else 3):
        draw, method = Draw([seed, 3]), MonteCarlo(paths=100_000 if thorough else 20_000, rng=seed)
        for model, product, exact in [*heston_jobs(draw), *other_jobs(draw)]:
            result = qp.price(model, product, method)
            scores.append(np.ravel(abs(result.value - exact) / (result.error + 1e-12)))
    scores = np.concatenate(scores)
    covered = np.mean(scores < 1.96)
    print(f"\n95% intervals cover {covered:.1%} of {len(scores):,} prices of path products")
    print(f"the worst gap is {scores.max():.1f} errors")
    assert covered > 0.9
    # The largest of the long form's 1,000 normals is above 4.5 one time in 150.
    assert scores.max() < (4.5 if thorough else 4)
