"""Products that are one option on the asset, struck in zero-coupon bonds."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._kernels.options import formulas, implied
from qpricing._numerics.floors import SMALL
from qpricing.products.chain import OptionChain, option_chain
from qpricing.products.curves import AssetCurves
from qpricing.products.merton import MertonBond
from qpricing.products.structured import Diversification
from qpricing.products.vanilla import Digital, European

AssetOption: TypeAlias = European | Digital | MertonBond | Diversification

_LEAST_DEVIATION = 1e-50  # stands for 0; a log-moneyness over it can still be squared
_TYPICAL_VOL = 0.2  # turns a change of vol into a share of the width of the asset's law


class AssetOptions(NamedTuple):
    """Each contract is worth ``held`` times its option, plus ``cash``.

    Attributes
    ----------
    chain
        The options. A strike counts bonds that pay 1 at the maturity.
    expiries, maturities
        For each key of the chain.
    digital
        Whether an option pays 1 and not the difference.
    """

    chain: OptionChain
    expiries: Array
    maturities: Array
    held: Values = 1.0
    cash: Values = 0.0
    digital: bool = False

    def legs(self, model: AssetCurves) -> tuple[Array, Array]:
        """Return today's values of the asset and of the bond, for each option."""
        asset = model.spot * np.exp(model.log_carry(self.expiries))
        bond = np.exp(model.log_discount(self.maturities))
        return asset[self.chain.group], bond[self.chain.group]

    def are_within_vol(
        self, model: AssetCurves, values: Array, gaps: Array, vol: float, noise: float
    ) -> bool:
        """Tell cheaply whether flat gaps in price are all below a noise, or surely below a vol."""
        if self.digital or not (type(self.held) is float and self.held == 1.0):
            return False
        _, group, strikes, signs, _ = self.chain
        assets = model.spot * np.exp(model.log_carry(self.expiries))
        bonds = np.exp(model.log_discount(self.maturities))
        terms = assets, bonds, self.expiries, group, strikes, signs
        return formulas.are_within_vol(values, gaps, vol, noise, *terms)

    def vegas(self, model: AssetCurves, values: Array) -> Array:
        """Return the size of each contract's derivative in its implied vol, given flat prices.

        A digital's passes through 0, so it gets that of a law which widens as a whole.
        """
        chain = self.chain
        asset, bond = self.legs(model)
        each = (values - self.cash) / np.where(self.held == 0.0, 1.0, self.held)
        if self.digital:
            spread = np.clip(4.0 * each * (bond - each) / bond**2, SMALL, 1.0)
            widening = 0.25 * spread * (1.0 - 2.0 * np.log(spread))
            return bond * widening / _TYPICAL_VOL
        owed = np.maximum(chain.strikes * bond, SMALL)
        ones = np.ones(len(each))
        deviations = np.empty(len(each))
        implied.implied_vols(False, deviations, each, asset, owed, ones, chain.signs, ones)
        deviations = np.fmax(deviations, _LEAST_DEVIATION)
        d = np.log(asset / owed) / deviations + 0.5 * deviations
        years = self.expiries[chain.group]
        return abs(self.held) * asset * np.sqrt(years / (2.0 * np.pi)) * np.exp(-0.5 * d * d)


def as_options(model: AssetCurves, product: AssetOption) -> AssetOptions:
    """Return the options that a product consists of."""
    if isinstance(product, Diversification):
        return _diversification(model, product)
    if isinstance(product, MertonBond):
        puts = product.puts
        riskless = puts.strike * np.exp(model.log_discount(puts.flat("expiry")))
        return as_options(model, puts)._replace(held=-1.0, cash=riskless)
    chain = product.chain
    return AssetOptions(chain, chain.keys, chain.keys, digital=isinstance(product, Digital))


def _diversification(model: AssetCurves, product: Diversification) -> AssetOptions:
    dates = np.column_stack([product.flat("expiry"), product.flat("maturity")])
    bond = np.exp(model.log_discount(dates[:, 1]))
    shares, bonds = product.flat("asset_weight"), product.flat("bond_weight")
    if product.relative:
        shares, bonds = shares / model.spot, bonds / bond
    signs = np.where(shares < 0.0, -1.0, 1.0)
    strikes = np.clip(-signs * bonds / np.maximum(abs(shares), SMALL), 0.0, 1.0 / SMALL)
    chain = option_chain(dates, strikes, signs, (len(dates),))
    expiries, maturities = chain.keys.T.copy()
    certain = (signs > 0.0) * np.maximum(bonds, 0.0) * bond
    return AssetOptions(chain, expiries, maturities, abs(shares), certain)
