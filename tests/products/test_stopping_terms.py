"""The terms of contracts that may end early: odd schedules, bad input, books and saving."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import ASSETS, PRODUCTS
from exercise_cases import REFERENCES

import qpricing as qp

RATES = qp.HullWhite(curve=0.04, kappa=0.1, sigma=0.01)
STOCK = ASSETS["BlackScholes"]
BOND = qp.CallableBond(coupon=0.06, maturity=5, frequency=4, exercise=())
NOTE = PRODUCTS["PRDC"]


def value(model, product):
    return qp.price(model, product).value


@pytest.mark.parametrize("name", REFERENCES)
def test_the_default_method_meets_every_reference(name):
    model, product, expected, tol, sigmas = REFERENCES[name]
    method = qp.methods_for(model, product)[0]
    seeded = replace(method, rng=1) if isinstance(method, qp.methods.MonteCarlo) else None
    result = qp.price(model, product, seeded)
    assert abs(result.value - expected) <= tol + sigmas * result.error
    assert qp.loads(qp.dumps(product)) == product


@pytest.mark.parametrize(
    ("exercise", "expected"),
    [((), 1.08927737), ([0.25], 1.00490058), (np.arange(4, 20) / 4, 1.01886230)],
)
def test_a_coupon_at_a_call_is_paid_once(exercise, expected):
    assert value(RATES, replace(BOND, exercise=exercise)) == pytest.approx(expected, abs=2e-7)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_between_coupon_dates_the_accrued_interest_joins_the_strike(kind):
    times = np.arange(1, 21) / 4
    option = qp.CouponBondOption(
        strike=1.04 + 0.06 * 0.1, expiry=2.1, times=times, amounts=0.015 + (times == 5), kind=kind
    )
    expected = value(RATES, BOND) + (1 if kind == "put" else -1) * value(RATES, option)
    bond = replace(BOND, exercise=[2.1], strike=1.04, kind=kind)
    assert value(RATES, bond) == pytest.approx(expected, abs=2e-7)


def test_a_bond_between_coupon_dates_pays_a_whole_one_next():
    times = np.array([0.3, 1.3, 2.3])
    bond = qp.CallableBond(coupon=0.05, maturity=2.3, exercise=())
    assert value(RATES, bond) == pytest.approx(RATES.discount(times) @ [0.05, 0.05, 1.05])
    assert qp.greeks(RATES, bond, "theta")["theta"] == pytest.approx(0.04 * value(RATES, bond))


def test_exercise_off_the_coupon_dates_enters_a_swap_with_a_short_first_period():
    european = qp.Swaption(strike=0.04, expiry=1.3, tenor=3.7, frequency=2)
    bermudan = qp.BermudanSwaption(strike=0.04, exercise=[1.3], maturity=5, frequency=2)
    assert value(RATES, bermudan) == pytest.approx(value(RATES, european), abs=2e-7)


def test_times_past_the_maturity_count_for_nothing():
    swaption = qp.BermudanSwaption(strike=0.04, exercise=[1, 2, 3, 9], maturity=[3, 4])
    alone = [replace(swaption, exercise=[1, 2, 3][: t - 1], maturity=t) for t in (3, 4)]
    np.testing.assert_allclose(value(RATES, swaption), [value(RATES, x) for x in alone], atol=2e-7)
    late, early = (replace(BOND, exercise=times) for times in ([2, 5.5], [2]))
    assert value(RATES, late) == pytest.approx(value(RATES, early), abs=1e-12)


def test_times_that_differ_by_rounding_are_one():
    twice, once = (qp.Bermudan(strike=110, exercise=t) for t in ([0.3, 0.1 + 0.2, 1], [0.3, 1]))
    assert value(STOCK, twice) == value(STOCK, once)
    called = [replace(NOTE, times=[0.3, 1], exercise=[t]) for t in (0.3, 0.1 + 0.2)]
    np.testing.assert_array_equal(*(value(STOCK, note) for note in called))


def test_notice_makes_it_an_option_on_a_forward_swap():
    swaption = qp.BermudanSwaption(strike=0.04, exercise=[2], maturity=5, notice=73)
    amounts = [-1, 0.04, 0.04, 1.04]
    option = qp.CouponBondOption(
        strike=0, expiry=1.8, times=[2, 3, 4, 5], amounts=amounts, kind="put"
    )
    assert value(RATES, swaption) == pytest.approx(value(RATES, option), abs=2e-7)
    assert value(RATES, replace(swaption, exercise=[0.1])) == 0  # too late to give notice


def test_delta_leaves_a_notes_initial_level_where_it_is():
    note = replace(PRODUCTS["Autocallable"], trigger=1.0)
    up, down = (value(replace(STOCK, spot=s), replace(note, initial=100)) for s in (100.5, 99.5))
    assert qp.greeks(STOCK, note, "delta")["delta"] == pytest.approx(up - down, rel=1e-3)
    assert value(replace(STOCK, spot=50), note) == pytest.approx(value(STOCK, note), abs=1e-7)


@pytest.mark.parametrize(
    ("product", "changes", "words"),
    [
        (
            "Bermudan",
            {"exercise": [1, 0.5]},
            "exercise must be strictly increasing, got 1 then 0.5",
        ),
        ("Bermudan", {"exercise": []}, "exercise must be a non-empty"),
        ("Bermudan", {"exercise": ["2028-01-03", "2027-01-04"]}, "exercise must be strictly"),
        ("BermudanSwaption", {"exercise": [4, 5]}, "exercise must start before maturity, 4; got 4"),
        ("BermudanSwaption", {"notice": -1}, "notice"),
        ("CallableBond", {"exercise": [4.5]}, "exercise must start by maturity, 4; got 4.5"),
        ("PRDC", {"exercise": [0.5, 0.7]}, "exercise must be among times, got 0.7"),
        ("PRDC", {"exercise": [2]}, "exercise must be among times, got 2"),
        ("PRDC", {"floor": 0.1}, "cap must be at least floor"),
        ("Autocallable", {"times": [0.3, 0.1 + 0.2]}, "times must each come after"),
        ("Autocallable", {"initial": 0}, "initial"),
        ("Asian", {"average": "harmonic"}, "average"),
    ],
)
def test_bad_terms_are_named(product, changes, words):
    with pytest.raises(ValueError, match=words):
        replace(PRODUCTS[product], **changes)


@pytest.mark.parametrize(
    ("product", "changes"),
    [("CallableBond", {"strike": 101}), ("Autocallable", {"protection": 60}), ("PRDC", {"cap": 7})],
)
def test_percentages_are_noticed(product, changes):
    with pytest.warns(qp.InputWarning, match=next(iter(changes))):
        replace(PRODUCTS[product], **changes)


def test_a_book_keeps_notes_with_and_without_a_cap_apart():
    one = replace(NOTE, foreign_coupon=0.14)
    trades = {"capped": one, "open": replace(one, cap=None), "two": replace(NOTE, cap=[0.02, 0.03])}
    trades["more"] = replace(one, cap=None, floor=[0, 0.01], notional=-3)
    result = qp.price(STOCK, qp.Book(trades))
    for name, trade in trades.items():
        assert result[name] == pytest.approx(np.sum(value(STOCK, trade)), rel=1e-12)


def test_a_sigma_fitted_to_the_coterminals_gives_their_prices_as_bermudans_of_one_date():
    years = np.arange(1, 6)
    sigma = qp.Piecewise(times=years, values=[0.01] * 5)
    coterminals = qp.Swaption(strike=0.03, expiry=years, tenor=6 - years)
    vols = 0.009 - 0.0002 * years
    start = qp.HullWhite(curve=0.03, kappa=0.03, sigma=sigma)
    model = qp.calibrate(start, coterminals, vols=vols, kind="normal", free="sigma").model

    def bermudan(exercise):
        return qp.price(model, qp.BermudanSwaption(strike=0.03, exercise=exercise, maturity=6))

    quoted = qp.price_from_vol(model, coterminals, vols, kind="normal")
    np.testing.assert_allclose([bermudan([year]).value for year in years], quoted, atol=1e-8)
    assert quoted.max() < bermudan(years).value < quoted.sum()


@pytest.mark.parametrize("foreign_coupon", [0.0, 1e-300, -1e-300])
def test_a_prdc_without_a_foreign_coupon_is_a_bond(foreign_coupon):
    model = qp.FX(spot=100, vol=qp.BlackScholes(sigma=0.1), domestic=0.02, foreign=0.04)
    note = qp.PRDC(times=[1, 2], foreign_coupon=foreign_coupon, domestic_coupon=-0.03)
    expected = model.discount([1, 2]) @ [0.03, 1.03]
    for method in (None, qp.methods.Quadrature(), qp.methods.PDE()):
        assert qp.price(model, note, method).value == pytest.approx(expected, abs=1e-6)
