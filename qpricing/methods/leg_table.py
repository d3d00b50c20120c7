"""The part of ``table.py`` for the contracts on laid-out legs that are no options on flows."""

from collections.abc import Mapping

from qpricing.methods.cash_settlement import cash_engines
from qpricing.methods.table import Adapter
from qpricing.products.base import Product
from qpricing.products.laid_caps import CompoundedCaplets
from qpricing.products.laid_swaptions import CashSwaption, DatedSwaption
from qpricing.products.on_legs import LaidSwap

ENGINE_MODULES: Mapping[type[Product], tuple[str, ...]] = {
    CashSwaption: ("monte_carlo.cash_swaptions",),
    CompoundedCaplets: ("closed_form.compounded_caps", "monte_carlo.legs"),
    LaidSwap: ("closed_form.swaps", "monte_carlo.legs"),
}

REDUCTIONS: Mapping[type[Product], tuple[type[Product], Adapter]] = {
    CashSwaption: (DatedSwaption, cash_engines),
}
