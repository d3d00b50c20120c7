"""The part of ``table.py`` for Asian options, and for the contracts that may end early."""

from collections.abc import Mapping

from qpricing.products.asian import Asian
from qpricing.products.base import Product
from qpricing.products.stopping.plan import Stoppable

ENGINE_MODULES: Mapping[type[Product], tuple[str, ...]] = {
    Asian: (),
    Stoppable: ("pde.backward.stopping",),
}
