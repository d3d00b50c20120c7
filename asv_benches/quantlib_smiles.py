"""QuantLib's side of the smile-fitting jobs, in the manner of quantlib_jobs.py.

Each takes the quotes' expiries, strikes, vols and zero rates, and then the spot.
"""

import numpy as np
import QuantLib as ql

from .quantlib_jobs import Clock

_STEPS_PER_YEAR, _BINS, _PARTICLES = 91, 201, 32768


def _market(expiries, strikes, vols, zero_rates, spot):
    clock = Clock(expiries)
    times, first = np.unique(expiries, return_index=True)
    rates = clock.curve((times, np.exp(-times * zero_rates[first])))
    quotes = ql.CalibrationSet()
    for t, strike, vol in zip(expiries, strikes.tolist(), vols.tolist(), strict=True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(clock.date(t)))
        quotes.push_back((option, ql.SimpleQuote(vol)))
    return clock, quotes, ql.QuoteHandle(ql.SimpleQuote(spot)), rates, clock.curve(0.0)


def job_local_vol(*columns):
    """Andreasen and Huge's fit. Returns its mean error in vol."""
    _, *market = _market(*columns)
    return lambda: ql.AndreasenHugeVolatilityInterpl(*market).calibrationError().third()


def job_leverage(*columns, heston):
    """The same fit, then the leverage by particles. Returns it at the spot after a year."""
    clock, quotes, spot, rates, dividends = _market(*columns)
    model = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, *heston))
    horizon = clock.date(columns[0].max())

    def run():
        fit = ql.AndreasenHugeVolatilityInterpl(quotes, spot, rates, dividends)
        local = ql.AndreasenHugeLocalVolAdapter(fit)
        local.enableExtrapolation()
        paths = ql.MTBrownianGeneratorFactory(1)
        slv = ql.HestonSLVMCModel(local, model, paths, horizon, _STEPS_PER_YEAR, _BINS, _PARTICLES)
        return slv.leverageFunction().localVol(1.0, spot.value(), True)

    return run
