"""Odd input gives the plain input's result, or an error that names the field."""

import datetime
import enum
from collections import deque
from collections.abc import Mapping
from dataclasses import fields, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest
from catalogue import CURVE, MODELS, PRODUCTS, STEPS, every_spec
from helpers import heston, in_new_python

import qpricing as qp
from qpricing._core.checks import as_floats
from qpricing.methods import MonteCarlo

HE = qp.Equity(spot=80, rates=0.03, vol=heston(0.06, 1.2, 0.05, 0.6, -0.65))
FEW = MonteCarlo(paths=8, rng=1)
CALLS = qp.European(strike=[75, 85], expiry=1)

NOT_NUMBERS = [
    True, np.True_, np.array(True), "1", b"1", 1j, np.complex128(1),
    np.timedelta64(1, "D"), np.timedelta64(1, "ns"), datetime.timedelta(1), pd.Timedelta(1),
    pd.NaT,
]  # fmt: skip
DATES = [np.datetime64(1, "ns"), datetime.date(2030, 1, 1), pd.Timestamp(1)]
BLANKS = [None, pd.NA, np.ma.masked]
OPTIONAL = {"rng", "order", "steps_per_year", "cap", "target", "domestic_rate", "foreign_rate"}


def objects(cells):
    array = np.empty(len(cells), object)
    for i, cell in enumerate(cells):
        array[i] = cell
    return array


def object_series(cells):
    return pd.Series(objects(cells), dtype=object)


HOLDERS = [list, tuple, deque, objects, object_series]


def call(function, read=lambda result: result, **arguments):
    return (lambda **changes: read(function(**arguments | changes))), arguments


def rebuild(spec):
    return partial(replace, spec), {f.name: getattr(spec, f.name) for f in fields(spec)}


SPECS = every_spec() | {"Curve": CURVE, "seeded": MonteCarlo(rng=1, steps_per_year=12)}
DATABLE = {(kind, name) for kind, spec in SPECS.items() for name in spec.datable_names}
DATABLE |= {("Dividends", "times")}
TERMS = {"forward": [80.0, 81.0], "strike": 75.0, "expiry": 1.0, "kind": "put", "discount": 0.9}
CUMULANTS = {"x": [0.5, 1.0], "cumulants": [0.0, 1.0, 0.2], "order": 1}
NODES = {"rates": [0.02, 0.03], "interpolation": "monotone_cubic"}
CALLERS = {name: rebuild(spec) for name, spec in SPECS.items()} | {
    "flat": call(qp.Curve.flat, rate=0.02),
    "from_zero_rates": call(qp.Curve.from_zero_rates, times=[1.0, 2.0], **NODES),
    "from_par_swaps": call(qp.Curve.from_par_swaps, tenors=[1.0, 2.0], frequency=2.0, **NODES),
    "swap_rate": call(qp.swap_rate, rates=0.02, expiry=[1.0, 2.0], tenor=3.0, frequency=2.0),
    "discount": call(CURVE.discount, t=[1.0, 2.0]),
    "zero_rate": call(CURVE.zero_rate, t=[1.0, 2.0]),
    "forward_rate": call(CURVE.forward_rate, t=[1.0, 2.0]),
    "forward": call(HE.forward, t=[1.0, 2.0]),
    "survival": call(MODELS["JDCEV"].survival, t=[1.0, 2.0]),
    "steps": call(STEPS, t=[0.5, 2.0]),
    "bond": call(qp.simulate(CURVE, [1], FEW).bond, maturity=2.0),
    "black.price": call(qp.black.price, vol=0.2, **TERMS),
    "bachelier.price": call(qp.bachelier.price, vol=15.0, **TERMS),
    "black.implied_vol": call(qp.black.implied_vol, price=[4.0, 5.0], **TERMS),
    "bachelier.implied_vol": call(qp.bachelier.implied_vol, price=[4.0, 5.0], **TERMS),
    "implied_vol": call(partial(qp.implied_vol, HE, CALLS), price=[11.0, 6.0], kind="normal"),
    "cumulants": call(qp.edgeworth.cumulants, moments=[0.0, 1.0, 0.2]),
    "pdf": call(qp.edgeworth.pdf, **CUMULANTS),
    "cdf": call(qp.edgeworth.cdf, **CUMULANTS),
    "sf": call(qp.edgeworth.sf, **CUMULANTS),
    "price": call(
        partial(qp.price, product=PRODUCTS["Swaption"]), lambda r: r.value, model=0.02, workers=1
    ),
    "simulate": call(
        partial(qp.simulate, HE, method=FEW), lambda p: p.spot, times=[1.0, 2.0], workers=1
    ),
    "first_passage": call(
        partial(qp.first_passage, MODELS["BlackScholes"]),
        lambda law: law.probability,
        level=60.0,
        times=[1.0, 2.0],
    ),
}


