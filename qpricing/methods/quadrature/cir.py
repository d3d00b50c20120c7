"""Under CIR there is nothing along the exercise boundary, so Jamshidian's formula is the whole."""

from dataclasses import replace

from qpricing._core.result import Result
from qpricing.methods._shared.bond_options import has_one_boundary, rates_engine
from qpricing.methods.base import Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.registry import price_by
from qpricing.models.protocols import HasSquareRootRate
from qpricing.products.flows import RatesOption


def _price(model: HasSquareRootRate, product: RatesOption, method: Quadrature) -> Result:
    return replace(price_by(model, product, Rank.CLOSED_FORM), method=method)


ENGINES = [rates_engine(Quadrature(), HasSquareRootRate, _price, Rank.CONVERGED, has_one_boundary)]
