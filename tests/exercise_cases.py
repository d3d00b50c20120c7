"""The reference values of data/exercise.jsonl; each row says how it was had."""

import json
from typing import NamedTuple

from helpers import DATA

import qpricing as qp


class Reference(NamedTuple):
    model: object
    product: object
    expected: float
    tol: float
    sigmas: float


def _read():
    lines = (DATA / "exercise.jsonl").read_text(encoding="utf-8").splitlines()
    return {row["id"]: row for row in map(json.loads, lines)}


def _reference(row):
    model, product = (eval(row[name], {"qp": qp}) for name in ("model", "product"))
    return Reference(model, product, row["expected"], row["tol"], row.get("sigmas", 0))


_ROWS = _read()
REFERENCES = {name: _reference(row) for name, row in _ROWS.items()}


def assert_meets(name, result, reference_errors):
    """The gap is within the row's tolerance, and within our error and so many of the row's."""
    row = _ROWS[name]
    gap = abs(result.value - row["expected"])
    assert gap <= row["tol"]
    assert gap <= result.error + reference_errors * row["reference_error"]
