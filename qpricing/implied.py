"""``implied_vol``: between prices and vols, on a model's own forwards and discount factors."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, common_shape, restore
from qpricing._core.checks import Choice, as_floats
from qpricing._core.errors import warn
from qpricing._core.labels import require_same_labels
from qpricing._core.result import Result
from qpricing._vols.formulas import results_for, run_of, warn_impossible
from qpricing._vols.reading import read, read_exact
from qpricing._vols.refinement import Origin, limit, refine
from qpricing._vols.terms import Terms, pieces
from qpricing.methods.registry import select
from qpricing.models.base import Model
from qpricing.pricing import MODEL, PRODUCT
from qpricing.products.base import Product

VOL_KIND = Choice("black", "normal")


def implied_vol(
    model: Model | float,
    product: Product,
    price: ArrayLike | Result,
    *,
    kind: Literal["black", "normal"] = "black",
) -> Values:
    """Return the vols that give these prices, on the model's own forward and discount.

    Parameters
    ----------
    model
        Its curves and its spot are used. If ``price`` is this model's own Result, it is also
        asked for any vol that the Result's error leaves in doubt.
    product
        An option that is quoted by a vol. A swaption's vol is that of its swap rate, a bond
        option's that of the forward bond price, and a cap's is the flat vol of all its caplets.
    price : array_like or Result
        It broadcasts with the product. Plain numbers are taken to be exact.
    kind : {"black", "normal"}
        Lognormal or Bachelier vols.

    Returns
    -------
    float or ndarray
        0 at intrinsic value, and NaN for a missing price.

    Warns
    -----
    InputWarning
        If a price is impossible; its vol is NaN.
    AccuracyWarning
        If a Result's ``error`` leaves a vol uncertain by 0.001, or the normal vol of a rate by
        half a basis point. If the time value is lost in the error, the vol is NaN.
    """
    normal = VOL_KIND("kind", kind) == "normal"
    prices = as_floats("price", price.value if isinstance(price, Result) else price, missing=True)
    model, product = MODEL("model", model), PRODUCT("product", product)
    select(model, product, None)  # refuses, for one, a swaption under a stock model
    require_same_labels({"product": product, "price": price})
    shape = common_shape({"price": prices, "product": np.broadcast_to(0.0, product.shape)})
    if isinstance(price, Result):
        return restore(_heeding_errors(model, product, normal, price, shape), shape)
    return restore(_of_exact_prices(model, product, normal, prices, shape), shape)


def _of_exact_prices(
    model: Model, product: Product, normal: bool, prices: Array, shape: tuple[int, ...]
) -> Array:
    vols = results_for(shape)
    low = high = 0
    for run, contracts in pieces(product, shape):
        reading = read_exact(Terms(model, contracts, normal), run_of(prices, shape, run))
        vols[run] = reading.vols
        low += int(reading.too_low.sum())
        high += int(reading.too_high.sum())
    warn_impossible(low, high, len(vols))
    return vols


def _heeding_errors(
    model: Model, product: Product, normal: bool, result: Result, shape: tuple[int, ...]
) -> Array:
    prices, errors = np.asarray(result.value, float), np.asarray(result.error, float)
    origin = Origin(model, product, result)
    vols = results_for(shape)
    counts = np.zeros(4, dtype=int)
    for run, contracts in pieces(product, shape):
        terms = Terms(model, contracts, normal)
        reading = read(terms, run_of(prices, shape, run), run_of(errors, shape, run))
        if reading.needs_refining:
            refine(reading, terms, result, partial(origin.is_model, reading), turn=False)
        vols[run] = reading.vols
        doubtful = (reading.doubts >= limit(result.method)) & ~reading.lost
        flags = reading.too_low, reading.too_high, reading.lost, doubtful
        counts += np.count_nonzero(flags, axis=1)
    low, high, lost, uncertain = counts.tolist()
    warn_impossible(low, high, len(vols))
    _warn_doubtful(lost, uncertain, len(vols))
    return vols


def _warn_doubtful(lost: int, uncertain: int, total: int) -> None:
    faults = []
    if lost:
        faults.append(f"{lost} of {total} prices are lost in their error, so their vols are NaN")
    if uncertain:
        faults.append(f"the error of {uncertain} of {total} prices leaves their vols uncertain")
    if faults:
        warn(f"{'; '.join(faults)}; price with a smaller tol or more paths, and out of the money")
