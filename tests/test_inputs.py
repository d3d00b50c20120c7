"""Awkward but valid input gives the same prices; bad input is refused by name."""

import multiprocessing
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS, PRODUCTS, every_spec, pairs

import qpricing as qp
from qpricing import extend
from qpricing._core.correlation import require_semidefinite
from qpricing.methods import COS, MonteCarlo

HESTON = MODELS["Heston"]


def jobs():
    """One job for each product and method, on the first model that admits it."""
    found = {}
    for model, product in pairs():
        for method in qp.methods_for(MODELS[model], PRODUCTS[product]):
            quick = MonteCarlo(paths=64, rng=1) if isinstance(method, MonteCarlo) else method
            found.setdefault(f"{product}-{method}", (MODELS[model], PRODUCTS[product], quick))
    return {name: job for name, job in found.items() if job[1].shape}


JOBS = jobs()


def value(job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.AccuracyWarning)
        return qp.price(*job).value


def with_arrays(product, change):
    arrays = {f.name: getattr(product, f.name) for f in fields(product)}
    return replace(
        product, **{k: change(x) for k, x in arrays.items() if isinstance(x, np.ndarray)}
    )


@pytest.mark.parametrize("name", JOBS)
def test_shapes_and_layouts(name):
    model, product, method = JOBS[name]
    expected = value(JOBS[name])

    def priced(change):
        return value((model, with_arrays(product, change), method))

    assert priced(lambda x: np.empty((0, 3), x.dtype)).shape == (0, 3)
    np.testing.assert_array_equal(priced(lambda x: np.repeat(x, 2)[::2]), expected)
    np.testing.assert_array_equal(priced(pd.Series), expected)
    within = {"rtol": 1e-4, "atol": 1e-9}  # a grid may depend on the other contracts
    np.testing.assert_allclose(
        priced(lambda x: np.broadcast_to(x, (3, 2)).T)[:, 1], expected, **within
    )
    alone = priced(lambda x: x[1].item())
    assert type(alone) is float
    if not isinstance(method, MonteCarlo):
        np.testing.assert_allclose(alone, expected[1], **within)


def test_many_threads_at_once():
    work = list(JOBS.values())[::3] * 3
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.AccuracyWarning)
        with ThreadPoolExecutor(8) as threads:
            results = list(threads.map(lambda job: qp.price(*job).value, work))
    np.testing.assert_array_equal(results, [value(job) for job in work])


def threaded_price(paths):
    return qp.price(HESTON, PRODUCTS["European"], MonteCarlo(paths=paths, rng=1), workers=2).value


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_fork():
    before = threaded_price(20_000)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        after = pool.apply_async(threaded_price, (20_000,)).get(timeout=120)
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.uint8, ">f8", object])
def test_other_number_types(dtype):
    options = qp.European(strike=np.array([90, 110], dtype), expiry=np.array(2, dtype))
    assert options == qp.European(strike=[90.0, 110.0], expiry=2.0)


def test_objects_are_frozen_and_own_their_arrays():
    strikes = np.array([90.0, 110.0])
    options = qp.European(strike=strikes, expiry=1)
    strikes[0] = 0
    assert options.strike[0] == 90
    with pytest.raises(FrozenInstanceError):
        options.expiry = 2
    with pytest.raises(ValueError, match="read-only"):
        options.strike[0] = 1
    assert len({options, replace(options)}) == 1


@pytest.mark.parametrize("spec", every_spec().values(), ids=every_spec())
def test_every_field_refuses_nonsense_by_name(spec):
    for field in fields(spec):
        for bad in (
            np.nan,
            np.inf,
            -np.inf,
            "" if field.name == "name" else "text",
            1j,
            [0.1, np.nan],
            [[0.1], [0.1, 0.2]],
            object(),
        ):
            with pytest.raises((TypeError, ValueError), match=field.name):
                replace(spec, **{field.name: bad})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qp.European(strike=[1, 2, 3], expiry=[1, 2]), r"strike \(3,\), expiry \(2,\)"),
        (lambda: qp.European(strike=1, expiry=-1), r"expiry must be in \[0, 1000\], got -1"),
        (lambda: qp.European(strike=1, expiry=1, kind="Call"), "kind must be one of"),
        (lambda: qp.European(strike=np.ones((20_000, 1)), expiry=np.ones(20_000)), "at most"),
        (lambda: qp.Curve(times=[2, 1], discounts=[1, 1]), "times must be strictly increasing"),
        (lambda: MonteCarlo(paths=10**12), "paths must be from"),
        (lambda: qp.price(HESTON, PRODUCTS["European"], MonteCarlo(steps_per_year=1e7)), "steps"),
        (lambda: qp.simulate(HESTON, np.arange(1000) / 1000, MonteCarlo(paths=10**9)), "paths"),
        (lambda: qp.price(HESTON, PRODUCTS["European"], workers=0), "workers"),
        (lambda: qp.price(HESTON, PRODUCTS["European"], COS), "method must be"),
        (lambda: qp.price(PRODUCTS["European"], HESTON), "model must be"),
        (
            lambda: replace(MODELS["Heston-HullWhite"], rho_spot_rate=0.95),
            "rho_spot_rate=0.95.*eigenvalue",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_an_unsupported_method_lists_those_that_apply():
    with pytest.raises(qp.UnsupportedError, match=r"these methods do: COS\(\), MonteCarlo\(\)"):
        qp.price(HESTON, PRODUCTS["European"], qp.methods.ClosedForm())


@pytest.mark.parametrize(
    "build",
    [
        lambda: qp.Curve.flat(3.5),
        lambda: qp.BlackScholes(sigma=20),
        lambda: replace(HESTON, rates=3.5),
        lambda: qp.Swaption(strike=3.5, expiry=1, tenor=1),
        lambda: qp.black.price(100, 100, 1, 20),
    ],
)
def test_a_percentage_typed_for_a_decimal_warns_at_the_users_line(build):
    with pytest.warns(qp.InputWarning, match="percentage") as caught:
        build()
    assert caught[0].filename.endswith((__file__, "dataclasses.py"))


def test_a_checker_of_the_users_sees_every_float():
    class Doubled(extend.Real):
        def __call__(self, name, value):
            return 2.0 * super().__call__(name, value)

    class Part(extend.Volatility):
        level: float = extend.field(Doubled(0.0, 1.0))

    assert Part(level=0.25).level == 0.5


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_small_correlation_matrices_are_judged_by_their_eigenvalues(size):
    rng = np.random.default_rng(size)
    for _ in range(200):
        upper = np.triu(rng.uniform(-1.0, 1.0, (size, size)) * rng.uniform(0.5, 1.2), 1)
        matrix = np.eye(size) + upper + upper.T
        if np.linalg.eigvalsh(matrix)[0] >= 0.0:
            require_semidefinite(matrix, {"rho": 0.5})
        else:
            with pytest.raises(ValueError, match="not positive semidefinite"):
                require_semidefinite(matrix, {"rho": 0.5})
