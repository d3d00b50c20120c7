"""From the periods of dated swaps to their legs in years."""

from __future__ import annotations

import numpy as np

from qpricing.market.conventions import Convention
from qpricing.market.days import Days, years_after
from qpricing.market.fixings import History, fixing_days, known_interest
from qpricing.market.periods import Periods
from qpricing.products.legs import FixedLeg, FloatingLeg, Legs


def dated_legs(
    convention: Convention,
    history: History,
    today: int,
    starts: Days,
    fixed: Periods,
    floating: Periods,
) -> Legs:
    """Return the legs of swaps with these first days and periods."""
    fixings = fixing_days(convention, floating)
    rows, interest, until = known_interest(convention, history, floating, fixings, today)
    known = np.zeros(len(fixings))
    known[rows] = interest
    start, end = floating.start - today, floating.end - today
    start[rows] = until - today
    settled = rows[until == floating.end[rows]]
    start[settled] = end[settled] = floating.pay[settled] - today

    ahead = np.maximum(starts - today, 0), fixed.pay - today, floating.pay - today, start, end
    is_used = np.zeros(max(days.max(initial=0) for days in ahead) + 1, dtype=bool)
    for days in ahead:
        is_used[days] = True
    used = is_used.nonzero()[0]
    position = np.empty(len(is_used), dtype=np.intp)
    position[used] = np.arange(len(used))
    first, fixed_pay, pay, start, end = (position[days] for days in ahead)
    return Legs(
        times=years_after(0, used),
        starts=first,
        fixed=FixedLeg(fixed.swap, fixed_pay, fixed.accrual),
        floating=FloatingLeg(
            floating.swap, pay, floating.accrual, start, end, known, years_after(today, fixings)
        ),
        overnight=convention.overnight,
    )
