"""Curves from quotes, dated swaps, and their risk to the quotes."""

import numpy as np

import qpricing as qp

from . import common
from . import quantlib_trades as ql

ESTR, EURIBOR = qp.conventions.ESTR, qp.conventions.EURIBOR6M


def euro_market():
    estr = qp.bootstrap(ql.TODAY, ESTR, swaps=ql.ESTR)
    quotes = {"deposits": ql.EURIBOR_DEPOSITS, "swaps": ql.EURIBOR_SWAPS}
    euribor = qp.bootstrap(ql.TODAY, EURIBOR, **quotes, discount=estr)
    return qp.Market(
        today=ql.TODAY, model=estr, projection={EURIBOR: euribor}, fixings={EURIBOR: ql.FIXINGS}
    )


def book_of(columns):
    """Return a book with a Swap for each row."""
    rows = zip(*columns.values(), strict=True)
    return qp.Book({
        str(number): qp.Swap(
            rate=rate, start=start, maturity=tenor, kind=kind, notional=size, convention=EURIBOR
        )
        for number, (rate, start, tenor, kind, size) in enumerate(rows)
    })  # fmt: skip


class _BesideQuantLib(common.Comparison):
    def error(self):
        """The largest gap to QuantLib, over its largest figure."""
        theirs = self.peer()
        return abs(self.ours() - theirs).max() / abs(theirs).max()


class Bootstrap(_BesideQuantLib):
    """An ESTR curve from 30 quotes | QuantLib's bootstrap"""

    target = 10

    def setup(self):
        self.ours = lambda: qp.bootstrap(ql.TODAY, ESTR, swaps=ql.ESTR).discount(ql.CURVE_TIMES)
        self.peer = ql.job_ois_bootstrap()


class DatedSwaps(_BesideQuantLib):
    """1,000 dated swaps built from columns, and priced | QuantLib's VanillaSwap"""

    target = 30

    def setup(self):
        market, columns = euro_market(), ql.dated_swaps()
        self.ours = lambda: qp.price(market, self.build(columns)).value
        self.peer = ql.job_dated_swaps(columns)

    def build(self, columns):
        return qp.Swap(**columns, convention=EURIBOR)


class BookOfSwaps(DatedSwaps):
    """The same, built one by one into a Book | QuantLib's VanillaSwap"""

    def build(self, columns):
        return book_of(columns)


class QuoteRisk(_BesideQuantLib):
    """That book's risk to its 48 quotes | QuantLib, repricing for each"""

    target = 100

    def setup(self):
        market, columns = euro_market(), ql.dated_swaps()
        book = book_of(columns)
        self.ours = lambda: np.concatenate(list(qp.greeks(market, book, "quotes").values()))
        self.peer = ql.job_quote_risk(columns)


class ManySwaps(common.Comparison):
    """100,000 dated swaps built from columns, and priced | our own time for 1,000, times 100"""

    target = 0.8
    peer_scale = 100

    def setup(self):
        market, few = euro_market(), ql.dated_swaps()
        many = {name: column * self.peer_scale for name, column in few.items()}
        self.ours = lambda: qp.price(market, qp.Swap(**many, convention=EURIBOR)).value
        self.peer = lambda: qp.price(market, qp.Swap(**few, convention=EURIBOR)).value

    def error(self):
        return abs(self.ours().reshape(self.peer_scale, -1) - self.peer()).max()

    def peakmem_ours(self):
        self.ours()
