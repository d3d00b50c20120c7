"""Barrier options on a lognormal forward: their terms, and their prices given the knock-outs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import black_variance
from qpricing._numerics.floors import ROUNDING
from qpricing.methods.base import Method
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.barrier import Barrier

_PRICE_ROUNDING = 4.0 * ROUNDING  # a knock-in is a difference of several of Black's terms


class Touches(NamedTuple):
    """For each contract, today's value of 1 paid at a hit before its expiry, and the error."""

    value: Array
    error: Array


class BarrierTerms:
    """The contracts as flat vectors; amounts are paid at expiry and are per unit of spot.

    Attributes
    ----------
    forward, strike, barrier, variance, sign, side
        The rows of ``table``, which is as ``reflection.knocked_out`` takes it.
    sd, rebate, european
        The root of the variance, any rebate at expiry, and the option without its barrier.
    magnitude
        Forward plus strike plus rebate, to which rounding errors are in proportion.
    unit
        Today's value of an amount of 1: the spot times the discount factor.
    untouched
        Whether the spot is still short of the barrier.
    """

    def __init__(self, model: LognormalHybrid, product: Barrier) -> None:
        self.model, self.product = model, product
        expiry = np.asarray(product.expiry)
        dates, group = np.unique(expiry, return_inverse=True) if expiry.ndim else (expiry[None], 0)
        date_of = np.reshape(group, expiry.shape)
        log_discount = model.log_discount(dates)
        self.unit = np.full(product.shape, model.spot * np.exp(log_discount)[date_of]).ravel()

        table = np.empty((6, *product.shape))  # the first four rows are filled by broadcasting
        table[0] = np.exp(model.log_carry(dates) - log_discount)[date_of]
        table[1] = product.strike / model.spot
        table[2] = product.barrier / model.spot
        table[3] = black_variance(model, model.vol.deterministic_vol, dates)[date_of]
        self.table = table.reshape(6, -1)
        self.forward, self.strike, self.barrier, self.variance, self.sign, self.side = self.table
        self.sign[:] = product.signs()
        self.side[:] = product.sides

        self.rebate = product.expiry_rebates / model.spot
        self.sd = np.sqrt(self.variance)
        self.european = formulas.prices("black", self.forward, self.strike, self.sd, self.sign)
        self.magnitude = self.forward + self.strike + self.rebate
        self.untouched = self.side * (self.barrier - 1.0) > 0.0

    def result(
        self,
        knock_outs: Array,
        survival: Array,
        error: Array,
        touches: Touches | None,
        method: Method,
        approximate: bool = False,
    ) -> Result:
        """Return the prices, given the knock-outs without rebates and the chances of no hit.

        ``touches`` are needed if any contract pays at the hit.
        """
        # Such an option can end in the money only by crossing its barrier.
        worthless = (self.sign == self.side) & (self.side * (self.strike - self.barrier) >= 0.0)
        knock_outs = np.where(self.untouched & ~worthless, knock_outs.clip(0.0, self.european), 0.0)
        survival = np.where(self.untouched, survival.clip(0.0, 1.0), 0.0)
        spot = self.model.spot
        at_expiry = self.product.settle(spot * self.european, spot * knock_outs, survival)
        value = at_expiry * (self.unit / spot)
        error = np.minimum(error, self.european + self.rebate)
        error = (error + _PRICE_ROUNDING * self.magnitude) * self.unit
        if touches is not None:
            rebates = self.product.hit_rebates
            paid = rebates * np.where(self.untouched, touches.value.clip(min=0.0), 1.0)
            value += paid
            error += rebates * np.where(self.untouched, touches.error, 0.0) + _PRICE_ROUNDING * paid
        return shaped(self.product.shape, value, error, method, approximate=approximate)
