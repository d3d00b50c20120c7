"""Ask the model itself for the vols that its prices leave in doubt."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Indices
from qpricing._core.errors import held
from qpricing._core.result import Result
from qpricing._core.spec import derived
from qpricing._vols.reading import NEGLIGIBLE, Reading, agrees, read, tolerance
from qpricing._vols.terms import NORMAL, Terms
from qpricing._vols.wings import out_of_the_money, wings
from qpricing.methods.base import Method
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.registry import select
from qpricing.models.base import Model
from qpricing.pricing import price
from qpricing.products.base import Product
from qpricing.products.caps import Caplets
from qpricing.products.forward_start import ForwardStart
from qpricing.products.vanilla import European

if TYPE_CHECKING:
    from qpricing.market.positions import Position

_NO_VOL = 1e-4  # of the tolerance: an at-the-money vol that is only rounding
_TIGHTEST = 1e-14  # the least tol that a series or a quadrature can still meet
_FEW_PATHS = 64  # enough to show whether anything moves
_NOISELESS = 1e-9  # the relative gap between two simulations that differ only by rounding


def limit(method: Method) -> float:
    """Return the doubt, in tolerances, from which a vol calls for a warning.

    A standard error is taken as it is. Other errors are only estimates, and get a margin.
    """
    return 1.0 if isinstance(method, MonteCarlo) else 0.5


def is_exact(result: Result) -> bool:
    """Tell whether a Result stands for the model's true price, with no bias and no noise."""
    return not (result.approximate or isinstance(result.method, MonteCarlo))


class Origin:
    """Tells whether a model, and not another with the same curves, gave a Result.

    A price that is lost in its error agrees with almost any model, so the job is run again and
    must give the same bits. A simulation passes only if it has no noise. The Result is of the
    position, if the product is ``held`` in one.
    """

    def __init__(
        self, model: Model, product: Product, result: Result, held: Position | None
    ) -> None:
        self.model, self.product, self.result, self.held = model, product, result, held

    def is_model(self, reading: Reading) -> bool:
        """With no vol in sight the bits say little, so the method must be the model's own too."""
        default = select(self.model, self.product, None)[1]
        usual = isinstance(self.result.method, type(default) | MonteCarlo)
        return bool(usual or (reading.vols > 0.0).any()) and self._repeats

    @derived
    def _repeats(self) -> bool:
        result = self.result
        if np.shape(result.value) != self.product.shape:
            return False
        again = _priced(self.model, self.product, result.method)
        if again is None:
            return False
        if self.held is not None:
            again = self.held._replace(product=self.product).scaled(again)
        if isinstance(result.method, MonteCarlo):
            return np.allclose(again.value, result.value, rtol=_NOISELESS, atol=0.0)
        return np.array_equal([again.value, again.error], [result.value, result.error])


def refine(
    reading: Reading, terms: Terms, result: Result, is_own: Callable[[], bool], *, turn: bool
) -> None:
    """Improve a reading of a Result, if ``is_own`` says that it came from the terms' model.

    With ``turn``, the other side of an option in the money may be priced in its place.
    """
    doubtful = np.flatnonzero(reading.doubts > NEGLIGIBLE)
    if doubtful.size and is_exact(result):
        chosen = terms.take(doubtful)
        with held():
            found = wings(out_of_the_money(chosen) if turn else chosen)
        sound = agrees(reading, doubtful, found.time_values)
        if sound.any() and is_own():
            reading.improve(doubtful, found.vols, np.where(sound, 0.0, np.inf))
    doubtful = np.flatnonzero(reading.doubts >= limit(result.method))
    tighter = tightened(result.method)
    if doubtful.size and tighter is not None and is_own():
        _reprice(reading, doubtful, terms.take(doubtful), tighter)
    lost = np.flatnonzero(reading.lost & ~_has_moved(reading, terms))
    lost = lost[agrees(reading, lost, np.zeros(len(lost)))]
    if lost.size:
        still = lost[_has_no_vol(terms.take(lost), result.method)]
        if still.size and is_own():
            reading.improve(still, np.zeros(len(still)), np.zeros(len(still)))


def _priced(model: Model, product: Product, method: Method) -> Result | None:
    """Price in silence and at little cost; None if the method does not."""
    if isinstance(method, MonteCarlo):
        method = method.unchecked_copy(paths=_FEW_PATHS, rng=0)
    try:
        with held():
            return price(model, product, method)
    except ValueError:
        return None


def tightened(method: Method) -> Method | None:
    """Return the method at its best accuracy, if that comes cheaply."""
    series = isinstance(method, FourierMethod) and method.approximation != "exact"
    return (
        method.unchecked_copy(tol=_TIGHTEST) if series or isinstance(method, Quadrature) else None
    )


def _reprice(reading: Reading, contracts: Indices, terms: Terms, method: Method) -> None:
    result = _priced(terms.model, terms.product, method)
    if result is not None:
        finer = read(terms, result.value, result.error)
        sound = agrees(reading, contracts, finer.time_values)
        reading.improve(contracts, finer.vols, np.where(sound, finer.doubts, np.inf))


def _has_moved(reading: Reading, terms: Terms) -> NDArray[np.bool_]:
    """Tell which European options expire no sooner than one whose vol shows."""
    if not isinstance(terms.product, European):
        return np.zeros(len(reading.vols), dtype=bool)
    return terms.expiry >= terms.expiry[reading.vols > 0.0].min(initial=np.inf)


def _has_no_vol(terms: Terms, method: Method) -> NDArray[np.bool_]:
    """Tell which contracts have no time value even at the money, where it is greatest."""
    central = Terms(terms.model, _at_the_money(terms), NORMAL)
    result = _priced(terms.model, central.product, method)
    if result is None:
        return np.zeros(terms.product.size, dtype=bool)
    vols = central.vols(np.maximum(result.value - central.intrinsic, 0.0))
    return vols < _NO_VOL * tolerance(central)


def _at_the_money(terms: Terms) -> Product:
    """Return the contracts struck at their forwards; of a strip, its last period alone."""
    product = terms.product
    forwards = Terms(terms.model, product, NORMAL).forward
    forward = forwards[np.append(terms.first[1:], len(forwards)) - 1]
    if isinstance(product, ForwardStart):
        return product.unchecked_copy(moneyness=forward)
    last = product.last_caplets() if isinstance(product, Caplets) else product
    return last.unchecked_copy(strike=forward)
