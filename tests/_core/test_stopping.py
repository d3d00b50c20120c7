"""A job that is interrupted, or fails, neither waits for its tasks nor leaves them running."""

import _thread
import itertools
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import pytest
from catalogue import MODELS

import qpricing as qp
from qpricing._core.pool import Pool
from qpricing._core.stopping import Stop, Stopped
from qpricing._kernels.bonds import bond_moments
from qpricing._kernels.hitting import fortet
from qpricing._kernels.maths import linear_sde
from qpricing._kernels.pde import adi
from qpricing._laws.transforms import bonds
from qpricing.methods.expansions import conditioning
from qpricing.methods.quadrature import gaussian, unspanned

PATIENCE = 60  # seconds; only a failing test waits so long


@pytest.mark.parametrize("inner_workers", [1, 2])
@pytest.mark.parametrize("own_threads", [True, False])
def test_an_error_stops_a_running_task_at_its_next_step(own_threads, inner_workers):
    running, stopped, finished = threading.Event(), threading.Event(), threading.Event()

    def task(index):
        if index == 0:
            running.wait(PATIENCE)
            raise KeyError("the first task")
        try:
            for _ in Pool(inner_workers).map(abs, itertools.count(), 10**18):
                running.set()
                if finished.is_set():
                    return
        except Stopped:
            stopped.set()

    with ThreadPoolExecutor(2) as executor:
        pool = Pool(2) if own_threads else Pool(executor=executor)
        with pytest.raises(KeyError, match="the first task"):
            list(pool.map(task, range(2), 2))
        stopped.wait(PATIENCE)
        finished.set()
        assert stopped.is_set()
        assert list(pool.map(abs, [-1, -2], 2)) == [1, 2]


def test_ctrl_c_does_not_wait_for_a_task_without_checkpoints():
    released, ended = threading.Event(), []

    def task(index):
        if index == 1:
            _thread.interrupt_main()
        released.wait(PATIENCE)
        ended.append(index)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(Pool(2).map(task, range(100), 100))
        assert not ended
    finally:
        released.set()
        signal.signal(signal.SIGINT, previous)


def stops_inside(kernel, job):
    """Tell whether a request that is made as the job enters a kernel ends it in that kernel.

    A new thread's first checkpoint in each kernel always looks, whatever the clock says.
    """
    module, name = kernel
    compiled, stop, ended_inside = getattr(module, name), Stop(), []

    def requesting(*arguments, **keywords):
        stop.request()
        try:
            return compiled(*arguments, **keywords)
        except Stopped:
            ended_inside.append(name)
            raise

    def run():
        with stop.watched():
            job()

    with patch.object(module, name, requesting), ThreadPoolExecutor(1) as thread:
        assert isinstance(thread.submit(run).exception(), Stopped)
    return ended_inside == [name]


SWAPTION = qp.Swaption(strike=0.03, expiry=2, tenor=10)
BARRIER = qp.Barrier(strike=100, barrier=80, expiry=2, knock="down-and-out")
CAP = qp.Cap(strike=0.03, start=1, maturity=3)
HYBRID = "BlackScholes-Vasicek"


@pytest.mark.parametrize(
    ("kernel", "model", "product", "method"),
    [
        ((adi, "march"), HYBRID, BARRIER, qp.methods.PDE()),
        ((fortet, "hits"), HYBRID, BARRIER, qp.methods.Fortet()),
        ((linear_sde, "moments"), "BlackScholes-G2", BARRIER, qp.methods.StoppingTime()),
        ((gaussian, "evaluate"), "RandomField", SWAPTION, qp.methods.Quadrature()),
        ((conditioning, "evaluate"), "GaussianRates", SWAPTION, qp.methods.Conditioning()),
        ((unspanned, "choose_steps"), "UnspannedVol", SWAPTION, qp.methods.Quadrature()),
        ((bonds, "BondTransform"), "UnspannedVol", CAP, qp.methods.COS()),
        ((bond_moments, "unspanned"), "UnspannedVol", SWAPTION, qp.methods.Edgeworth()),
        ((bond_moments, "lognormal"), "RandomField", SWAPTION, qp.methods.Edgeworth(order=4)),
    ],
)
def test_a_kernel_obeys_a_request_to_stop(kernel, model, product, method):
    assert stops_inside(kernel, lambda: qp.price(MODELS[model], product, method))


@pytest.mark.parametrize(
    ("model", "product", "method"),
    [
        ("JDCEV", qp.EDS(trigger=[40, 50], maturity=2), qp.methods.Spectral()),
        ("JDCEV", qp.CDS(maturity=2), qp.methods.PDE()),
        ("CEV-Vasicek", qp.European(strike=100, expiry=1), qp.methods.PDE()),
        ("RandomField", CAP, qp.methods.ClosedForm()),
        ("GaussianHJM", CAP, qp.methods.ClosedForm()),
        ("GaussianRates", SWAPTION, qp.methods.Hyperplane()),
        ("GaussianRates", SWAPTION, qp.methods.Edgeworth()),
    ],
)
def test_a_loop_in_python_obeys_a_request_to_stop(model, product, method):
    stop = Stop()
    stop.request()
    with stop.watched(), pytest.raises(Stopped):
        qp.price(MODELS[model], product, method)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_thousands_of_caplets_under_unspanned_volatility(workers):
    """The signal comes once the transform is being built, and that is never finished."""
    starts = np.linspace(0.5, 2, 1100)
    caps = qp.Cap(strike=0.03, start=starts, maturity=starts + 30, frequency=24)
    build, first, finished = bonds.BondTransform, threading.Lock(), []

    def interrupted(*arguments):
        if first.acquire(blocking=False):
            threading.Timer(0.01, _thread.interrupt_main).start()
        finished.append(build(*arguments))

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with patch.object(bonds, "BondTransform", interrupted), pytest.raises(KeyboardInterrupt):
            qp.price(MODELS["UnspannedVol"], caps, workers=workers)
    finally:
        signal.signal(signal.SIGINT, previous)
    for thread in threading.enumerate():
        if thread.name.startswith("qpricing"):
            thread.join()
    assert not finished
