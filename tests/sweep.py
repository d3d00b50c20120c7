"""Random models and products from the far corners of their domains, for the stress sweep.

Every product has the shape (2, 7): the two sides of a parity, then increasing strikes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import qpricing as qp
from qpricing._core.errors import held

DEVIATIONS = np.array([-6, -2.5, -0.8, 0.03, 0.8, 2.5, 6])
SIDES = np.array([["call"], ["put"]])


class Case(NamedTuple):
    """A job and what holds for it; ``unit`` is what tolerances are relative to."""

    model: object
    product: object
    unit: float
    low: object = -np.inf
    high: object = np.inf
    parity: object = None  # the first row less the second
    trend: tuple = (0, 0)  # the sign of each row's change along the strikes


def _bond_vol(kappa, sigma, t, maturity):
    return np.array(
        [
            sigma * (maturity - t) * np.exp(-kappa * (maturity - t)),
            0.5 * sigma * np.minimum(maturity - t, 5),
        ]
    )


def _local_vol(vol, spot, t, x):
    return vol * (0.6 + 0.8 / (1 + x / spot)) * (1 + 0.2 * np.exp(-t))


class Draw:
    """One random market; each method draws a part of it."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.growth = self.rng.spawn(1)[0]  # a stream of its own, for negative speeds
        self.expiry = self.edge(self.spread(0.05, 50), 1 / 365, 50.0)
        self.vol = self.spread(0.05, 0.6)
        self.rate = self.rng.uniform(-0.02, 0.08)
        self.rate_vol = self.spread(0.002, 0.02)
        self.spot = self.pick(1.0, 100.0)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def spread(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def edge(self, usual, *edges):
        return self.pick(*edges) if self.rng.random() < 0.2 else usual

    def rho(self):
        return self.edge(self.rng.uniform(-0.9, 0.9), -0.99, 0.0, 0.99)

    def kappa(self, high=2.0):
        return self.edge(self.spread(0.01, high), 0.0)

    def growing(self, speeds):
        """Make some Gaussian speeds negative, by up to 2.5 e-folds over the longest contract."""
        growth = self.growth.uniform(0, 2.5, len(speeds)) / (self.expiry + 20)
        return np.where(self.growth.random(len(speeds)) < 0.3, -growth, speeds)

    def curve(self):
        zeros = self.rate + self.rng.uniform(-0.005, 0.005, 3)
        interpolation = self.pick("log_linear", "monotone_cubic")
        return self.pick(self.rate, qp.Curve.from_zero_rates([1, 5, 20], zeros, interpolation))

    def stepped(self, level):
        times = self.expiry * np.array([0.3, 0.8, 1.5])
        return self.edge(
            level, qp.Piecewise(times=times, values=level * self.rng.uniform(0.5, 1.5, 3))
        )

    def heston(self, level=None, rho=None):
        level = level or self.vol**2
        return qp.Heston(
            v0=level * self.spread(0.5, 2),
            kappa=self.kappa(8),
            theta=level * self.spread(0.5, 2),
            sigma=self.edge(self.spread(0.05, 3), 0.0, 3.0),
            rho=self.rho() if rho is None else rho,
        )

    def factors(self, count):
        loads = self.rng.normal(size=(count, count + 1))
        loads /= np.linalg.norm(loads, axis=1)[:, None]
        return {
            "sigma": self.rate_vol * self.rng.uniform(0.3, 1, count),
            "correlation": self.rho() if count == 2 else np.clip(loads @ loads.T, -1, 1),
        }

    def rates(self, name):
        sigma = self.edge(self.rate_vol, self.rate_vol, 0.0)
        count = self.pick(2, 2, 3)
        speeds = [self.kappa() for _ in range(count)]
        theta = self.rate + self.rng.uniform(-0.01, 0.02)
        signed = self.growing(speeds)
        match name:
            case "Curve":
                return qp.Curve.flat(self.rate)
            case "HullWhite":
                return qp.HullWhite(curve=self.curve(), kappa=signed[0], sigma=self.stepped(sigma))
            case "Vasicek":
                (kappa,) = self.growing([speeds[0] + 0.05])
                sigma *= 0.1 if kappa < 0 else 1  # its convexity goes into its own curve
                return qp.Vasicek(r0=self.rate, kappa=kappa, theta=theta, sigma=sigma)
            case "CIR":
                return qp.CIR(
                    r0=abs(self.rate), kappa=speeds[0], theta=abs(theta), sigma=12 * sigma,
                    curve=self.edge(None, self.curve()),
                )  # fmt: skip
            case "GaussianRates":
                return qp.GaussianRates(curve=self.curve(), kappa=signed, **self.factors(count))
            case "CascadeRates":
                kappa = [speeds[0] + 0.5, *self.growing(np.add(speeds[1:], 0.5))]
                return qp.CascadeRates(curve=self.curve(), kappa=kappa, **self.factors(count))
            case "AffineRates":
                reversion = np.diag(speeds) + 0.1 * np.eye(count) + 0.05 * np.eye(count, k=1)
                return qp.AffineRates(level=self.rate, reversion=reversion, **self.factors(count))
            case "GaussianHJM":
                return qp.GaussianHJM(
                    curve=self.curve(), bond_vol=partial(_bond_vol, speeds[0], sigma)
                )
            case "LiborMarket":
                return qp.LiborMarket(
                    curve=self.curve(), times=np.linspace(0, self.expiry + 21, 9)[1:],
                    sigma=self.spread(0.05, 0.3), skew=self.edge(self.rng.random(), 0.0, 1.0),
                    correlation=abs(self.rho()), variance=self.edge(self.heston(1, 0), None),
                )  # fmt: skip
            case "RandomField":
                return qp.RandomField(
                    curve=self.curve(), kappa=signed[0], sigma=sigma, decay=self.kappa(),
                    smooth=self.pick(False, True), on=self.pick("bonds", "forwards"),
                )  # fmt: skip
        fields = self.pick(1, 2)
        variance = [self.heston(1) for _ in range(fields)]
        kappa = np.add(speeds[:fields], 0.1)
        return qp.UnspannedVol(curve=self.curve(), kappa=kappa, sigma=sigma, variance=variance)

    def leveraged(self):
        logs = np.linspace(-3, 3, self.pick(2, 7, 31))
        slopes, bends = self.rng.uniform(-0.4, 0.4, (2, 2, 1))
        return qp.Leveraged(
            base=self.volatility(self.pick("BlackScholes", "Heston")),
            times=self.expiry * np.array([0.4, 2]),
            levels=self.spot * np.exp(logs * min(self.vol * np.sqrt(self.expiry), 1.5)),
            leverage=np.exp(slopes * np.tanh(logs) + bends * np.tanh(logs) ** 2),
        )

    def volatility(self, name):
        match name:
            case "BlackScholes":
                return qp.BlackScholes(sigma=self.stepped(self.vol))
            case "Heston":
                return self.heston()
            case "Piecewise":
                pieces = [self.heston() for _ in range(3)]
                times = self.expiry * np.array([0.3, 0.8, 1.5])
                changing = {
                    name: qp.Piecewise(times=times, values=[getattr(x, name) for x in pieces])
                    for name in ("kappa", "theta", "sigma", "rho")
                }
                return replace(pieces[0], **changing)
            case "Leveraged":
                return self.leveraged()
            case "SchobelZhu":
                sigma = self.edge(self.spread(0.02, 0.5), 0.0)
                theta = self.vol * self.spread(0.5, 2)
                return qp.SchobelZhu(
                    vol0=self.vol, kappa=self.kappa(5), theta=theta, sigma=sigma, rho=self.rho()
                )
            case "CEV":
                power = self.edge(self.rng.uniform(-1.2, 0.3), 0.0, -1.0)
                return qp.CEV(scale=self.vol * self.spot**-power, elasticity=power)
        return qp.LocalVol(function=partial(_local_vol, self.vol, self.spot))

    def dividends(self, kind):
        """Some may fall today, at the expiry or after it; together they stay below the spot."""
        shares = [*self.rng.random(self.pick(1, 4, 12)), *self.edge([], [0, 1e-6, 1, 1.5])]
        times = self.expiry * np.unique(shares)
        total = self.spot * self.edge(self.spread(0.005, 0.1), 0.0, 0.2)
        return qp.Dividends(times=times, amounts=total * self.rng.dirichlet(1 + times), kind=kind)

    def correlated(self, kind, names, **fields):
        """Build a model, shrinking its correlations until their matrix is valid."""
        rhos = {name: self.edge(self.rho(), 0.0) for name in names}
        for factor in (*0.8 ** np.arange(20), 0.0):
            try:
                return kind(**fields, **{name: factor * rho for name, rho in rhos.items()})
            except ValueError as error:
                if "semidefinite" not in str(error):
                    raise
        raise AssertionError("no correlations are valid")

    def model(self, name):
        kind, *parts = name.split("-")
        if kind == "JDCEV":
            power = self.edge(-self.spread(0.1, 2), -1.0)
            scale = self.stepped(self.vol * self.spot**-power)
            return qp.JDCEV(
                spot=self.spot, rates=self.curve(), scale=scale,
                elasticity=power, hazard=self.edge(self.stepped(self.spread(0.001, 0.2)), 0.0, 5.0),
                hazard_slope=self.edge(self.spread(0.1, 2), 0.0), dividend=self.pick(0, 0.03),
            )  # fmt: skip
        if not parts:
            return self.rates(kind)
        market = {"spot": self.spot, "vol": self.volatility(parts[0])}
        if kind in ("spot", "escrowed"):
            market |= {"rates": self.rates(parts[1]), "dividend": self.dividends(kind)}
            return self.correlated(qp.Equity, ["rho_spot_rate", "rho_vol_rate"], **market)
        if kind == "Equity":
            market |= {"rates": self.rates(parts[1]), "dividend": self.pick(0, 0.03, self.rate)}
            return self.correlated(qp.Equity, ["rho_spot_rate", "rho_vol_rate"], **market)
        market |= {"domestic": self.rates(parts[1]), "foreign": self.rates(parts[2])}
        names = [f"rho_{a}_{b}" for a in ("spot", "vol") for b in ("domestic", "foreign")]
        fx = self.correlated(qp.FX, [*names, "rho_domestic_foreign"], **market)
        if kind == "FX":
            return fx
        stock = qp.Equity(spot=1.0, vol=self.heston(), rates=fx.foreign)
        quanto = self.pick(False, True)
        return self.correlated(
            qp.ForeignEquity, ["rho_equity_fx"], equity=stock, fx=fx, quanto=quanto
        )

    def asset_cases(self, model):
        t, spot = self.expiry, model.spot
        discount, sd = model.discount(t), min(self.vol * np.sqrt(t), 1.5)
        quanto = getattr(model, "quanto", False)  # whose forward only a simulation knows
        forward = spot if quanto else model.forward(t)
        strikes = forward * np.exp(sd * DEVIATIONS)
        swap = discount * (forward - strikes)
        ceiling = discount * np.array([forward + 0 * strikes, strikes])
        options = {"strike": strikes, "expiry": t, "kind": SIDES}
        known = {} if quanto else {"high": ceiling, "parity": swap}
        floor = 0 if quanto else np.maximum([swap, -swap], 0)
        yield Case(model, qp.European(**options), spot, floor, trend=(-1, 1), **known)
        yield Case(model, qp.Digital(**options), 1, 0, discount, trend=(-1, 1))
        moneyness, start = np.exp(0.7 * sd * DEVIATIONS), self.edge(0.5 * t, 0.0, t)
        later = qp.ForwardStart(moneyness=moneyness, start=start, expiry=t, kind=SIDES)
        yield Case(model, later, spot, 0, trend=(-1, 1))
        side, gap = self.pick("up", "down"), self.edge(self.spread(0.2, 3), 1e-3) * sd
        barrier = qp.Barrier(
            barrier=spot * np.exp(gap if side == "up" else -gap),
            knock=f"{side}-and-{self.pick('in', 'out')}", **options,
        )  # fmt: skip
        yield Case(model, barrier, spot, 0, np.inf if quanto else ceiling, trend=(-1, 1))
        rebated = replace(barrier, knock=f"{side}-and-out", rebate=0.1 * spot, rebate_at="hit")
        yield Case(model, rebated, spot, 0, trend=(-1, 1))
        both = np.ones((2, 1))
        yield Case(
            model,
            qp.MertonBond(face=strikes * both, maturity=t),
            spot,
            0,
            discount * strikes,
            trend=(1, 1),
        )
        weights = {"asset_weight": [[1], [-1]], "bond_weight": -strikes * [[1], [-1]]}
        yield Case(
            model, qp.Diversification(expiry=t, maturity=t + 5, **weights), spot, 0, trend=(-1, 1)
        )
        levels = np.linspace(0.05, 0.95, 7) * both
        yield Case(model, qp.Cliquet(expiry=t, periods=3, local_cap=levels), 1, 0, trend=(1, 1))
        yield Case(
            model, qp.CmsEquityMinimum(expiry=t, tenor=5, participation=levels), 1, 0, trend=(1, 1)
        )
        yield Case(
            model,
            qp.BestOfStrategy(expiry=t, tenor=5, weight=levels, second=[["up"], ["down"]]),
            1,
            0,
        )
        terms = {"maturity": t, "frequency": self.pick(1, 4), "spread": 0.1 * levels}
        yield Case(model, qp.CDS(**terms), 1, trend=(-1, -1))
        yield Case(model, qp.EDS(trigger=spot * np.exp(-gap), **terms), 1, trend=(-1, -1))

    def rates_cases(self, model):
        t, tenor, frequency = self.expiry, self.pick(1, 5, 20), self.pick(1, 2)
        sd = self.rate_vol * np.sqrt(min(t, 10))
        near, far = model.discount([t, t + tenor])
        strikes = far / near * np.exp(min(sd * tenor, 0.5) * DEVIATIONS)
        swap = far - strikes * near
        option = qp.ZeroBondOption(strike=strikes, expiry=t, maturity=t + tenor, kind=SIDES)
        bounds = np.maximum([swap, -swap], 0), np.array([far + 0 * strikes, strikes * near])
        yield Case(model, option, 1, *bounds, swap, (-1, 1))
        times = t + np.arange(1, tenor * frequency + 1) / frequency
        annuity = model.discount(times).sum() / frequency
        amounts = 0.04 / frequency + (times == times[-1])
        option = qp.CouponBondOption(
            strike=strikes, expiry=t, times=times, amounts=amounts, kind=SIDES
        )
        swap = swap + 0.04 * annuity
        yield Case(model, option, 1, np.maximum([swap, -swap], 0), np.inf, swap, (-1, 1))
        rates = (near - far) / annuity + sd * DEVIATIONS
        swap = near - far - rates * annuity
        terms = {"expiry": t, "tenor": tenor, "frequency": frequency}
        option = qp.Swaption(strike=rates, kind=[["payer"], ["receiver"]], **terms)
        yield Case(model, option, 1, np.maximum([swap, -swap], 0), np.inf, swap, (-1, 1))
        terms = {
            "strike": [rates, rates],
            "start": t,
            "maturity": t + tenor,
            "frequency": frequency,
        }
        yield Case(model, qp.Cap(**terms), 1, np.maximum(swap, 0), trend=(-1, -1))
        yield Case(model, qp.Floor(**terms), 1, np.maximum(-swap, 0), trend=(1, 1))


RATES = (
    "Curve", "HullWhite", "Vasicek", "CIR", "GaussianRates", "CascadeRates", "AffineRates",
    "GaussianHJM", "LiborMarket", "RandomField", "UnspannedVol",
)  # fmt: skip
FAMILIES = [
    *RATES,
    *(f"Equity-{vol}-{rates}" for vol in ("BlackScholes", "Heston") for rates in RATES[:9]),
    *(
        f"Equity-{vol}-{rates}"
        for vol in ("SchobelZhu", "CEV", "LocalVol")
        for rates in ("Curve", "HullWhite", "GaussianRates", "CIR")
    ),
    *(f"FX-{vol}-HullWhite-Vasicek" for vol in ("BlackScholes", "Heston", "SchobelZhu", "CEV")),
    "FX-BlackScholes-Curve-HullWhite",
    "FX-Heston-LiborMarket-LiborMarket",
    "FX-Heston-CIR-GaussianRates",
    "ForeignEquity-Heston-HullWhite-HullWhite",
    "JDCEV",
    "spot-BlackScholes-Curve",
    "escrowed-BlackScholes-HullWhite",
    "escrowed-Heston-CIR",
    "escrowed-CEV-Curve",
    *(f"Equity-Piecewise-{rates}" for rates in ("Curve", "CIR", "HullWhite", "LiborMarket")),
    *(f"Equity-Leveraged-{rates}" for rates in ("HullWhite", "Curve", "CIR")),
    "FX-Leveraged-Curve-HullWhite",
    "FX-Leveraged-HullWhite-Vasicek",
    "escrowed-Leveraged-Curve",
]


def cases(family, seed):
    """Yield a Case for each product that a random model of the family prices."""
    draw = Draw([seed, *family.encode()])
    model = draw.model(family)
    found = draw.rates_cases(model) if family in RATES else draw.asset_cases(model)
    with held():  # the farthest strikes are so extreme that they look like percentages
        found = list(found)
    return [case for case in found if qp.methods_for(model, case.product)]
