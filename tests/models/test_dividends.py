"""Cash dividends through every function: each allows for them, or refuses."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from catalogue import ASSETS, BLACK, FX, HESTON, PRODUCTS, equity
from helpers import example

import qpricing as qp
from qpricing import extend
from qpricing._core.capability import is_capability
from qpricing._core.errors import held
from qpricing.methods import COS, MonteCarlo, registry
from qpricing.models import protocols

KINDS = ["spot", "escrowed"]
TIMES, AMOUNTS = np.array([0.3, 0.8, 1.5, 2]), np.array([6.0, 9.0, 5.0, 4.0])
CALL = qp.European(strike=90, expiry=1.5)
GRID = qp.European(strike=[[75], [90], [110]], expiry=[0.5, 1, 1.75])
STOCKS = {
    name: replace(model, dividend=0)
    for name, model in ASSETS.items()
    if isinstance(model, qp.Equity) and isinstance(model.dividend, qp.Curve)
}


def paying(model, kind, times=TIMES, amounts=AMOUNTS):
    return replace(model, dividend=qp.Dividends(times=times, amounts=amounts, kind=kind))


def payoffs(product, spot):
    if isinstance(product, qp.MertonBond):
        return np.minimum(spot, product.face)
    gain = product.signs() * (spot - product.strike)
    return gain > 0 if isinstance(product, qp.Digital) else gain.clip(0)


def choice(method):
    return type(method), getattr(method, "approximation", None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", STOCKS)
def test_every_method_agrees_with_the_paths_or_refuses(name, kind):
    model = paying(STOCKS[name], kind)
    paths = qp.simulate(model, [1.5], MonteCarlo(paths=8192, rng=1, antithetic=False))
    lower = replace(STOCKS[name], spot=100 - AMOUNTS[:3] @ model.discount(TIMES[:3]))
    for label, product in PRODUCTS.items():
        offered = qp.methods_for(model, product)
        choices = set(map(choice, offered))
        others = [m for m in qp.methods_for(STOCKS[name], product) if choice(m) not in choices]
        for method in (m for m in others if not isinstance(m, MonteCarlo)):
            with pytest.raises(qp.UnsupportedError, match="Dividends"):
                qp.price(model, product, method)
        if label not in ("European", "Digital", "MertonBond"):
            simulates = [MonteCarlo()] * bool(qp.methods_for(STOCKS[name], product))
            may_end = label in ("American", "Bermudan", "Autocallable", "PRDC")
            assert (offered[-1:] if may_end else offered) == simulates
            continue
        paid = payoffs(product, paths.spot) * paths.discount
        expected, noise = paid.mean(axis=0), paid.std(axis=0) / np.sqrt(len(paid))
        for method in offered:
            if isinstance(method, MonteCarlo):
                method = replace(method, paths=4096, rng=2)
            with suppress(qp.ApproximationError), held():
                result = qp.price(model, product, method)
                if np.isnan(result.bias).any():  # a rough formula, which only an escrow admits
                    same = qp.price(lower, product, method)
                    np.testing.assert_allclose(result.value, same.value, rtol=1e-6)
                else:
                    allowed = 4 * np.hypot(noise, result.error)
                    assert np.all(abs(result.value - expected) <= allowed), (label, method)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["BlackScholes-CIR", "Heston", "CEV-Vasicek"])
def test_path_products_feel_the_dividends_and_controls_leave_them_unbiased(name, kind):
    model = paying(STOCKS[name], kind)
    for label in "ForwardStart", "Barrier", "Cliquet", "Diversification", "BestOfStrategy":
        product = PRODUCTS[label]
        found = qp.price(model, product, MonteCarlo(paths=4096, rng=1))
        plain = qp.price(model, product, MonteCarlo(paths=4096, rng=2, control=False))
        without = qp.price(STOCKS[name], product, MonteCarlo(paths=4096, rng=1))
        assert np.all(abs(found.value - plain.value) <= 4 * np.hypot(found.error, plain.error))
        assert np.any(abs(found.value - without.value) > 10 * without.error), label


@pytest.mark.parametrize("name", [*STOCKS, "Bates"])
def test_an_escrow_is_a_lower_spot_for_each_expiry(name):
    if name == "Bates":
        jumps = {"intensity": 0.3, "jump_mean": -0.1, "jump_sigma": 0.1}
        plain = equity(example("bates").Bates(**HESTON.field_values(), **jumps), None)
    else:
        plain = STOCKS[name]
    model = paying(plain, "escrowed")
    options = qp.European(strike=[90, 80, 100], expiry=[0.8, 1.6, 0.1])
    assert qp.methods_for(model, options) == qp.methods_for(plain, options)
    result = qp.price(model, options)
    for i, expiry in enumerate(options.expiry):
        spot = 100 - (AMOUNTS * model.discount(TIMES))[expiry >= TIMES].sum()
        alone = qp.price(replace(plain, spot=spot), options.take([i]), result.method)
        assert abs(result.value[i] - alone.value[0]) <= result.error[i] + alone.error[0]
        assert model.forward(expiry) == pytest.approx(spot / model.discount(expiry), rel=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_a_contract_that_ends_before_the_dividends_keeps_its_methods(kind):
    plain = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=0.03)
    model = paying(plain, kind)
    early = qp.Barrier(strike=100, expiry=0.29, barrier=85, knock="down-and-out")
    result = qp.price(model, early)
    assert result.method == qp.methods.ClosedForm()
    assert result.value == qp.price(plain, early).value

    late = replace(early, expiry=TIMES[0])
    assert qp.methods_for(model, late) == [MonteCarlo()]
    book = qp.Book({"early": early, "late": late, "call": replace(CALL, expiry=0.2)})
    mixed = qp.price(qp.Market(today="2026-12-22", model=model), book, qp.methods.ClosedForm())
    assert isinstance(mixed.method[1], MonteCarlo)


def test_an_escrowed_default_moves_on_where_it_is_biased():
    vol = qp.Heston(v0=0.03, kappa=0.3, theta=0.03, sigma=1, rho=-0.8)
    rates = qp.HullWhite(curve=0.03, kappa=0.02, sigma=0.014)
    model = paying(qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=-0.5), "escrowed")
    assert qp.price(model, qp.European(strike=420, expiry=15)).method == COS(approximation="exact")


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_capabilities_that_know_of_dividends_remain(kind):
    known = {"HasCurve", "HasAsset", "HasBreaks", "CanExplode", "CanSimulate", "SimulatedAsset"}
    known |= {"HasCashDividends", "LognormalDividends", "SimulatedDividends", "HasUnevenSteps"}
    capabilities = {n: c for n, c in vars(protocols).items() if is_capability(c)}
    del capabilities["Capability"]
    for plain in STOCKS.values():
        model = paying(plain, kind)
        assert {name for name, c in capabilities.items() if isinstance(model, c)} <= known


@pytest.mark.parametrize("models", [extend.HasAsset, extend.HasTransform, qp.Equity])
def test_a_users_engine_never_gets_the_dividends(models, monkeypatch):
    class Spot(extend.Method):
        pass

    def price(model, product, method):
        return qp.Result(np.full(product.size, model.spot), np.zeros(product.size), False, method)

    monkeypatch.setattr(registry, "_REGISTRY", type(registry._REGISTRY)())
    extend.register(
        extend.Engine(method=Spot(), models=models, products=(qp.European,), price=price)
    )
    with pytest.raises(qp.UnsupportedError):
        qp.price(paying(STOCKS["Heston"], "spot"), CALL, Spot())
    model = paying(STOCKS["Heston"], "escrowed")
    expected = np.tile(model.forward(GRID.expiry) * model.discount(GRID.expiry), (3, 1))
    np.testing.assert_allclose(qp.price(model, GRID, Spot()).value, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_what_cannot_allow_for_them_refuses(kind):
    plain = STOCKS["BlackScholes-Vasicek"]
    stock = paying(plain, kind)
    joint = [qp.ForeignEquity(equity=stock, fx=FX, quanto=quanto) for quanto in (False, True)]
    joint += [qp.AssetPair(first=stock, second=plain), qp.AssetPair(first=plain, second=stock)]
    for model in joint:
        assert not any(qp.methods_for(model, product) for product in PRODUCTS.values())
        with pytest.raises(qp.UnsupportedError, match="Dividends"):
            qp.simulate(model, [1])
    with pytest.raises(qp.UnsupportedError, match="no cash dividends"):
        qp.first_passage(stock, 80, 1)
    with pytest.raises(TypeError, match="dividend must be a Curve or a number"):
        replace(ASSETS["JDCEV"], dividend=stock.dividend)
    with pytest.raises(TypeError, match="foreign must be"):
        replace(FX, foreign=stock.dividend)


def test_the_forward_of_a_stock_that_may_not_pay():
    black, heston = (paying(STOCKS[n], "spot", [1], [70]) for n in ("BlackScholes", "Heston"))
    call = qp.price(STOCKS["BlackScholes"], qp.European(strike=70, expiry=1)).value
    assert black.forward(2) * black.discount(2) == pytest.approx(call, abs=1e-11)
    in_full = (100 - 7 * heston.discount(1)) / heston.discount(2)
    assert paying(heston, "spot", [1], [7]).forward(2) == pytest.approx(in_full, rel=1e-14)
    with pytest.warns(qp.AccuracyWarning, match="takes them as paid in full"):
        heston.forward(2)
    with pytest.raises(qp.UnsupportedError, match="has no formula"):
        paying(heston, "spot", [1], [170]).forward(2)


@pytest.mark.parametrize(
    ("kind", "name"), [("spot", "BlackScholes"), *(("escrowed", n) for n in ("Heston", "CEV"))]
)
@pytest.mark.parametrize("product", [qp.European, qp.Digital])
def test_greeks(kind, name, product):
    vol = {"BlackScholes": "sigma", "Heston": "v0", "CEV": "scale"}[name]
    plain, option = STOCKS[name], product(strike=90, expiry=1.5)
    method = COS(tol=1e-13) if name == "Heston" else None

    def moved(spot=0.0, years=0.0, amounts=0.0, level=0.0):
        part = replace(plain.vol, **{vol: getattr(plain.vol, vol) + level})
        model = replace(plain, spot=100 + spot, vol=part)
        model = paying(model, kind, TIMES - years, AMOUNTS + amounts)
        return qp.price(model, replace(option, expiry=1.5 - years), method).value

    def slope(name, step):
        return (moved(**{name: step}) - moved(**{name: -step})) / (2 * np.max(step))

    expected = {
        "delta": slope("spot", 1e-2),
        "gamma": (moved(0.02) - 2 * moved() + moved(-0.02)) / 0.02**2,
        "theta": slope("years", 1e-4),
        "dividend.amounts": [slope("amounts", 1e-2 * unit) for unit in np.eye(4)],
        f"vol.{vol}": slope("level", 1e-5),
    }
    found = qp.greeks(paying(plain, kind), option, list(expected))
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-4, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_greeks_with_a_dividend_that_is_nearly_due(kind):
    model = paying(STOCKS["BlackScholes"], kind, [0.002, 1.5], [4, 6])
    wrt = ["delta", "theta", "dividend.amounts"]
    exact = qp.greeks(model, CALL, wrt)
    found = qp.greeks(model, CALL, wrt, MonteCarlo(paths=32_000, rng=1))
    for name in wrt:
        assert np.all(abs(found[name] - exact[name]) <= 4 * found.errors[name]), name


@pytest.mark.parametrize("kind", KINDS)
def test_implied_vols_and_fits(kind):
    model = paying(STOCKS["BlackScholes"], kind)
    result = qp.price(model, GRID)
    vols = qp.implied_vol(model, GRID, result)
    assert np.all(vols > 0.201) if kind == "spot" else np.allclose(vols, 0.2, rtol=1e-12)
    fit = qp.calibrate(
        replace(model, vol=replace(BLACK, sigma=0.4)), GRID, vols=vols, free="vol.sigma"
    )
    assert fit.model.vol.sigma == pytest.approx(0.2, rel=1e-7)
    start, free = (
        paying(model, kind, amounts=[1, 1, 1, 4]),
        [f"dividend.amounts[{i}]" for i in range(3)],
    )
    fit = qp.calibrate(start, GRID, prices=result.value, free=free)
    np.testing.assert_allclose(fit.model.dividend.amounts, AMOUNTS, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_vols_far_from_the_money(kind):
    model = paying(STOCKS["BlackScholes"], kind)
    options = qp.European(strike=[30, 300], expiry=0.1 if kind == "spot" else 0.4)
    np.testing.assert_allclose(qp.implied_vol(model, options, qp.price(model, options)), 0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_validate_saving_and_workers(kind):
    model = paying(STOCKS["BlackScholes"], kind)
    gaps = qp.validate(model, GRID, paths=20_000, rng=1).gaps
    assert len(gaps) > 1 and max(abs(gap).max() for gap in gaps.values()) < 4
    assert qp.loads(qp.dumps(model)) == pickle.loads(pickle.dumps(model)) == model
    barriers = qp.Barrier(strike=80, expiry=[0.5, 1], barrier=70, knock="down-and-out")
    method = MonteCarlo(paths=20_000, rng=1)
    alone = qp.price(model, barriers, method).value
    assert np.array_equal(qp.price(model, barriers, method, workers=2).value, alone)
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(qp.price(model, barriers, method, executor=executor).value, alone)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"times": [1, 1], "amounts": [1, 1]}, "times must be strictly increasing"),
        ({"times": [-1], "amounts": [1]}, "times must be in"),
        ({"times": [1], "amounts": [-1]}, "amounts must be finite and at least 0"),
        ({"times": [1], "amounts": [np.nan]}, "amounts must be"),
        ({"times": [1, 2], "amounts": [1]}, "amounts must have one entry for each of the 2 times"),
        ({"times": [1], "amounts": [1], "kind": "yield"}, "kind must be"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(ValueError, match=message):
        qp.Dividends(**fields)


@pytest.mark.parametrize("name", ["BlackScholes", "CEV"])
def test_an_escrow_must_leave_something(name):
    model = paying(STOCKS[name], "escrowed", [1, 2], [5, 120])
    assert qp.price(model, CALL).value > 0
    for product in replace(CALL, expiry=2), replace(PRODUCTS["Barrier"], expiry=2):
        with pytest.raises(ValueError, match="dividend.amounts up to t=2 are worth"):
            qp.price(model, product)
