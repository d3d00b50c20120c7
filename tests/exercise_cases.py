"""The reference values of data/exercise.jsonl; each row names the method that gave it."""

import json
from pathlib import Path
from typing import NamedTuple

import qpricing as qp


class Reference(NamedTuple):
    model: object
    product: object
    expected: float
    tol: float
    sigmas: float


def _read():
    lines = (Path(__file__).parent / "data" / "exercise.jsonl").read_text(encoding="utf-8")
    for row in map(json.loads, lines.splitlines()):
        model, product = (eval(row[name], {"qp": qp}) for name in ("model", "product"))
        yield (
            row["id"],
            Reference(model, product, row["expected"], row["tol"], row.get("sigmas", 0)),
        )


REFERENCES = dict(_read())
