"""Options on bonds and swaptions under CIR."""

import pytest
import QuantLib as ql
from helpers import assert_within_errors

import qpricing as qp
from qpricing.methods import COS, ClosedForm, MonteCarlo, Quadrature


def test_cir_bond_options_against_quantlib():
    peer, model = (
        ql.CoxIngersollRoss(0.03, 0.04, 0.4, 0.1),
        qp.CIR(r0=0.03, kappa=0.4, theta=0.04, sigma=0.1),
    )
    strikes = [0.8, 0.86, 0.9]
    expected = [peer.discountBondOption(ql.Option.Call, strike, 2, 6) for strike in strikes]
    calls = qp.ZeroBondOption(strike=strikes, expiry=2, maturity=6)
    assert qp.price(model, calls).value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("sigma", [0.0, 1e-8, 1e-6, 3e-6, 1e-5])
def test_cir_tends_to_vasicek(sigma):
    terms = {"r0": 0.04, "kappa": 0.3, "theta": 0.04}
    cir, vasicek = qp.CIR(sigma=sigma, **terms), qp.Vasicek(sigma=0.2 * sigma, **terms)
    swaption = qp.Swaption(strike=qp.swap_rate(cir, 3, 5), expiry=3, tenor=5)
    assert qp.price(cir, swaption).value == pytest.approx(
        qp.price(vasicek, swaption).value, abs=2e-11
    )


def test_a_huge_power_of_a_number_near_one_keeps_its_digits():
    """The bond's usual formula raises to the power 2 kappa theta / sigma^2, here 1e18."""
    model = qp.CIR(r0=0.03, kappa=0.1, theta=0.05, sigma=1e-10)
    assert model.discount(10) == pytest.approx(0.6882687528140472, abs=1e-15)
    call = qp.ZeroBondOption(strike=0.8, expiry=5, maturity=10)
    for method in ClosedForm(), Quadrature(), COS(), MonteCarlo(paths=256, rng=1):
        assert qp.price(model, call, method).value == pytest.approx(0.01421787412976, abs=1e-13)


def test_cir_with_an_atom_at_zero():
    model = qp.CIR(r0=0.02, kappa=0.1, theta=0.0, sigma=0.3)
    receivers = qp.Swaption(strike=[-0.01, 0.0, 0.02], expiry=2, tenor=3, kind="receiver")
    exact = qp.price(model, receivers).value
    assert exact[:2] == pytest.approx(0.0, abs=1e-15)
    assert_within_errors(qp.price(model, receivers, MonteCarlo(paths=40_000, rng=1)), exact)
