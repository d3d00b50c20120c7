"""Time the exposure of 10,000 swaps on 50,000 paths: ``python tools/large_exposure.py``.

It prints the time and this process's peak memory, alone and with a local Dask cluster of two.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import qpricing as qp

sys.path.append(str(Path(__file__).parents[1]))
SWAPS, PATHS = 10_000, 50_000


def jobs():
    from asv_benches import exposure, numpy_exposure, quantlib_trades, trades

    yield "in years", exposure.RATES, qp.Swap(**numpy_exposure.swaps_in_years(SWAPS))
    market = trades.euro_market()
    market = market.with_model(qp.HullWhite(curve=market.model, kappa=0.03, sigma=0.008))
    yield "dated, in a Book", market, trades.book_of(quantlib_trades.dated_swaps(SWAPS))


def timed(model, book, executor=None):
    start = time.perf_counter()
    profile = qp.exposure(model, book, np.arange(1, 81) / 4, paths=PATHS, rng=0, executor=executor)
    return profile, f"{time.perf_counter() - start:.2g} s"


def main():
    from distributed import Client, LocalCluster

    print("| Swaps | One thread | Peak memory | Two Dask workers |\n|---|---|---|---|")
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        for name, model, book in jobs():
            here, alone = timed(model, book)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # kB, on Linux
            there, shared = timed(model, book, client.get_executor())
            assert here.to_frame().equals(there.to_frame())
            print(f"| {name} | {alone} | {peak:.0f} MB | {shared} |", flush=True)


if __name__ == "__main__":
    main()