def arguments_of(caller, kinds):
    """Yield each argument whose cells are of these kinds of dtype, as an array."""
    for name, value in CALLERS[caller][1].items():
        if (
            not isinstance(value, Mapping)
            and np.size(value)
            and np.asarray(value).dtype.kind in kinds
        ):
            yield name, np.asarray(value)


def assert_refused(caller, name, odd):
    with pytest.raises((TypeError, ValueError), match=name):
        CALLERS[caller][0](**{name: odd})


def assert_read_as(caller, name, odd, plain):
    build = CALLERS[caller][0]
    np.testing.assert_equal(build(**{name: odd}), build(**{name: plain}), err_msg=f"{name} {odd!r}")


def spoiled(array, bad):
    """Yield the array with a bad last cell, in every kind of container."""
    yield bad
    *rows, last = np.atleast_2d(array).tolist()
    for holder in HOLDERS:
        row = holder([*last[:-1], bad])
        yield [*rows, row] if array.ndim == 2 else row


def test_every_public_class_is_walked():
    public = [getattr(package, name) for package in (qp, qp.methods) for name in package.__all__]
    checked = {kind.__name__ for kind in public if hasattr(kind, "checkers")}
    assert checked <= CALLERS.keys()


@pytest.mark.parametrize("caller", CALLERS)
def test_what_is_no_number_is_refused(caller):
    for name, array in arguments_of(caller, "fi"):
        optional = name in OPTIONAL
        takes_dates = (caller, name) in DATABLE
        refused = NOT_NUMBERS + ([] if takes_dates else DATES)
        for bad in refused + ([] if name == "price" else BLANKS[optional:]):
            for odd in spoiled(array, bad):
                assert_refused(caller, name, odd)
        for dtype in (bool, "m8[D]", "m8[ns]", str, *([] if takes_dates else ["M8[ns]"])):
            assert_refused(caller, name, np.ones(array.shape, int).astype(dtype))
        for dtype in ("boolean", "category"):
            assert_refused(caller, name, pd.Series([True] * array.size, dtype=dtype))
        if name != "price":
            assert_refused(caller, name, np.ma.array(array, mask=True))
            assert_refused(caller, name, [np.ma.array(array, mask=True)])


@pytest.mark.parametrize("caller", CALLERS)
def test_numbers_are_read_from_any_container(caller):
    for name, array in arguments_of(caller, "f"):
        plain = array.tolist()
        forms = [np.ma.array(array, mask=False), array.astype(object), array.astype(">f8")]
        if array.ndim == 0:
            forms += [np.float64(plain), Decimal(plain), Fraction(plain)]
        elif array.ndim == 1:
            forms += [holder([Decimal(plain[0]), *plain[1:]]) for holder in HOLDERS]
            forms += [pd.Series(plain, dtype=dtype) for dtype in (float, "Float64", "category")]
            forms += [pd.Index(plain), pd.array(plain)]
        else:
            forms += [pd.DataFrame(plain), pd.DataFrame(plain, dtype="Float64"), list(array)]
        for odd in forms:
            assert_read_as(caller, name, odd, plain)


def spellings(word):
    members = {"MEMBER": word}
    yield from enum.Enum("Mixed", members, type=str)
    yield from enum.StrEnum("Text", members)
    yield from enum.Enum("Plain", members)
    yield from (np.str_(word), word.encode())


