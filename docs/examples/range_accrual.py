"""A product of your own, and a method for it: a range accrual, as a strip of digitals."""

import numpy as np

import qpricing as qp
from qpricing.extend import (
    POSITIVE,
    TIME,
    Broadcast,
    Engine,
    HasAsset,
    Method,
    PathProduct,
    Rank,
    Vector,
    field,
    register,
)


@register
class RangeAccrual(PathProduct):
    """Pays 1 at each fixing at which the asset is above ``low`` and not above ``high``."""

    fixings: tuple[float, ...] = field(Vector(TIME, increasing=True))  # TIME: theta moves them
    low: float = field(Broadcast(POSITIVE))  # Broadcast: an array gives an array of contracts
    high: float = field(Broadcast(POSITIVE))

    def validate(self):
        if np.any(self.flat("low") > self.flat("high")):
            raise ValueError(f"low must not exceed high, got {self.low} and {self.high}")

    def discounted_payoffs(self, paths):
        """This alone has Monte Carlo price it, under every model that can be simulated."""
        low = self.flat("low")[:, None, None]
        high = self.flat("high")[:, None, None]
        inside = (low < paths.spot) & (paths.spot <= high)  # (contract, path, fixing)
        return (inside * paths.discount).sum(axis=2)


@register
class DigitalStrip(Method):
    """Each payment is one digital call less another."""


def digitals(product):
    """Return the calls, as (bound, contract, fixing)."""
    bounds = np.array([product.flat("low"), product.flat("high")])
    return qp.Digital(strike=bounds[..., None], expiry=product.fixings)


def has_exact_digitals(model, product):
    methods = qp.methods_for(model, digitals(product))
    exact = qp.methods.ClosedForm(), qp.methods.COS()
    return bool(methods) and methods[0] in exact


def price_as_digitals(model, product, method):
    calls = qp.price(model, digitals(product))
    above_low, above_high = calls.value.sum(axis=2)
    error = calls.error.sum(axis=(0, 2))
    return qp.Result(above_low - above_high, error, approximate=False, method=method)


register(
    Engine(
        method=DigitalStrip(),
        models=HasAsset,
        products=(RangeAccrual,),
        serves=has_exact_digitals,
        price=price_as_digitals,
        rank=Rank.CONVERGED,  # ahead of simulation, so it is the default where it serves
    )
)

if __name__ == "__main__":
    rates = qp.HullWhite(curve=0.02, kappa=0.05, sigma=0.01)
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=rates, rho_spot_rate=0.3)
    note = RangeAccrual(fixings=[0.5, 1, 1.5, 2], low=[80, 90], high=120)
    print(qp.validate(model, note, rng=1))
    print(qp.greeks(model, note, ["delta", "theta"]))
    assert qp.loads(qp.dumps(note)) == note
