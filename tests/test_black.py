"""Black's and Bachelier's formulas and their inverses."""

import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing._vols.formulas import option_price, option_vol


def exact_black(forward, strike, sd, sign):
    d1 = mp.log(mp.mpf(forward) / strike) / sd + mp.mpf(sd) / 2
    return sign * (forward * mp.ncdf(sign * d1) - strike * mp.ncdf(sign * (d1 - sd)))


def exact_bachelier(forward, strike, sd, sign):
    d = sign * (mp.mpf(forward) - strike) / sd
    return sd * (d * mp.ncdf(d) + mp.npdf(d))


@pytest.mark.parametrize("normal", [False, True])
def test_prices_and_vols_against_mpmath_out_to_twenty_deviations(normal):
    rng = np.random.default_rng(1)
    sd = np.exp(rng.uniform(np.log(1e-3), np.log(4.0), 300))
    distance = rng.uniform(-20, 20, 300) * rng.random(300) ** 2 * sd
    strike = 1 + distance if normal else np.exp(distance)
    sign = np.where(strike > 1, 1, -1)
    with mp.workdps(60):
        exact = exact_bachelier if normal else exact_black
        rows = zip(strike.tolist(), sd.tolist(), sign.tolist(), strict=True)
        true = np.array([exact(1, *row) for row in rows], dtype=float)
    module, kind = qp.bachelier if normal else qp.black, np.where(sign > 0, "call", "put")
    np.testing.assert_allclose(module.price(1, strike, 4, sd / 2, kind), true, rtol=2e-11)
    np.testing.assert_allclose(module.implied_vol(true, 1, strike, 4, kind), sd / 2, rtol=1e-12)


@given(
    strike=st.floats(20, 500),
    expiry=st.floats(0.01, 50),
    vol=st.floats(0.01, 1.5),
    discount=st.floats(0.1, 1.5),
)
def test_parity_and_repricing(strike, expiry, vol, discount):
    kinds = ["call", "put"]
    for module, sigma in (qp.black, vol), (qp.bachelier, 100 * vol):
        call, put = prices = module.price(100, strike, expiry, sigma, kinds, discount)
        assert call - put == pytest.approx(discount * (100 - strike), abs=1e-11)
        found = module.implied_vol(prices, 100, strike, expiry, kinds, discount)
        again = module.price(100, strike, expiry, found, kinds, discount)
        np.testing.assert_allclose(again, prices, rtol=1e-12, atol=1e-12)


def test_a_price_at_intrinsic_value_has_no_vol():
    assert qp.black.implied_vol(10.0, 110, 100, 1) == 0
    assert qp.black.implied_vol(0.0, 90, 100, 1) == 0
    price = qp.bachelier.price(-0.01, -0.02, 0.01, 1e-5)
    vol = qp.bachelier.implied_vol(price, -0.01, -0.02, 0.01)
    assert qp.bachelier.price(-0.01, -0.02, 0.01, vol) == pytest.approx(price, abs=1e-17)


def test_impossible_prices_give_nan_and_one_warning():
    with pytest.warns(qp.InputWarning, match="2 too low.*1 too high") as caught:
        vols = qp.black.implied_vol([5, -1, 12, 200, np.nan], 110, 100, 1)
    assert len(caught) == 1
    assert np.isnan(vols).tolist() == [True, True, False, True, True]


def test_implied_vol_uses_the_models_own_forward_and_discount():
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.3), rates=0.04, dividend=0.01)
    options = qp.European(strike=[70, 100, 150], expiry=[[0.5], [20]], kind=["put", "call", "call"])
    np.testing.assert_allclose(qp.implied_vol(model, options, qp.price(model, options)), 0.3)
    with pytest.raises(qp.UnsupportedError, match="Digital"):
        qp.implied_vol(model, qp.Digital(strike=100, expiry=1), 0.5)


PLAIN = {"forward": 100.0, "strike": 90.0, "expiry": 2.0, "kind": "put", "discount": 0.9}
CELLS = [
    *(0, 1, -1, 7, 10**400, True, None, "1", "call", "Call", "call\0", b"put", np.str_("call"), 1j),
    *(0.0, -0.0, -1e-18, 1e-310, 0.03, 6.0, 95.0, 1e101, np.inf, np.nan, np.bool_(True)),
    *(np.float16(0.3), np.float32(0.3), np.float64(0.3), np.int8(-1), np.uint64(2)),
    np.timedelta64(1, "D"),
]


def outcome(function, *args, **kwargs):
    """The value, or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = function(*args, **kwargs)
        except (TypeError, ValueError) as error:
            return np.nan, repr(error)
    assert type(value) is float
    return value, [str(w.message) for w in caught]


@pytest.mark.parametrize("module", [qp.black, qp.bachelier])
@pytest.mark.parametrize("rates", [{}, {"forward": 0.03, "strike": 0.02}])
def test_scalars_fare_as_in_the_functions_for_arrays(module, rates):
    normal = module is qp.bachelier
    for function, general, name in (
        (module.price, option_price, "vol"),
        (module.implied_vol, option_vol, "price"),
    ):
        for field in (name, *PLAIN):
            for cell in CELLS:
                terms = {name: 0.01} | PLAIN | rates | {field: cell}
                found, said = outcome(function, **terms)
                expected, due = outcome(general, normal, *terms.values())
                assert said == due, terms
                assert found == pytest.approx(expected, rel=1e-14, abs=0, nan_ok=True), terms
        assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("module", [qp.black, qp.bachelier])
def test_vols_come_back_alone_or_together_from_beyond_the_fitted_guess(module):
    rng = np.random.default_rng(2)
    sd = np.exp(rng.uniform(np.log(0.01), np.log(25.0), 3000))
    distance = sd * (sd / 2 + rng.uniform(-2.5, 1, 3000) + 25 * rng.random(3000) ** 4).clip(0)
    strike = np.exp(distance.clip(max=200)) if module is qp.black else 1 + distance
    prices = module.price(1, strike, 100, sd / 10)
    usable = (prices > 1e-300) & ((prices < 0.999) | (module is qp.bachelier))
    prices, strike, vols = prices[usable], strike[usable], sd[usable] / 10
    alone = [module.implied_vol(p, 1, k, 100) for p, k in zip(prices, strike, strict=True)]
    np.testing.assert_allclose(module.implied_vol(prices, 1, strike, 100), vols, rtol=1e-12)
    np.testing.assert_allclose(alone, vols, rtol=1e-12)
