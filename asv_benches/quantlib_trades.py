"""QuantLib's side of the jobs on dated trades, with the quotes and the swaps that both sides get.

Each ``job_*`` function returns a function of no arguments that does the whole job afresh. It sets
QuantLib's evaluation date to ``TODAY``, and replaces its fixings of Euribor.
"""

import numpy as np
import QuantLib as ql

TODAY = "2026-12-22"
YEARS_PER_UNIT = {"W": 7 / 365, "M": 1 / 12, "Y": 1}


def _quotes(tenors, short, long):
    """Return rates that go from the short one to the long one over about five years."""
    years = {tenor: int(tenor[:-1]) * YEARS_PER_UNIT[tenor[-1]] for tenor in tenors.split()}
    return {t: round(long + (short - long) * float(np.exp(-y / 5)), 6) for t, y in years.items()}


ESTR = _quotes(
    "1W 2W 1M 2M 3M 4M 5M 6M 9M 1Y 15M 18M 21M 2Y 3Y 4Y 5Y 6Y 7Y 8Y 9Y 10Y 11Y 12Y 15Y 20Y 25Y "
    "30Y 40Y 50Y",
    short=0.0193,
    long=0.028,
)
EURIBOR_DEPOSITS = {"6M": 0.0215}
EURIBOR_SWAPS = _quotes(
    "1Y 18M 2Y 3Y 4Y 5Y 6Y 7Y 8Y 9Y 10Y 12Y 15Y 20Y 25Y 30Y 40Y", short=0.0208, long=0.029
)
FIXINGS = {
    str(day): round(0.0205 + 5e-6 * i, 6)
    for i, day in enumerate(np.datetime64(TODAY) + np.arange(-200, 0))
    if np.is_busday(day)
}
CURVE_TIMES = (0.1, 0.5, 1.0, 2.5, 5.0, 10.0, 20.0, 35.0, 50.0)

_TARGET, _ROLL = ql.TARGET(), ql.ModifiedFollowing
_BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
_date = ql.DateParser.parseISO


def dated_swaps(count=1000, seed=0):
    """Return columns of Euribor swaps that started in the last four years, or start in the next."""
    rng = np.random.default_rng(seed)
    return {
        "rate": rng.uniform(0.015, 0.035, count).round(5).tolist(),
        "start": (np.datetime64(TODAY) + rng.integers(-1460, 365, count)).astype(str).tolist(),
        "maturity": [f"{years}Y" for years in rng.integers(5, 31, count)],
        "kind": rng.choice(["payer", "receiver"], count).tolist(),
        "notional": (1e6 * rng.integers(1, 21, count)).tolist(),
    }


def _curve(helpers):
    curve = ql.PiecewiseLogLinearDiscount(_date(TODAY), helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def _estr(rates):
    """With telescopic value dates QuantLib needs no daily schedule, and gives the same values."""
    ql.Settings.instance().evaluationDate = _date(TODAY)
    index = ql.Estr()
    return _curve([
        ql.OISRateHelper(2, ql.Period(tenor), rate, index, telescopicValueDates=True, paymentLag=1)
        for tenor, rate in rates.items()
    ])  # fmt: skip


def _market():
    """Return the discount curve, the Euribor index, and the quotes of both, ESTR's first."""
    groups = ESTR, EURIBOR_DEPOSITS, EURIBOR_SWAPS
    quotes = [{t: ql.SimpleQuote(rate) for t, rate in group.items()} for group in groups]
    estr, deposits, swaps = ({t: ql.QuoteHandle(q) for t, q in group.items()} for group in quotes)
    discount = _estr(estr)
    legs = _TARGET, ql.Annual, _ROLL, _BOND_BASIS, ql.Euribor6M(), ql.QuoteHandle(), ql.Period("0D")
    helpers = [ql.DepositRateHelper(rate, ql.Euribor(ql.Period(t))) for t, rate in deposits.items()]
    helpers += [ql.SwapRateHelper(rate, ql.Period(t), *legs, discount) for t, rate in swaps.items()]
    index = ql.Euribor6M(_curve(helpers))
    index.clearFixings()
    for day, rate in FIXINGS.items():
        if index.isValidFixingDate(_date(day)):
            index.addFixing(_date(day), rate)
    return discount, index, [quote for group in quotes for quote in group.values()]


def _swaps(columns, discount, index):
    engine, basis = ql.DiscountingSwapEngine(discount), index.dayCounter()
    year, half, swaps = ql.Period("1Y"), ql.Period("6M"), []
    names = "rate", "start", "maturity", "kind", "notional"
    for rate, text, tenor, kind, notional in zip(*map(columns.get, names), strict=True):
        start = _date(text)
        end, is_month_end = start + ql.Period(tenor), _TARGET.isEndOfMonth(start)
        end = _TARGET.endOfMonth(end) if is_month_end else end
        rules = _TARGET, _ROLL, _ROLL, ql.DateGeneration.Backward, is_month_end
        fixed, floating = (
            ql.Schedule(start, end, year, *rules),
            ql.Schedule(start, end, half, *rules),
        )
        side = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, notional, fixed, rate, _BOND_BASIS, floating, index, 0.0, basis)
        swap.setPricingEngine(engine)
        swaps.append(swap)
    return swaps


def job_ois_bootstrap():
    """From the quotes to the ESTR curve's discounts at ``CURVE_TIMES``."""

    def run():
        curve = _estr(ESTR)
        return np.array([curve.discount(t) for t in CURVE_TIMES])

    return run


def job_dated_swaps(columns):
    """From the columns to each swap's value; the curves are built beforehand."""
    discount, index, _ = _market()
    return lambda: np.array([swap.NPV() for swap in _swaps(columns, discount, index)])


def job_quote_risk(columns, step=1e-6):
    """The derivative of the swaps' total in each quote, by one repricing for each.

    The swaps are built beforehand.
    """
    discount, index, quotes = _market()
    values = [swap.NPV for swap in _swaps(columns, discount, index)]

    def run():
        base, moved = sum(value() for value in values), []
        for quote in quotes:
            rate = quote.value()
            quote.setValue(rate + step)
            moved.append(sum(value() for value in values))
            quote.setValue(rate)
        return (np.array(moved) - base) / step

    return run
