"""Print how time and memory grow with the number of contracts: ``python tools/scaling.py``."""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import qpricing as qp

sys.path.append(str(Path(__file__).parents[1] / "tests"))
MODELS = __import__("catalogue").MODELS
MODELS["Market"] = __import__("desks").market()
EXPIRIES = np.array([0.5, 1, 2, 3, 5])[:, None]
SIZES = 10_000, 100_000, 1_000_000


def calls(x):
    return qp.European(strike=60 + 80 * x, expiry=EXPIRIES)


def barriers(x):
    return qp.Barrier(strike=80 + 60 * x, expiry=EXPIRIES, barrier=75, knock="down-and-out")


def swaptions(x):
    return qp.Swaption(strike=0.04 * x - 0.01, expiry=EXPIRIES, tenor=10)


def swaps(x):
    starts = np.datetime64(MODELS["Market"].today) + 7 + (700 * x).astype(int)
    tenors = [["5Y"], ["10Y"], ["15Y"], ["20Y"], ["30Y"]]
    return qp.Swap(rate=0.04 * x, start=starts, maturity=tenors, convention="EURIBOR6M")


JOBS = [
    ("Heston", calls),
    ("Heston-HullWhite", calls),
    ("BlackScholes-CIR", calls),
    ("CEV-Vasicek", calls),
    ("JDCEV", calls),
    ("BlackScholes-Vasicek", barriers),
    ("HullWhite", swaptions),
    ("GaussianRates", swaptions),
    ("Market", swaps),
    ("UnspannedVol", lambda x: qp.Cap(strike=0.06 * x, start=1, maturity=1 + EXPIRIES)),
    ("JDCEV", lambda x: qp.EDS(trigger=50, maturity=EXPIRIES, spread=0.1 * x)),
]


def cost(model, product):
    start = time.process_time()
    qp.price(model, product)
    seconds = time.process_time() - start
    tracemalloc.start()
    qp.price(model, product.unchecked_copy())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2g} s, {peak / 1e6:.0f} MB"


print("| Model | Product |", *(f"{size:,} |" for size in SIZES))
print("|---" * (len(SIZES) + 2) + "|")
for name, make in JOBS:
    qp.price(MODELS[name], make(np.array([0.5])))
    products = [make(np.linspace(0, 1, size // len(EXPIRIES))) for size in SIZES]
    cells = (f"{cost(MODELS[name], product)} |" for product in products)
    print(f"| {name} | {type(products[0]).__name__} |", *cells, flush=True)
