"""Books: their trades together are their trades alone."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from desks import ESTR, assert_close, cap, hybrid, market, swap, swaption

import qpricing as qp
from qpricing.methods import COS, Fortet, MonteCarlo

EUR = market(model=hybrid)
BOOK = qp.Book({
    "hedge": swap(start="2029-03-23", notional=1e6),
    "ladder": swap(maturity=[["2Y"], ["5Y"]], kind=["payer", "receiver"], rate=[0.02, 0.03]),
    "overnight": swap(convention=ESTR, notional=-3e6),
    "by name": swap(convention="EURIBOR6M", spread=0.001),
    7: qp.Swap(rate=0.02, start=0, maturity=3.3),
    "option": swaption(notional=1e6),
    "cash": swaption(settlement="cash", notional=2e6),
    "cap": cap(),
    "call": qp.European(strike=100, expiry="2033-01-03", notional=10),
    "put": qp.European(strike=90, expiry=1.5, kind="put"),
    "expired": qp.European(strike=90, expiry="2030-01-03"),
    "none": qp.European(strike=[], expiry=1),
})  # fmt: skip
MANY = swap(rate=np.linspace(0.01, 0.04, 5000), maturity="3Y")


def test_each_trade_has_its_own_price():
    result = qp.price(EUR, BOOK)
    alone = [qp.price(EUR, trade).total for trade in BOOK.values()]
    assert_close(result.value, alone, result.error + 1e-12)
    assert result.total == pytest.approx(sum(alone))
    assert result["7"] == result.value[4]
    frame = result.to_frame()
    assert list(frame.index) == list(result.names) == list(BOOK)
    assert frame.loc["hedge", "par_rate"] == qp.price(EUR, BOOK["hedge"]).details["par_rate"]
    assert np.isnan(frame.loc["ladder", "par_rate"])
    assert "overnight" in repr(result)


def test_like_trades_are_priced_together():
    book = qp.Book({i: swap(rate=0.01 * i, maturity=f"{i}Y") for i in range(1, 9)})
    for same in book, qp.loads(qp.dumps(book)):
        assert [len(batch.owners) for batch in same.batches()] == [8]


def test_greeks_are_those_of_the_total():
    names = ["delta", "theta", "vol.sigma", "rates.sigma", "quotes.EURIBOR6M"]
    book = qp.Book({name: BOOK[name] for name in ("hedge", "ladder", "option", "call", "expired")})
    whole = qp.greeks(EUR, book, names)
    parts = [qp.greeks(EUR, trade, names) for trade in book.values()]
    for name in names:
        total = sum(np.reshape(p[name], (np.size(p.value), -1)).sum(axis=0) for p in parts)
        assert_close(whole[name], total, 2 * whole.errors[name] + 1e-9)
    assert whole.value == pytest.approx(qp.price(EUR, book).total)


def test_a_method_serves_the_trades_that_it_can():
    methods = qp.price(EUR, BOOK, COS()).to_frame()["method"]
    assert (methods["call"], methods["cap"], methods["hedge"]) == ("COS", "COS", "ClosedForm")
    with pytest.raises(qp.UnsupportedError, match="no trade of the book"):
        qp.price(EUR, BOOK, Fortet())


@pytest.mark.parametrize("method", [None, MonteCarlo(paths=600, rng=1)])
def test_workers_change_nothing(method):
    book = qp.Book({**BOOK, "many": MANY}) if method is None else BOOK
    expected = qp.price(EUR, book, method).value
    assert np.array_equal(qp.price(EUR, book, method, workers=2).value, expected)
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(qp.price(EUR, book, method, executor=executor).value, expected)


def test_on_a_dask_cluster():
    from distributed import Client

    book = qp.Book({"many": MANY, "option": BOOK["option"], "call": BOOK["call"]})
    with Client(n_workers=2, processes=False, dashboard_address=None) as client:
        executor = client.get_executor()
        values = qp.price(EUR, book, executor=executor).value
        risk = qp.greeks(EUR, book, "quotes.ESTR", executor=executor)["quotes.ESTR"]
    assert np.array_equal(values, qp.price(EUR, book).value)
    assert np.array_equal(risk, qp.greeks(EUR, book, "quotes.ESTR")["quotes.ESTR"])


def test_a_large_trade_goes_in_pieces():
    result, last = qp.price(EUR, MANY), swap(rate=0.04, maturity="3Y")
    assert result.value[-1] == qp.price(EUR, last).value
    assert np.ptp(result.details["par_rate"]) == 0
    risk, alone = (qp.greeks(EUR, x, "quotes.ESTR")["quotes.ESTR"] for x in (MANY, last))
    assert_close(risk[-1], alone, 1e-14)


def test_a_desk_is_saved_whole():
    desk = {"market": EUR, "book": BOOK}
    for again in qp.loads(qp.dumps(desk)), pickle.loads(pickle.dumps(desk)):
        assert again == desk
        assert hash(again["market"]) == hash(EUR)
        risks = (qp.greeks(x["market"], x["book"]["hedge"], "quotes") for x in (again, desk))
        assert np.array_equal(*(risk["quotes.ESTR"] for risk in risks))


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("call", [qp.price, qp.greeks])
def test_an_error_names_its_trade(call, workers):
    book = qp.Book({"a": swap(), "b": swap(), "bad": swap(start="2030-05-03"), "d": swaption()})
    with pytest.raises(ValueError, match="trade 'bad': Swap: fixings lacks EURIBOR6M on 2031-04"):
        call(EUR, book, workers=workers)
    with pytest.raises(ValueError, match="trade 'a': Swap: .* in a Market"):
        call(EUR.model, book, workers=workers)
    with pytest.raises(qp.UnsupportedError, match="trade 'call': no method prices European"):
        call(market(), BOOK, workers=workers)


@pytest.mark.parametrize(
    ("trades", "message"),
    [
        ([swap()], "trades must map names to products"),
        ({"a": 0.02}, r"trades\['a'\] must be a product"),
        ({1.5: swap()}, "each key of trades"),
        ({1: swap(), "1": swap()}, "the name '1' twice"),
    ],
)
def test_refusals(trades, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qp.Book(trades)


def test_an_empty_book():
    assert qp.price(EUR, qp.Book({})).total == 0
    assert not qp.greeks(EUR, qp.Book({}), "quotes.ESTR")["quotes.ESTR"].any()
