"""Saved objects come back to the bit, and bad text is refused."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from catalogue import DATED, MODELS, PRODUCTS, STEPS
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing import storage

WITH_FUNCTIONS = {"GaussianHJM", "LocalVol", "PathPayoff"}
METHODS = {name: getattr(qp.methods, name)() for name in qp.methods.__all__}
EVERYTHING = {**MODELS, **PRODUCTS, **DATED, **METHODS, "Piecewise": STEPS}
SAVABLE = {k: x for k, x in EVERYTHING.items() if k.partition("-")[0] not in WITH_FUNCTIONS}
TEXT = qp.dumps(MODELS["Heston"])
ADDED = """
{"format": "qpricing", "version": 1, "object": {"type": "ControlledMonteCarlo", "paths": 1000,
"steps_per_year": 2.0, "scheme": "qe", "rng": 3, "antithetic": false, "control": true}}
"""
DESK = (DATA / "saved_desk.json").read_text(encoding="utf-8")
CALLABLES = (DATA / "saved_callables.json").read_text(encoding="utf-8")
SMILES = (DATA / "saved_smiles.json").read_text(encoding="utf-8")


def types_in(node):
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    own = {node["type"]} if isinstance(node, dict) and "type" in node else set()
    return own.union(*map(types_in, children))


@pytest.mark.parametrize("name", EVERYTHING)
def test_round_trips(name):
    original = EVERYTHING[name]
    assert pickle.loads(pickle.dumps(original)) == original
    if name in SAVABLE:
        assert qp.loads(qp.dumps(original)) == original
    else:
        with pytest.raises(TypeError, match="cannot be saved: it is a Python function"):
            qp.dumps(original)


def test_version_1_opens_whole_and_prices_as_it_did():
    """Never regenerate this file: it stands for what users have saved."""
    text = (DATA / "saved_version_1.json").read_text(encoding="utf-8")
    saved = qp.loads(text)
    for name, fields in json.loads(text)["object"]["items"]["objects"]["items"].items():
        assert_holds(saved["objects"][name], fields)
    for model, product, expected in saved["prices"]:
        value = qp.price(saved["objects"][model], saved["objects"][product]).value
        np.testing.assert_allclose(value, expected, rtol=1e-4, atol=1e-8)
    assert saved["empty"].shape == (0, 3)
    public = {n for n in qp.__all__ if hasattr(getattr(qp, n), "checkers")} | set(METHODS)
    texts = text, ADDED, DESK, CALLABLES, SMILES
    assert public - WITH_FUNCTIONS <= types_in(list(map(json.loads, texts)))


def test_what_was_added_to_version_1_opens():
    assert qp.loads(ADDED) == qp.methods.ControlledMonteCarlo(paths=1000, steps_per_year=2, rng=3)


@pytest.mark.parametrize(
    ("text", "rtol"),
    [(DESK, 1e-7), (CALLABLES, 3e-4), (SMILES, 3e-4)],
    ids=["desk", "calls", "smiles"],
)
def test_a_saved_book_opens_whole_and_prices_as_it_did(text, rtol):
    """Never regenerate these files either. The last two have prices from finite differences."""
    saved = qp.loads(text)
    assert_holds(saved, json.loads(text)["object"])
    np.testing.assert_allclose(
        qp.price(saved["market"], saved["book"]).value, saved["values"], rtol
    )


def assert_holds(loaded, written):
    if isinstance(written, dict) and written["type"] == "dict":
        assert list(loaded) == list(written["items"])
        for key, item in written["items"].items():
            assert_holds(loaded[key], item)
    elif isinstance(written, dict):
        assert type(loaded).__name__ == written["type"]
        for field in written.keys() - {"type"}:
            assert_holds(getattr(loaded, field), written[field])
    elif isinstance(written, list):
        for item, text in zip(loaded, written, strict=True):
            assert_holds(item, text)
    else:
        assert loaded == written


@given(st.lists(st.floats(0, 1e100), max_size=6))
def test_every_bit_and_shape_is_kept(strikes):
    options = qp.European(strike=np.array(strikes)[:, None], expiry=[1 / 3, 5e-324], kind="put")
    again = qp.loads(qp.dumps(options))
    assert again.shape == options.shape
    assert again.strike.tobytes() == options.strike.tobytes()
    assert again == options


def test_lists_and_dicts_of_objects():
    book = {"type": "a name", "model": MODELS["FX"], "trades": [PRODUCTS["European"], None, 1.5]}
    assert qp.loads(qp.dumps(book)) == book


@pytest.mark.parametrize(
    "text",
    ["\ufeff" + TEXT, TEXT.encode("utf-8-sig"), TEXT.encode("utf-16"), TEXT.replace("\n", "\r\n")],
)
def test_byte_order_marks_and_line_ends(text):
    assert qp.loads(text) == MODELS["Heston"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        (TEXT[:-9], "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        ("[1]", "not from qpricing"),
        (TEXT.replace('"version": 1', '"version": 2'), "version 2, which is newer"),
        (TEXT.replace('"version": 1', '"version": "1"'), "version must be"),
        (TEXT.replace('"Heston"', '"os.system"'), "object.vol has the unknown type 'os.system'"),
        (TEXT.replace('"Heston"', '"Result"'), "unknown type 'Result'"),
        (TEXT.replace('"Heston"', '["Heston"]'), "unknown type"),
        (TEXT.replace('"v0"', '"vee"'), "vee.*no field of Heston"),
        (TEXT.replace('"v0": 0.04,', ""), "not a valid Heston.*v0"),
        (TEXT.replace('"v0": 0.04', '"v0": NaN'), "not a valid Heston: v0"),
        (TEXT.replace('"v0": 0.04', '"v0": 1' + "0" * 400), "not a valid Heston: v0"),
        (TEXT.replace('"v0": 0.04', '"v0": 0.04, "v0": 0.05'), "'v0' is repeated"),
        (TEXT.replace("0.04", "[" * 50 + "]" * 50), "nested"),
        ("[" * 1_000_000, "nested"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        qp.loads(text)


def test_oversized_text_is_refused():
    with pytest.raises(ValueError, match="length of text"):
        qp.loads(bytes(2**27 + 1))


def test_what_text_cannot_hold_says_why():
    with pytest.raises(TypeError, match="rng.*integer"):
        qp.dumps(replace(METHODS["MonteCarlo"], rng=np.random.default_rng(1)))
    with pytest.raises(TypeError, match="only qpricing's own"):
        qp.dumps(qp.price(MODELS["Heston"], PRODUCTS["European"]))
    endless = []
    endless.append(endless)
    with pytest.raises(ValueError, match="nested"):
        qp.dumps(endless)


BOOK = qp.dumps({"model": MODELS["HullWhite"], "size": 7.5, "rest": [[2.5], np.empty((0, 3))]})


@pytest.mark.parametrize("beside", ["version", "items", "shape", "kappa", "discounts", "values"])
def test_a_stray_key_is_refused_at_every_level(beside):
    with pytest.raises(ValueError, match="'a note that someone added by hand'"):
        qp.loads(BOOK.replace(f'"{beside}"', f'"a note that someone added by hand": 1, "{beside}"'))


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999"])
@pytest.mark.parametrize(("old", "key"), [("7.5", "size"), ("2.5", "rest")])
def test_numbers_that_dumps_refuses_are_not_loaded(number, old, key):
    with pytest.raises(ValueError, match=f"'{key}'.* must be a finite number"):
        qp.loads(BOOK.replace(old, number))


@pytest.mark.parametrize("shape", [(7,), (5, 2), (2, 7), (2, 3, 2)])
def test_long_lists_are_written_in_runs_to_the_same_text(monkeypatch, shape):
    options = qp.European(strike=np.arange(np.prod(shape)).reshape(shape) / 7, expiry=1)
    whole = qp.dumps(options)
    monkeypatch.setattr(storage, "_RUN", 4)
    monkeypatch.setattr(storage, "_LONG_TEXT", 4)
    assert qp.dumps(options) == whole
    assert qp.loads(whole) == options
