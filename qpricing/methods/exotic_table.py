"""The part of ``table.py`` for Asian options, exchanges of currencies, and early exercise."""

from collections.abc import Mapping

from qpricing.methods.coupon_strips import strip_engines
from qpricing.methods.table import Adapter
from qpricing.products.asian import Asian
from qpricing.products.base import Product
from qpricing.products.currencies import Exchange
from qpricing.products.stopping.american import American
from qpricing.products.stopping.plan import Stoppable
from qpricing.products.stopping.prdc import PRDC
from qpricing.products.vanilla import European

ENGINE_MODULES: Mapping[type[Product], tuple[str, ...]] = {
    Exchange: ("closed_form.currencies",),
    Asian: ("closed_form.asian", "quadrature.asian"),
    Stoppable: ("quadrature.backward", "pde.backward.stopping", "monte_carlo.stopping.engine"),
    American: ("quadrature.american",),
}

REDUCTIONS: Mapping[type[Product], tuple[type[Product], Adapter]] = {
    PRDC: (European, strip_engines),
}
