"""Process pools and a Dask cluster on loopback give the bits of one thread."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import heston

import qpricing as qp
from qpricing._core.errors import held, warn
from qpricing._core.pool import Pool

MODEL = qp.Equity(
    spot=100,
    vol=heston(0.05, 0.3, 0.05, 0.6, -0.3),
    rates=qp.HullWhite(curve=0.02, kappa=0.05, sigma=0.01),
    rho_spot_rate=0.5,
)
CALLS = qp.European(strike=[80, 100, 120], expiry=1)
MANY = qp.European(strike=np.linspace(50, 150, 10_000), expiry=[[0.5], [1], [2], [5]])
SIMULATION = qp.methods.MonteCarlo(paths=100_000, rng=1)
PUT = qp.Bermudan(strike=100, exercise=[0.5, 1])
BOOK = qp.Book({"swap": qp.Swap(rate=0.02, start=0, maturity=5, notional=100), "put": PUT})


def exposures(paths, **options):
    profile = qp.exposure(MODEL, BOOK, [0.7, 2, 3], paths=paths, rng=1, **options)
    return profile.to_frame().to_numpy()


def assert_same_bits(executor):
    for job in (MODEL, CALLS, SIMULATION), (MODEL, MANY), (MODEL, PUT, SIMULATION):
        here, there = qp.price(*job), qp.price(*job, executor=executor)
        assert np.array_equal(here.value, there.value)
        assert np.array_equal(here.error, there.error)
    assert np.array_equal(exposures(20_000), exposures(20_000, executor=executor))
    job = MODEL, CALLS, ["delta", "vol.v0"], qp.methods.MonteCarlo(paths=5000, rng=1)
    assert np.array_equal(qp.greeks(*job)["delta"], qp.greeks(*job, executor=executor)["delta"])
    job = MODEL, qp.MertonBond(face=80, maturity=2), ["vol.rho", "rates.kappa"]
    assert dict(qp.greeks(*job)) == dict(qp.greeks(*job, executor=executor))


def test_threads():
    with ThreadPoolExecutor(3) as executor:
        assert_same_bits(executor)


def test_processes_also_bring_back_warnings():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_same_bits(executor)
        proxy = qp.methods.COS(approximation="h1", sqrt_mean="proxy")
        with pytest.warns(qp.AccuracyWarning, match="proxy"):
            qp.price(MODEL, MANY, proxy, executor=executor)


def assert_one_job_does_not_cancel_its_twin(executor):
    """Both jobs have submitted all their tasks when the first gives up."""
    job = MODEL, qp.European(strike=85, expiry=3), qp.methods.MonteCarlo(paths=400_000, rng=2)
    both = threading.Barrier(2, timeout=60)

    def go_on(done, total):
        if done == 1:
            both.wait()

    def give_up(done, total):
        both.wait()
        raise KeyError("given up")

    with ThreadPoolExecutor(2) as callers:
        failed = callers.submit(qp.price, *job, executor=executor, progress=give_up)
        twin = callers.submit(qp.price, *job, executor=executor, progress=go_on)
    assert isinstance(failed.exception(), KeyError)
    assert twin.result().value == qp.price(*job).value


def assert_same_warnings(executor):
    proxy = qp.methods.COS(approximation="h1", sqrt_mean="proxy")
    with held() as here:
        qp.price(MODEL, MANY, proxy)
    with held() as there:
        qp.price(MODEL, MANY, proxy, executor=executor)
    assert here
    assert there == here
    with held() as before_error, pytest.raises(KeyError):
        list(Pool(executor=executor).map(lambda task: warn(task) or {"a": 1}[task], "abc", 3))
    assert [notice.message for notice in before_error] == ["a", "b"]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_that_loses_workers():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster) as client:
        assert_same_bits(client.get_executor())
        assert_same_warnings(client.get_executor())
        assert_one_job_does_not_cancel_its_twin(client.get_executor())
        victims, killed = [worker.process.process for worker in cluster.workers.values()], []

        def kill_one(done, total):
            if done == 2:
                victims.pop().kill()
                killed.append(total)

        long = qp.methods.MonteCarlo(paths=2_000_000, rng=2)
        there = qp.price(MODEL, CALLS, long, executor=client.get_executor(), progress=kill_one)
        assert killed[0] > 10
        assert np.array_equal(there.value, qp.price(MODEL, CALLS, long).value)
        there = exposures(300_000, executor=client.get_executor(), progress=kill_one)
        assert killed[1] > 5
        assert np.array_equal(there, exposures(300_000))
