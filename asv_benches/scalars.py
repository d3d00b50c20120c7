"""Black's and Bachelier's formulas on one option, as a loop in a script calls them."""

import math

import QuantLib as ql

import qpricing as qp

from . import common

FORWARD, STRIKE, EXPIRY, DISCOUNT = 100.0, 110.0, 2.0, 0.95
VOL, NORMAL_VOL = 0.25, 25.0
CALL = ql.Option.Call
ACCURACY = 1e-13  # asked of QuantLib's solver


class BlackPrice(common.Comparison):
    """`black.price` on scalars | QuantLib's `blackFormula`"""

    target = 0.5

    def setup(self):
        sd = VOL * math.sqrt(EXPIRY)
        self.ours = lambda: qp.black.price(FORWARD, STRIKE, EXPIRY, VOL, "call", DISCOUNT)
        self.peer = lambda: ql.blackFormula(CALL, STRIKE, FORWARD, sd, DISCOUNT)

    def error(self):
        return abs(self.ours() - self.peer())


class BachelierPrice(BlackPrice):
    """`bachelier.price` on scalars | QuantLib's `bachelierBlackFormula`"""

    def setup(self):
        sd = NORMAL_VOL * math.sqrt(EXPIRY)
        terms = FORWARD, STRIKE, EXPIRY, NORMAL_VOL, "call", DISCOUNT
        self.ours = lambda: qp.bachelier.price(*terms)
        self.peer = lambda: ql.bachelierBlackFormula(CALL, STRIKE, FORWARD, sd, DISCOUNT)


class BlackVol(common.Comparison):
    """`black.implied_vol` on scalars | QuantLib's `blackFormulaImpliedStdDev`"""

    def setup(self):
        price = ql.blackFormula(CALL, STRIKE, FORWARD, VOL * math.sqrt(EXPIRY), DISCOUNT)
        terms = CALL, STRIKE, FORWARD, price, DISCOUNT, 0.0, ql.nullDouble(), ACCURACY
        self.ours = lambda: qp.black.implied_vol(price, FORWARD, STRIKE, EXPIRY, "call", DISCOUNT)
        self.peer = lambda: ql.blackFormulaImpliedStdDev(*terms)

    def error(self):
        return abs(self.ours() - VOL)


class BachelierVol(common.Comparison):
    """`bachelier.implied_vol` on scalars | QuantLib's `bachelierBlackFormulaImpliedVol`"""

    def setup(self):
        sd = NORMAL_VOL * math.sqrt(EXPIRY)
        price = ql.bachelierBlackFormula(CALL, STRIKE, FORWARD, sd, DISCOUNT)
        ours = price, FORWARD, STRIKE, EXPIRY, "call", DISCOUNT
        peers = CALL, STRIKE, FORWARD, EXPIRY, price, DISCOUNT
        self.ours = lambda: qp.bachelier.implied_vol(*ours)
        self.peer = lambda: ql.bachelierBlackFormulaImpliedVol(*peers)

    def error(self):
        return abs(self.ours() / NORMAL_VOL - 1.0)
