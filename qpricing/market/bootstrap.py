"""``bootstrap``, and the curve that it returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpricing._core.checks import Maybe
from qpricing._core.dates import DATES
from qpricing._core.limits import refuse_above
from qpricing._core.mappings import FrozenMap
from qpricing._core.spec import As, field
from qpricing.market.conventions import Convention, as_one_convention
from qpricing.market.days import as_dates, day_number, years_after
from qpricing.market.quotes import as_quotes, quoted_swaps
from qpricing.models.rates.bootstrap import MAX_QUOTES, ParSwaps, solve
from qpricing.models.rates.curve import CURVE, INTERPOLATION, Curve
from qpricing.models.rates.curve_pieces import Interpolation

_DISCOUNT = Maybe(CURVE)


class BootstrappedCurve(Curve):
    """A Curve that remembers its quotes, so that ``greeks`` can give the risk to each.

    Attributes
    ----------
    today, convention, deposits, swaps, discounted_on
        The arguments of ``bootstrap``, which builds it; the last is its ``discount``.
    """

    today: As[Any, str] = field(DATES.one)
    convention: As[Convention | str, Convention] = field(as_one_convention)
    deposits: As[Mapping[str, float] | None, FrozenMap[float]] = field(as_quotes, default=None)
    swaps: As[Mapping[str, float] | None, FrozenMap[float]] = field(as_quotes, default=None)
    discounted_on: As[Curve | float | None, Curve | None] = field(_DISCOUNT, default=None)

    def validate(self) -> None:
        super().validate()
        if len(self.tenors) != len(self.pieces.nodes[1:]):
            raise ValueError(
                f"times must have a node after 0 for each of the {len(self.tenors)} quotes; "
                "build the curve with bootstrap"
            )

    @property
    def tenors(self) -> tuple[str, ...]:
        """Of the quotes: the deposits and then the swaps, each in the order that was given."""
        return *self.deposits, *self.swaps

    def __repr__(self) -> str:
        return f"<{self.convention.name} curve of {self.today}, from {len(self.tenors)} quotes>"


def bootstrap(
    today: Any,
    convention: Convention | str,
    *,
    swaps: Any = None,
    deposits: Any = None,
    discount: Curve | float | None = None,
    interpolation: Interpolation = "log_linear",
) -> BootstrappedCurve:
    """Return the curve that reprices today's quotes, with a node at each one's last payment.

    Parameters
    ----------
    today : date
    convention : Convention
    swaps : mapping or Series
        Par rates by tenor, in any order, of the convention's swaps from the spot date.
    deposits : mapping or Series, optional
        Simple act/360 rates by tenor, from the spot date.
    discount : Curve, optional
        If given, it discounts the swaps, and the new curve only projects their floating rate.
    interpolation : {"log_linear", "monotone_cubic"}
        As in ``Curve``.
    """
    date, terms = DATES.one("today", today), as_one_convention("convention", convention)
    lent, fixed_rates = as_quotes("deposits", deposits), as_quotes("swaps", swaps)
    discounting = _DISCOUNT("discount", discount)
    interpolation = INTERPOLATION("interpolation", interpolation)
    require_date("discount", discounting, date)
    rates = np.array([*lent.values(), *fixed_rates.values()])
    if not rates.size:
        raise ValueError("swaps must have at least one quote, unless deposits has")
    refuse_above("the number of quotes", rates.size, MAX_QUOTES)

    def describe(quote: int) -> str:
        tenor = [*lent, *fixed_rates][quote]
        return f"{'deposits' if quote < len(lent) else 'swaps'} has {rates[quote]:g} at {tenor}"

    day = day_number(date)
    _, fixed, floating = quoted_swaps(terms, day, lent, fixed_rates)
    pillars = fixed.pay[fixed.swap.searchsorted(np.arange(rates.size), side="right") - 1]
    order = pillars.argsort()
    pillars = pillars[order]
    if (repeats := pillars[1:] == pillars[:-1]).any():
        first, second = sorted(order[repeats.argmax() :][:2])
        raise ValueError(
            f"{describe(first)} and {describe(second)}, which are both last paid on "
            f"{as_dates(pillars[repeats.argmax()])}; keep one"
        )
    times = years_after(day, pillars)
    fixed_pay, *others = (
        years_after(day, x) for x in (fixed.pay, floating.pay, floating.start, floating.end)
    )
    quoted = ParSwaps(rates, fixed.swap, fixed_pay, fixed.accrual, floating.swap, *others)
    return BootstrappedCurve.unchecked(
        times=tuple(times.tolist()),
        discounts=solve(quoted, times, order, interpolation, discounting, describe),
        interpolation=interpolation,
        today=date,
        convention=terms,
        deposits=lent,
        swaps=fixed_rates,
        discounted_on=discounting,
    )


def require_date(name: str, curve: Curve | None, today: str) -> None:
    """Refuse a curve that was bootstrapped on another day, whose times count from then."""
    if isinstance(curve, BootstrappedCurve) and curve.today != today:
        raise ValueError(
            f"{name} was bootstrapped on {curve.today}, but today is {today}; bootstrap it again"
        )
