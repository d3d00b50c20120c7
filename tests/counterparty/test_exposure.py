"""Exposure profiles against reference values, today's prices and their own laws."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import desks
import numpy as np
import pytest
from catalogue import ASSETS, DATED, FX, MODELS, PRODUCTS, RATES
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ncx2, norm

import qpricing as qp
from qpricing._core.stopping import Stop, Stopped
from qpricing.methods import MonteCarlo

HULL_WHITE = qp.HullWhite(curve=0.03, kappa=0.05, sigma=0.01)
STOCK = ASSETS["BlackScholes"]
SWAP = qp.Swap(rate=0.03, start=0, maturity=6)
FIGURES = "ee", "epe", "ene", "pfe"


def profile(model, trades, times, **options):
    return qp.exposure(model, trades, times, **{"paths": 20_000, "rng": 1, **options})


def assert_within(found, name, expected, slack=0.0):
    gaps = abs(getattr(found, name) - expected)
    assert np.all(gaps <= 4 * found.errors[name] + slack), (gaps, found.errors[name])


def price(model, product):
    """Return the total, and an allowance for its own error."""
    is_simulated = isinstance(qp.methods_for(model, product)[0], MonteCarlo)
    result = qp.price(model, product, MonteCarlo(paths=10_000, rng=2) if is_simulated else None)
    return result.total, np.sum(4 * result.error + result.bias) + 1e-9


@desks.cases("exposure")
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_the_reference_values(case, sampler):
    if "market" in case:
        model = desks.market_of(case)
    else:
        model = qp.HullWhite(curve=qp.Curve(**case["curve"]), **case["hull_white"])
    book = qp.Book({name: desks.product(terms) for name, terms in case["book"].items()})
    options = {name: case[name] for name in ("paths", "quantile", "threshold")}
    found = profile(model, book, case["times"], sampler=sampler, **options)

    for name in FIGURES:
        desks.assert_close(getattr(found, name), case["expected"][name], case["tol"][name])
        assert_within(found, name, case["expected"][name], slack=0.01)
    credit = case["hazard"], case["recovery"]
    desks.assert_close(found.cva(*credit), case["expected"]["cva"], case["tol"]["cva"])
    assert sum(found.cva_by_trade(*credit).values()) == pytest.approx(found.cva(*credit))


EXTRA = {
    "Swap": DATED["Swap"],
    "in cash": qp.Swaption(strike=0.01, expiry=2, tenor=3, settlement=["cash", "physical"]),
    "knock-in": replace(PRODUCTS["Barrier"], knock="down-and-in", kind="put", barrier=85),
}
ENDS_AT_ONCE = "American", "CDS", "EDS"  # so that only today's value is all still to come


@pytest.mark.parametrize("name", MODELS)
def test_until_the_first_payment_ee_is_todays_price(name, thorough):
    """Every product under every model; the quick form takes every fourth pair."""
    model, products = MODELS[name], list((PRODUCTS | EXTRA).items())
    for kind, product in products if thorough else products[list(MODELS).index(name) % 4 :: 4]:
        if qp.methods_for(model, product):
            found = profile(model, product, [0] if kind in ENDS_AT_ONCE else [0, 0.22], paths=2000)
            assert_within(found, "ee", *price(model, product))
            assert np.sum(found.cva_by_trade(0.1)) == pytest.approx(found.cva(0.1), abs=1e-12)


@pytest.mark.parametrize("name", RATES)
def test_at_a_reset_a_swaps_exposures_are_swaptions(name):
    model, times = RATES[name], np.array([1.0, 2, 4])
    rate = float(qp.swap_rate(model, 1, 4))
    found = profile(model, qp.Swap(rate=rate, start=0, maturity=5), times)
    for figure, kind in (("epe", "payer"), ("ene", "receiver")):
        swaptions = qp.Swaption(strike=rate, expiry=times, tenor=5 - times, kind=kind)
        result = qp.price(model, swaptions)
        assert_within(found, figure, result.value, 4 * result.error + result.bias)


def test_pfe_is_the_swap_at_the_short_rates_quantile():
    t, kappa, sigma = 2.0, 0.05, 0.01
    variance = sigma**2 * -np.expm1(-2 * kappa * t) / (2 * kappa)
    tenors = np.arange(1.0, 5)
    loads = -np.expm1(-kappa * tenors) / kappa
    for quantile in (0.99, 0.6):
        excess = (
            0.5 * (sigma * np.expm1(-kappa * t) / kappa) ** 2 + norm.ppf(quantile) * variance**0.5
        )
        bonds = np.exp(-0.03 * tenors - loads * excess - 0.5 * variance * loads**2)
        expected = 1 - bonds[-1] - 0.03 * bonds.sum()
        assert_within(profile(HULL_WHITE, SWAP, [t], quantile=quantile), "pfe", expected)


def test_pfe_under_cir_is_the_swap_at_the_chi_squares_quantile():
    model, t = qp.CIR(r0=0.03, kappa=0.3, theta=0.04, sigma=0.12), 2.0
    scale = 0.12**2 * -np.expm1(-0.3 * t) / (4 * 0.3)
    rate = scale * ncx2.ppf(0.95, 4 * 0.3 * 0.04 / 0.12**2, 0.03 * np.exp(-0.3 * t) / scale)
    expected = qp.price(replace(model, r0=rate), replace(SWAP, maturity=4)).value
    assert_within(profile(model, SWAP, [t]), "pfe", expected)


@pytest.mark.parametrize(
    "name", ["HullWhite", "GaussianRates", "CIR", "LiborMarket", "RandomField"]
)
def test_between_resets_ee_is_what_remains_of_swaps_and_caps(name):
    model, times = RATES[name], np.array([0.4, 1.5, 2.9, 3, 3.5])
    strike = float(qp.swap_rate(model, 1, 2))
    for kind, term in ((qp.Swap, "rate"), (qp.Cap, "strike")):
        whole = kind(**{term: strike}, start=0, maturity=3, frequency=1)
        left = [price(model, replace(whole, start=start)) for start in (0, 1, 2)] + [(0, 0)] * 2
        assert_within(profile(model, whole, times), "ee", *np.transpose(left))


@pytest.mark.parametrize("convention", [desks.EURIBOR, desks.ESTR])
def test_dated_trades_keep_what_has_fixed_until_it_is_paid(convention):
    market = desks.market(model=desks.hull_white)
    terms = {"start": "2032-03-15", "maturity": "2034-03-15", "convention": convention}
    days = ["2032-03-12", "2032-06-01", "2033-03-16", "2033-05-02", "2034-03-17"]
    for whole in (desks.swap(**terms), desks.cap(strike=0.02, **terms)):
        total, later = (
            qp.price(market, replace(whole, start=s)).value for s in ("2032-03-15", "2033-03-15")
        )
        assert_within(profile(market, whole, days), "ee", [total, total, later, later, 0], 1e-7)

    one_period = {**terms, "maturity": "2032-09-15"}
    for whole in (desks.swap(**one_period), desks.cap(strike=0.02, **one_period)):
        unpaid = qp.price(market, whole).value * np.array([1, convention.payment_lag])
        assert_within(profile(market, whole, ["2032-09-14", "2032-09-15"]), "ee", unpaid, 1e-7)


def test_a_cash_swaption_is_owed_until_its_swap_would_start():
    market, option = desks.market(model=desks.hull_white), desks.swaption(settlement="cash")
    found = profile(market, option, ["1Y", "3Y", "37M"])
    assert_within(found, "ee", qp.price(market, option).value * np.array([1, 1, 0]))


@pytest.mark.parametrize("name", ["HullWhite", "GaussianRates", "UnspannedVol"])
def test_a_bermudan_with_one_date_has_the_europeans_profile(name):
    model, times = RATES[name], [1, 2, 2.5, 4.2, 5]
    strike = float(qp.swap_rate(model, 2, 3))
    european = profile(model, qp.Swaption(strike=strike, expiry=2, tenor=3), times)
    bermudan = profile(model, qp.BermudanSwaption(strike=strike, exercise=[2], maturity=5), times)
    for figure in FIGURES:
        assert_within(bermudan, figure, getattr(european, figure), 4 * european.errors[figure])
    assert european.ene[1] == 0 < european.ene[3]  # the swap that it has become can turn against it


def test_a_bermudan_is_its_swap_from_the_date_on_which_it_is_exercised():
    deep = qp.BermudanSwaption(strike=-0.05, exercise=[1, 2, 3], maturity=6)
    times, swap = [0.5, 1, 2.5, 4], qp.Swap(rate=-0.05, start=1, maturity=6)
    found = profile(
        HULL_WHITE, qp.Book({"option": deep, "swap": replace(swap, notional=-1)}), times
    )
    assert found.epe[0] + found.ene[0] < 1e-4
    assert np.all(found.epe[1:] + found.ene[1:] < 1e-12)


def test_a_called_bond_is_gone():
    bond = qp.CallableBond(coupon=0.2, maturity=6, exercise=[2, 3], notice=73)
    found = profile(HULL_WHITE, bond, [1, 1.9, 2, 4.5])
    assert_within(found, "ee", 1.2 * HULL_WHITE.discount(2) * np.array([1, 1, 0, 0]), 1e-9)
    assert np.all(found.pfe[2:] < 1e-12)


def test_an_autocalled_note_is_gone():
    note = qp.Autocallable(times=[1, 2], trigger=1, coupon=0.1, coupon_barrier=0, protection=0)
    drift = np.log(STOCK.forward(1) / 100) - 0.02
    left = 1.1 * STOCK.discount(2) * norm.cdf(-drift / 0.2)
    assert_within(profile(STOCK, note, [1, 1.5, 2]), "ee", [left, left, 0])


def test_a_knocked_out_option_is_gone():
    option = qp.Barrier(strike=50, expiry=2, barrier=90, knock="down-and-out")
    hit = qp.price(STOCK, replace(option, strike=1e6, expiry=1, rebate=1)).value / STOCK.discount(1)
    below, above = (profile(STOCK, option, [1], quantile=hit + gap) for gap in (-0.02, 0.02))
    assert below.pfe[0] == 0 < above.pfe[0]
    assert_within(above, "ee", *price(STOCK, option))


def test_regression_agrees_with_blacks_formula():
    options = qp.European(strike=[90, 120], expiry=[2, 3], kind=["put", "call"], notional=[1, -1])
    stock, times = ASSETS["BlackScholes-Vasicek"], [0.5, 1.9, 2, 2.9]
    constant = replace(stock, vol=qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0, rho=0))
    exact, regressed = (profile(model, options, times) for model in (stock, constant))
    for figure in FIGURES:
        assert_within(regressed, figure, getattr(exact, figure), 4 * exact.errors[figure])


def test_an_asian_remembers_its_fixings():
    """Just before its last fixing, it is worth what it is about to pay."""
    asian, fixings = qp.Asian(strike=100, times=[0.5, 1, 1.5, 2]), [0.5, 1, 1.5, 2]
    average = qp.simulate(STOCK, fixings, MonteCarlo(rng=3)).spot.mean(axis=1)
    found = profile(STOCK, asian, [1.999])
    assert_within(found, "pfe", np.quantile(average, 0.95) - 100, 0.2)


def test_a_default_swap_is_worth_its_later_periods():
    model, swap = ASSETS["JDCEV"], qp.CDS(maturity=3, spread=0.02)
    whole, paid = qp.price(model, replace(swap, maturity=[3, 1])).value
    assert_within(profile(model, swap, [1]), "ee", whole - paid)


def test_two_currencies_net():
    swap = qp.CrossCurrencySwap(strike=100, maturity=3, domestic_rate=0.02, foreign_rate=0.03)
    forwards = qp.FXForward(strike=[200 / 3, 200 / 3, 10_200 / 103], maturity=[1, 2, 3])
    hedge = replace(forwards, notional=[-0.03, -0.03, -1.03])
    found = profile(FX, qp.Book({"swap": swap, "hedge": hedge}), [0.5, 1, 2.5], paths=2000)
    assert np.all(found.epe + found.ene < 1e-10)


def test_a_forward_and_a_floating_swap_are_options_on_the_exchange_rate():
    model = replace(FX, vol=qp.BlackScholes(sigma=0.1))
    calls = qp.price(model, qp.European(strike=105, expiry=[1, 2])).value
    assert_within(
        profile(model, qp.CrossCurrencySwap(strike=105, maturity=4), [1, 2]), "epe", calls
    )
    assert_within(profile(model, qp.FXForward(strike=105, maturity=2), [2 - 1e-6]), "epe", calls[1])

    swap = qp.CrossCurrencySwap(strike=105, start=1, maturity=4, foreign_spread=0.01, frequency=2)
    value = qp.price(model, swap).value
    left = value + model.discount(1) * (model.forward(1) - 105)
    assert_within(profile(model, swap, [0.7, 1, 1.3]), "ee", [value, left, left])


@settings(max_examples=15)
@given(
    rates=st.lists(st.floats(0.0, 0.06), min_size=2, max_size=2),
    sizes=st.lists(st.floats(-3, 3), min_size=2, max_size=2),
    threshold=st.floats(0, 0.1),
)
def test_netting_and_collateral_never_raise_exposure(rates, sizes, threshold):
    swap = qp.Swap(rate=rates[0], start=0, maturity=6, notional=sizes[0])
    option = qp.Swaption(strike=rates[1], expiry=2, tenor=3, notional=sizes[1])
    book = qp.Book({"swap": swap, "option": option})

    def of(trades, **options):
        return profile(HULL_WHITE, trades, [1, 2, 3, 4, 5], paths=600, **options)

    netted, first, second, secured = of(book), of(swap), of(option), of(book, threshold=threshold)
    np.testing.assert_allclose(netted.ee, first.ee + second.ee, atol=1e-9)
    np.testing.assert_allclose(netted.ee, netted.epe - netted.ene, atol=1e-12)
    for name in ("epe", "ene"):
        assert np.all(getattr(netted, name) <= getattr(first, name) + getattr(second, name) + 1e-9)
        assert np.all(getattr(secured, name) <= getattr(netted, name) + 1e-12)
    np.testing.assert_allclose(secured.pfe, np.minimum(netted.pfe, threshold), atol=1e-3)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("name", ["HullWhite", "GaussianRates"])
def test_the_errors_match_the_scatter_across_seeds(name, sampler):
    strike = float(qp.swap_rate(RATES[name], 2, 3))
    book = qp.Book({
        "swap": qp.Swap(rate=strike, start=0, maturity=4, notional=-2),
        "option": qp.Swaption(strike=strike, expiry=2, tenor=3),
    })  # fmt: skip
    runs = [
        profile(RATES[name], book, [1.5, 3.2], paths=4096, rng=seed, sampler=sampler)
        for seed in range(40)
    ]
    for figure in FIGURES:
        scatter = np.std([getattr(run, figure) for run in runs], axis=0, ddof=1)
        ratios = scatter / np.mean([run.errors[figure] for run in runs], axis=0)
        assert np.all((ratios > 0.45) & (ratios < 1.4)), (figure, ratios)


def test_credit_adjustments():
    found = profile(HULL_WHITE, SWAP, [1, 2.5, 4])
    assert found.cva(0.02, 0.3) == pytest.approx(
        -0.7 * found.epe @ np.diff(np.exp(-0.02 * np.array([0, 1, 2.5, 4])))
    )
    stepped = qp.Piecewise(times=[2, 5], values=[0.01, 0.05])
    survival = np.exp(-np.array([0, 0.01, 0.045, 0.12]))
    assert found.dva(stepped) == pytest.approx(-0.6 * found.ene @ np.diff(survival))
    opposite = profile(HULL_WHITE, replace(SWAP, kind="receiver"), found.times)
    assert found.dva(0.02) == pytest.approx(opposite.cva(0.02))

    firm = ASSETS["JDCEV"]
    alive = qp.price(firm, qp.Digital(strike=0, expiry=found.times)).value / firm.discount(
        found.times
    )
    assert found.cva(firm) == pytest.approx(-0.6 * found.epe @ np.diff(alive, prepend=1))


def test_each_trades_share_is_the_slope_of_the_cva_in_its_notional():
    trades = {
        "swap": replace(SWAP, frequency=2),
        "hedge": qp.Swap(rate=0.028, start=1, maturity=4, kind="receiver", notional=0.7),
        "cap": qp.Cap(strike=0.035, start=0, maturity=5, notional=-1),
        "bermudan": qp.BermudanSwaption(strike=0.03, exercise=[1, 2, 3], maturity=5),
    }

    def of(trades):
        return profile(HULL_WHITE, qp.Book(trades), [0.6, 1.3, 2.2, 4.1], paths=2000)

    base = of(trades)
    for name, share in base.cva_by_trade(0.03).items():
        larger = replace(trades[name], notional=trades[name].notional * (1 + 1e-7))
        slope = (of(trades | {name: larger}).cva(0.03) - base.cva(0.03)) / 1e-7
        assert share == pytest.approx(slope, rel=1e-4)
    assert profile(HULL_WHITE, replace(SWAP, rate=[[0.01], [0.04]]), [1]).cva_by_trade(
        0.1
    ).shape == (2, 1)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_workers_and_processes_give_the_same_bits(sampler):
    names = "Swaption", "BermudanSwaption", "Barrier", "Asian", "CrossCurrencySwap", "Cap"
    book = qp.Book({name: PRODUCTS[name] for name in names})
    job = replace(FX, vol=qp.BlackScholes(sigma=0.1)), book, [0.7, 1.2, 2.5]
    here, counts = profile(*job, sampler=sampler), []
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        for options in (
            {"workers": 2},
            {"executor": executor, "progress": lambda *x: counts.append(x)},
        ):
            there = profile(*job, sampler=sampler, **options)
            assert there.to_frame().equals(here.to_frame())
            assert there.cva_by_trade(0.02) == here.cva_by_trade(0.02)
    assert counts[-1][0] == counts[-1][1] > 2


def test_memory_does_not_grow_with_trades_times_paths_times_dates():
    swaps = qp.Swap(rate=np.linspace(0.02, 0.04, 2000), start=0, maturity=10, frequency=2)
    tracemalloc.start()
    profile(HULL_WHITE, swaps, np.arange(1, 41) / 4, paths=200_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # the netted values alone would take 64 MB


def test_it_obeys_a_request_to_stop():
    stop = Stop()
    with stop.watched(), pytest.raises(Stopped):
        profile(HULL_WHITE, SWAP, [1], paths=10**9, quantile=1, progress=lambda *_: stop.request())


def test_it_shows_itself():
    found = profile(HULL_WHITE, SWAP, [1, 2], paths=1001)
    assert str(found).startswith("Exposure on 1,002 paths; pfe is the 95% quantile\ntime")
    assert list(found.to_frame())[:6] == ["time", *FIGURES, "ee_error"]


def test_nothing_has_no_exposure():
    expired = desks.swaption(expiry="2020-01-06")
    for trades in (qp.Book({}), replace(SWAP, rate=[]), replace(SWAP, maturity=0.5), expired):
        found = profile(desks.market(model=desks.hull_white), trades, [1, 2], paths=10)
        assert not found.to_frame().drop(columns="time").to_numpy().any()
        assert found.cva(0.1) == 0
        found.cva_by_trade(0.1)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"times": [2, 1]}, ValueError, "times must be strictly increasing"),
        ({"times": [0.3, 0.1 + 0.2]}, ValueError, "times has 0.3 twice"),
        ({"times": ["1Y"]}, TypeError, "times"),
        ({"paths": 1}, ValueError, "paths"),
        ({"quantile": 95}, ValueError, "quantile"),
        ({"threshold": -1}, ValueError, "threshold"),
        ({"sampler": "halton"}, ValueError, "sampler"),
        ({"book": {"a": SWAP}}, TypeError, "Book"),
        (
            {"book": qp.Book({"call": PRODUCTS["European"]})},
            qp.UnsupportedError,
            "'call'.*European",
        ),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        qp.exposure(**{"model": HULL_WHITE, "book": SWAP, "times": [1], **changes})


@pytest.mark.parametrize(("credit", "word"), [((-0.01,), "hazard"), ((0.01, 40), "recovery")])
def test_bad_credit_terms_are_named(credit, word):
    with pytest.raises(ValueError, match=word):
        profile(HULL_WHITE, SWAP, [1], paths=10).cva(*credit)