@pytest.mark.parametrize("caller", CALLERS)
def test_words_are_read_by_their_value(caller):
    for name, array in arguments_of(caller, "U"):
        word = array.flat[0].item()
        for odd in spellings(word):
            assert_read_as(caller, name, odd, word)
        numbered = enum.IntEnum("Numbered", {word: 1})[word]
        numbers = () if name == "weekend" else (numbered, 1)  # which may number its days
        for bad in (*numbers, True, *BLANKS[1:], np.ma.array(word, mask=True)):
            for odd in spoiled(array, bad):
                assert_refused(caller, name, odd)


@pytest.mark.parametrize("caller", [*PRODUCTS, "black.price", "bachelier.implied_vol"])
def test_columns_of_words(caller):
    for name, array in arguments_of(caller, "U"):
        words = np.broadcast_to(array, 2).tolist()
        forms = [hold([odd, words[1]]) for odd in spellings(words[0]) for hold in HOLDERS]
        forms += [pd.Series(words, dtype=dtype) for dtype in (None, "string", "category")]
        forms += [np.array(words, "S"), np.array(words, ">U20"), np.ma.array(words, mask=False)]
        if hasattr(np.dtypes, "StringDType"):
            forms.append(np.array(words, np.dtypes.StringDType()))
        for odd in forms:
            assert_read_as(caller, name, odd, words)
        masked = np.ma.array(words, mask=[0, 1])
        for odd in (masked, [masked], pd.Series([words[0], None], dtype="category")):
            assert_refused(caller, name, odd)


@pytest.mark.parametrize("caller", CALLERS)
def test_flags_take_only_booleans(caller):
    for name, array in arguments_of(caller, "b"):
        assert_read_as(caller, name, array[()], bool(array))
        for odd in (1, "False", *BLANKS, [True]):
            assert_refused(caller, name, odd)


def test_an_enum_prices_the_contract_that_it_names():
    class W(str, enum.Enum):  # noqa: UP042
        C = "call"

    option = qp.European(strike=70, expiry=1, kind=W.C)
    assert qp.price(HE, option).value == pytest.approx(14.8477, abs=5e-5)  # QuantLib
    assert type(option.kind) is str


@pytest.mark.parametrize(
    ("strike", "shown"),
    [
        ([80.0] * 30 + ["n/a"] + [90.0] * 30, "'n/a' at position 30"),
        (pd.Series(["80"] * 30 + ["n/a", "90"]), "'n/a' at position 30"),
        ([80.0] * 30 + [-1.0, 90.0], "-1.0 at position 30"),
        (pd.Series([80, None, 90], dtype="Int64"), "nan at position 1"),
        ([80, True], "True at position 1"),
        (pd.DataFrame({"a": [1.0, 2.0], "b": [False, True]}), r"False at position \(0, 1\)"),
        ([[1, 2], [3, 4], [5]], "uneven rows.* at position 2"),
    ],
)
def test_the_one_bad_cell_is_shown(strike, shown):
    with pytest.raises((TypeError, ValueError), match=f"strike must be .*got {shown}"):
        qp.European(strike=strike, expiry=1)


def test_a_list_that_holds_itself_is_refused():
    endless = []
    endless += [endless, endless]
    with pytest.raises(TypeError, match="strike.*nested"):
        qp.European(strike=endless, expiry=1)


@pytest.mark.parametrize(
    "table",
    [
        [[1, 2], [None, 4]],
        [[1, 2], [pd.NA, 4]],
        [[1, 2], [np.ma.masked, 4]],
        [np.array([1, 2]), np.ma.array([3, 4], mask=[1, 0])],
        np.ma.array([[1, 2], ["n/a", 4]], mask=[[0, 0], [1, 0]], dtype=object),
        pd.DataFrame([[1, 2], [None, 4]], dtype="Float64"),
        pd.DataFrame([[1, 2.0], [None, 4]]).convert_dtypes(),
    ],
)
def test_missing_quotes_become_nan(table):
    np.testing.assert_equal(as_floats("vols", table, missing=True), [[1, 2], [np.nan, 4]])


def test_a_mask_inside_a_list_is_kept():
    vols = qp.implied_vol(HE, CALLS, [np.ma.array([11.0, 6.0], mask=[1, 0])])
    np.testing.assert_equal(vols, [[np.nan, qp.implied_vol(HE, CALLS, [11, 6])[1]]])


