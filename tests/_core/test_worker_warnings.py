"""Warnings and errors come back from every kind of worker as they do from a plain loop."""

import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import qpricing as qp
from qpricing._core import relay
from qpricing._core.errors import held, warn
from qpricing._core.pool import Pool

RATES = qp.HullWhite(curve=0.035, kappa=0.04, sigma=0.009)
LOCAL = qp.Equity(spot=80, vol=qp.CEV(scale=28, elasticity=-1), rates=RATES, rho_spot_rate=0.3)
CALLS = qp.European(strike=np.linspace(30, 200, 20_000), expiry=15)
PROXY = qp.methods.ProxyExpansion()


def given(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    assert {w.filename for w in caught if w.category is qp.AccuracyWarning} <= {__file__}
    return [(str(w.message), w.category) for w in caught]


def take_process_id(pid):
    os.getpid = lambda: pid


def warning_state():
    return repr(warnings.filters), repr(warnings.showwarning)


def warn_then_fail(task):
    warn(f"task {task}")
    if task == 2:
        raise TimeoutError("task 2")


def warn_twice(task):
    warnings.warn(f"the user's {task}", RuntimeWarning, stacklevel=1)
    warn(f"ours {task}")


def noisy_payoff(paths):
    warnings.warn("from the payoff", FutureWarning, stacklevel=1)
    return paths.spot[:, -1]


@pytest.fixture(scope="module")
def processes():
    """Workers that have the caller's process id, as in containers."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, take_process_id, (os.getpid(),)) as executor:
        yield executor


@pytest.fixture(params=["alone", "workers", "threads", "processes"])
def sharing(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as executor:
            yield {"executor": executor}
    elif request.param == "processes":
        yield {"executor": request.getfixturevalue("processes")}
    else:
        yield {"workers": 1 if request.param == "alone" else 2}


def test_a_price_warns_alike(sharing):
    alone = given(qp.price, LOCAL, CALLS, PROXY)
    assert len(alone) == 2
    assert given(qp.price, LOCAL, CALLS, PROXY, **sharing) == alone
    with held() as notices:
        qp.price(LOCAL, CALLS, PROXY, **sharing)
    assert notices == alone


def test_a_calibration_warns_alike():
    with held():
        prices = 1.01 * qp.price(LOCAL, CALLS, PROXY).value
    fit = {"prices": prices, "free": "vol.scale", "method": PROXY}
    assert given(qp.calibrate, LOCAL, CALLS, **fit, workers=2) == given(
        qp.calibrate, LOCAL, CALLS, **fit
    )


def test_warnings_before_an_error_arrive_and_later_ones_do_not(sharing):
    with held() as notices, pytest.raises(TimeoutError, match="task 2") as raised:
        list(Pool(**sharing).map(warn_then_fail, range(6), 6))
    assert [notice.message for notice in notices] == ["task 0", "task 1", "task 2"]
    assert not vars(raised.value)


def test_the_callers_floating_point_settings_reach_workers(sharing):
    with np.errstate(divide="ignore"):
        assert list(Pool(**sharing).map(np.log, [0.0, 1.0], 2)) == [-np.inf, 0.0]
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        list(Pool(**sharing).map(np.log, [0.0, 1.0], 2))


def test_a_payoffs_own_warnings_come_back(sharing):
    model = qp.Equity(spot=100, rates=0.03, vol=qp.BlackScholes(sigma=0.2))
    product = qp.PathPayoff(times=[1], payoff=noisy_payoff)
    job = model, product, qp.methods.MonteCarlo(paths=20_000, rng=1)
    alone = given(qp.price, *job)
    assert ("from the payoff", FutureWarning) in alone
    assert given(qp.price, *job, **sharing) == alone


def test_a_worker_process_keeps_the_order_and_its_own_warning_state(processes):
    before = processes.submit(warning_state).result()
    there = given(list, Pool(executor=processes).map(warn_twice, range(3), 3))
    assert there == given(list, Pool().map(warn_twice, range(3), 3))
    assert processes.submit(warning_state).result() == before


def test_a_task_from_elsewhere_leaves_the_warnings_of_other_threads_alone():
    with ThreadPoolExecutor(1) as other, relay.collected("elsewhere") as notices:
        warnings.warn("the task's", stacklevel=1)
        raised = other.submit(lambda: warnings.warn("not the task's", stacklevel=1)).exception()
    assert notices == [("the task's", UserWarning)]
    assert isinstance(raised, UserWarning)  # the suite's filter turns warnings into errors


def test_validating_on_many_threads_never_touches_the_warning_state(thorough):
    cap = qp.Cap(strike=0.03, start=1, maturity=4)
    qp.validate(RATES, cap, paths=500, rng=0)  # SciPy adds filters when it is imported
    filters, before = warnings.filters, warning_state()
    untouched = []

    def validate(seed):
        qp.validate(RATES, cap, paths=500, rng=seed)
        untouched.append(warnings.filters is filters)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as executor:
            list(executor.map(validate, range(200 if thorough else 24)))
    finally:
        sys.setswitchinterval(interval)
    assert all(untouched)
    assert warning_state() == before


def test_validate_reports_only_its_own_threads_warnings():
    done = threading.Event()

    def warn_elsewhere():
        while not done.wait(1e-4):
            with held():
                warn("elsewhere")

    thread = threading.Thread(target=warn_elsewhere)
    thread.start()
    try:
        report = qp.validate(LOCAL, qp.European(strike=200, expiry=15), paths=500, rng=1)
    finally:
        done.set()
        thread.join()
    assert "ProxyExpansion" in report.messages
    assert "elsewhere" not in str(report.messages)
