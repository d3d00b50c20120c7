"""Dates and a notional on every product."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import MODELS, PRODUCTS
from desks import assert_close
from matplotlib.figure import Figure

import qpricing as qp
from qpricing.extend import TIME, Broadcast, PathProduct, Real, field
from qpricing.methods import Conditioning, MonteCarlo

TODAY = np.datetime64("2027-01-04")
FEW = MonteCarlo(paths=512, rng=1)


def job(name):
    product = PRODUCTS[name]
    model = next(
        MODELS[m] for m in ("Vasicek", "Heston", "JDCEV") if qp.methods_for(MODELS[m], product)
    )
    simulated = isinstance(qp.methods_for(model, product)[0], MonteCarlo)
    return model, product, FEW if simulated else None


def on_days(product, shift=0):
    """Return the product with its times at whole days: in years, and as dates."""
    days = {k: np.rint(np.multiply(x, 365)).astype(int) for k, x in product.time_fields().items()}
    years = replace(product, **{name: x / 365 for name, x in days.items()})
    return years, replace(product, **{name: TODAY + x + shift for name, x in days.items()})


@pytest.mark.parametrize("name", PRODUCTS)
def test_dates_are_act_365_times(name):
    model, product, method = job(name)
    years, dated = on_days(product)
    market = qp.Market(today=TODAY, model=model)
    assert np.array_equal(
        qp.price(market, dated, method).value, qp.price(model, years, method).value
    )
    with pytest.raises(ValueError, match=f"{name}: .* today's date; price it in a Market"):
        qp.price(model, dated, method)


@pytest.mark.parametrize("name", PRODUCTS)
def test_an_expired_trade_is_worth_nothing(name):
    model, product, method = job(name)
    expired = qp.Market(today=TODAY, model=model), on_days(product, shift=-2000)[1]
    result = qp.price(*expired, method)
    assert not np.any([result.value, result.error, result.bias])
    assert not np.any(qp.greeks(*expired, "delta", method)["delta"])


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_notional_scales_prices_and_greeks(name):
    model, product, method = job(name)
    sizes = np.array([[-2.0], [0.0], [1e6]])
    sized = replace(product, notional=sizes)
    unit, found = (qp.price(model, each, method) for each in (product, sized))
    assert np.array_equal(found.value, sizes * unit.value)
    assert np.array_equal(found.error, abs(sizes) * unit.error)
    unit, found = (qp.greeks(model, each, "delta", method)["delta"] for each in (product, sized))
    assert np.array_equal(found, sizes * unit)


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_dated_product_shows_in_tables_and_pictures(name):
    model, product, _ = job(name)
    report = qp.validate(qp.Market(today=TODAY, model=model), on_days(product)[1], paths=64, rng=1)
    assert len(report.to_frame()) == product.size * len(report.results)
    figure = qp.plot.validation(report, ax=Figure().subplots()).figure
    assert len(figure.axes[0].lines) >= len(report.results) - 1


def test_amounts_among_the_details_grow_with_the_notional():
    unit, sized = (
        qp.price(MODELS["JDCEV"], qp.CDS(maturity=3, notional=size)).details for size in (1, 50)
    )
    assert sized["par_spread"] == unit["par_spread"]
    assert sized["protection"] == 50 * unit["protection"]
    short = replace(PRODUCTS["Swaption"], notional=-1)
    bounds = qp.price(MODELS["GaussianRates"], short, Conditioning()).details
    assert (bounds["lower"] <= bounds["upper"]).all()


def test_implied_vols_do_not_depend_on_the_notional():
    model = MODELS["Heston"]
    calls = qp.European(strike=[100, 900], expiry=0.25)
    expected = qp.implied_vol(model, calls, qp.price(model, calls))
    sized = replace(calls, notional=[-3.3, 7.1])
    assert_close(qp.implied_vol(model, sized, qp.price(model, sized)), expected, 1e-9)
    assert_close(qp.price_from_vol(model, sized, expected), qp.price(model, sized).value, 1e-6)


def test_some_contracts_have_expired_and_some_coupons_are_paid():
    market = qp.Market(today=TODAY, model=MODELS["Vasicek"])
    bond = {"times": ["2026-07-04", "2028-01-04", "2029-01-03"], "amounts": [0.03, 0.03, 1.03]}
    options = qp.CouponBondOption(strike=1, expiry=["2026-01-04", "6M"], **bond)
    alone = qp.CouponBondOption(strike=1, expiry=181 / 365, times=[1, 2], amounts=[0.03, 1.03])
    assert qp.price(market, options).value.tolist() == [0, qp.price(market.model, alone).value]


def test_a_trade_that_has_started_is_refused_by_its_field():
    started = qp.ForwardStart(moneyness=1, start="2026-01-04", expiry="2028-01-04")
    with pytest.raises(ValueError, match="ForwardStart: start is 2026-01-04, before today"):
        qp.price(qp.Market(today=TODAY, model=MODELS["Heston"]), started)
    with pytest.raises(ValueError, match="start must not be after expiry"):
        replace(started, start="2029-01-04")
    with pytest.raises(ValueError, match="PathPayoff.times must be strictly increasing"):
        qp.PathPayoff(times=["2Y", "6M"], payoff=len)


def test_a_users_product_takes_dates_and_keeps_a_notional_of_its_own():
    class Deposit(PathProduct):
        due: float = field(Broadcast(TIME))
        notional: float = field(Real(0.0), default=1.0)
        needs_asset = False

        def discounted_payoffs(self, paths):
            return self.notional * paths.discount.T[paths.columns(self.flat("due"))]

    market = qp.Market(today=TODAY, model=0.02)
    assert_close(
        qp.price(market, Deposit(due="1Y", notional=5), FEW).value, 5 / np.exp(0.02), 1e-14
    )


def test_dated_dividends():
    dated = qp.Dividends(times=["2026-06-01", "2027-03-18", "2028-01-04"], amounts=[9, 2, 3])
    stock = replace(MODELS["BlackScholes"], dividend=dated)
    in_years = replace(stock, dividend=qp.Dividends(times=[0.2, 1], amounts=[2, 3]))
    market, calls = qp.Market(today=TODAY, model=stock), qp.European(strike=[90, 100], expiry=1.5)
    assert_close(qp.price(market, calls).value, qp.price(in_years, calls).value, 1e-12)
    fit = qp.calibrate(market, calls, vols=0.3, free="vol.sigma")
    assert fit.model.model.dividend == dated
    assert qp.loads(qp.dumps(market)) == market
    with pytest.raises(ValueError, match="dividend.times needs today's date"):
        qp.price(stock, calls)


def test_a_market_goes_where_a_model_does():
    model = MODELS["BlackScholes"]
    market = qp.Market(today=TODAY, model=model)
    assert qp.simulate(market, ["2027-03-18", "1Y"], FEW).times.tolist() == [0.2, 1]
    assert (
        qp.first_passage(market, 70, "1Y").probability == qp.first_passage(model, 70, 1).probability
    )
    report = qp.validate(
        market, qp.European(strike=100, expiry="1Y", notional=9), paths=2000, rng=1
    )
    assert abs(report.gaps["ClosedForm"]) < 4
    assert "European under Equity" in repr(report)