def test_a_masked_payoff_is_not_paid():
    masked = qp.PathPayoff(times=1, payoff=lambda p: np.ma.masked_less(p.spot[:, 0], 80))
    with pytest.raises(ValueError, match="payoff"):
        qp.price(HE, masked, FEW)


def test_vols_per_factor():
    build = partial(qp.GaussianRates, curve=0.02, kappa=[0.5, 0.05])
    assert build(sigma=object_series([STEPS, 0.01])) == build(sigma=[STEPS, 0.01])
    below_zero = qp.Piecewise(times=[1, 2], values=[0.01, -0.01])
    for bad in ([STEPS, True], [below_zero, 0.01], pd.DataFrame([[0.01, 0.02]])):
        with pytest.raises((TypeError, ValueError), match="sigma"):
            build(sigma=bad)


def labelled(values, labels):
    return pd.Series(values, index=list(labels))


PAIRED = [
    (qp.European, {"strike": [70, 90], "expiry": [1, 2]}),
    (partial(qp.European, expiry=1), {"strike": [70, 90], "kind": ["call", "put"]}),
    (qp.Curve, {"times": [1, 2], "discounts": [0.98, 0.95]}),
    (qp.Curve.from_zero_rates, {"times": [1, 2], "rates": [0.02, 0.03]}),
    (qp.Curve.from_par_swaps, {"tenors": [1, 2], "rates": [0.02, 0.03]}),
    (qp.Piecewise, {"times": [1, 2], "values": [0.2, 0.3]}),
    (partial(qp.CouponBondOption, strike=1, expiry=0), {"times": [1, 2], "amounts": [0.1, 1.1]}),
    (partial(qp.GaussianRates, curve=0.02), {"kappa": [0.5, 0.1], "sigma": [0.01, 0.02]}),
    (partial(qp.swap_rate, CURVE), {"expiry": [1, 2], "tenor": [3, 4]}),
]


@pytest.mark.parametrize(("build", "columns"), PAIRED)
def test_series_must_have_the_same_labels(build, columns):
    (one, first), (other, second) = columns.items()

    def built(labels):
        return build(**{one: labelled(first, "ab"), other: labelled(second, labels)})

    np.testing.assert_equal(built("ab"), build(**columns))
    with pytest.raises(ValueError, match=f"{one} and {other} have the same labels in another"):
        built("ba")
    for labels in ("ac", [0, 1]):
        with pytest.warns(qp.InputWarning, match=f"{one} and {other} have different labels"):
            np.testing.assert_equal(built(labels), build(**columns))


def test_only_axes_that_are_paired_are_compared():
    strikes, expiries = labelled([70, 90], "ab"), labelled([1, 2], "xy")
    assert qp.European(strike=strikes, expiry=expiries.to_frame()).shape == (2, 2)
    table = pd.DataFrame([[1, 2], [3, 4]], index=["x", "y"], columns=["a", "b"])
    qp.European(strike=strikes, expiry=table)
    qp.European(strike=strikes, expiry=table.set_axis([70, 90], axis=1))
    qp.CouponBondOption(strike=strikes / 100, expiry=0, times=expiries, amounts=expiries)
    with pytest.warns(qp.InputWarning, match="strike and expiry"):
        qp.European(strike=strikes, expiry=table.T)
    with pytest.raises(ValueError, match="the rows of strike"):
        qp.European(strike=[strikes, strikes[::-1]], expiry=1)


def test_each_currency_has_its_own_labels():
    rates = dict.fromkeys(("domestic", "foreign"), MODELS["GaussianRates"])
    home, away = labelled([0.1, 0], "ab"), labelled([0, 0.1], "xy")
    replace(MODELS["FX"], **rates, rho_spot_domestic=home, rho_spot_foreign=away,
            rho_vol_domestic=0, rho_domestic_foreign=0)  # fmt: skip


def test_labels_are_no_part_of_a_product():
    plain, named = (qp.European(strike=k, expiry=1) for k in ([70, 90], labelled([70, 90], "ab")))
    assert (plain, hash(plain), qp.dumps(plain)) == (named, hash(named), qp.dumps(named))


def test_pandas_is_never_imported():
    code = "import sys, qpricing as qp; qp.European(strike=[[1], [2]], expiry=range(2)); "
    assert in_new_python(code + "print('pandas' in sys.modules)") == "False\n"
