"""Quotes that are Black or normal implied vols."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices, Values
from qpricing._core.capability import are_ours
from qpricing._core.checks import VOL
from qpricing._core.errors import held
from qpricing._core.result import Result
from qpricing._core.units import PERCENT_OR_BP, Plausible
from qpricing._vols.reading import read
from qpricing._vols.refinement import is_exact, refine
from qpricing._vols.terms import Terms, VolScale, pieces
from qpricing._vols.wings import out_of_the_money, wings
from qpricing.calibration.space import Space
from qpricing.calibration.targets import NO_ROWS, Prices, Quoted
from qpricing.implied import VOL_KIND
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.base import Model
from qpricing.models.protocols import HasCashDividends
from qpricing.products.base import Product

_NORMAL_VOLS = 0.04  # no Black vol of a rate is as low, and hardly any normal vol as high
_USUAL_NORMAL_VOL = 0.1  # of a rate; a higher one is probably a percentage or basis points
_CLEAR = 1e3  # errors in a time value, from which the price gives its vol and the vol's slopes
_CLEAR_OF_ROUNDING = 1e6  # the same for rounding, which does not cancel in a difference
_LARGEST = 1e100  # of a vol whose square is still finite


def _guess_kind(product: Product, quotes: Array) -> str:
    """Normal for rates if the quotes are low, but for a few that look like percentages."""
    quoted = quotes[np.isfinite(quotes)]
    low = np.count_nonzero(quoted < _NORMAL_VOLS)
    slips = np.count_nonzero(quoted > _USUAL_NORMAL_VOL)
    normal = product.is_quoted_on_a_rate and low + slips == len(quoted) and slips <= low
    return "normal" if normal else "black"


class Vols(Prices):
    """Black or normal implied vols."""

    name = "vols"
    _held: Terms | None

    def __init__(
        self, space: Space, product: Product, quotes: Array, kind: str | None, shifts: Array
    ) -> None:
        super().__init__(space, product, quotes)
        is_shifted = bool(shifts.any())
        if kind is None:
            kind = "black" if is_shifted else _guess_kind(product, quotes)
        normal = VOL_KIND("kind", kind) == "normal"
        self.scale = VolScale(normal, shifts if is_shifted else 0.0)
        self.unit = "normal vols" if normal else "shifted " * is_shifted + "Black vols"
        if not normal:
            self.plausible = VOL.plausible
        elif product.is_quoted_on_a_rate:
            self.plausible = Plausible(high=_USUAL_NORMAL_VOL, mistake=PERCENT_OR_BP)
        self._hold_terms()
        self.follows_price = not self._moves_curves()
        if not self.follows_price:
            self._held = None

    def _hold_terms(self) -> None:
        """Keep the first model's terms for every trial, unless they come in several pieces."""
        run, contracts = next(pieces(self.product, self.product.shape))
        whole = self.follows_price and run == slice(None)
        self._held = Terms(self.space.model, contracts, self.scale) if whole else None

    def _terms(self, model: Model) -> Iterator[tuple[slice, Terms]]:
        """Yield the contracts' terms on a model's curves, a piece at a time."""
        if self._held is not None:
            yield slice(None), self._held
            return
        for run, contracts in pieces(self.product, self.product.shape):
            yield run, Terms(model, contracts, self.scale.take(run))

    def _moves_curves(self) -> bool:
        """Tell whether the free parameters reach the forwards or the discount factors."""
        model = self.space.model
        is_plain = are_ours(model.class_tree) and not isinstance(model, HasCashDividends)
        if is_plain and all(parameter.keys[0] == "vol" for parameter in self.space.free):
            return False
        for _, terms in self._terms(model):
            try:
                with held():
                    nudged = self.space.nearest(self.space.nudged())[0]
                    moved = Terms(nudged, terms.product, terms.scale)
            except ValueError:
                return True
            same_forwards = np.array_equal(moved.forward, terms.forward)
            if not (same_forwards and np.array_equal(moved.annuity, terms.annuity)):
                return True
        return False

    def possible(self) -> NDArray[np.bool_]:
        possible = (self.quotes > 0.0) & (self.quotes < _LARGEST)
        vols = np.where(possible, self.quotes, 0.0)
        for run, terms in self._terms(self.space.model):
            possible[run] &= terms.room > 0.0
            if self.follows_price:  # or else the forward may yet come nearer to the strike
                possible[run] &= terms.shows(vols[run])
        return possible

    def keep(self, rows: Indices) -> None:
        super().keep(rows)
        self.scale = self.scale.take(rows)
        self._hold_terms()

    def read(self, model: Model, result: Result) -> Quoted:
        if self._held is not None:
            return self._read(model, result, slice(None), self._held)
        parts = [(run, self._read(model, result, run, terms)) for run, terms in self._terms(model)]
        return Quoted(
            np.concatenate([part.values for _, part in parts]),
            np.hstack([part.per_price for _, part in parts]),
            np.concatenate([part.apart + (run.start or 0) for run, part in parts]),
            np.concatenate([part.lost + (run.start or 0) for run, part in parts]),
            np.concatenate([part.too_high + (run.start or 0) for run, part in parts]),
        )

    def read_alone(self, result: Result) -> Quoted | None:
        terms = self._held
        if terms is None:
            return None
        time_values = result.value - terms.intrinsic
        return _clear_vols(terms, time_values, _are_faint(terms, time_values, result.error))

    def _read(self, model: Model, result: Result, run: slice, terms: Terms) -> Quoted:
        time_values = _flat(result.value, run) - terms.intrinsic
        # On the same paths a simulated price is smooth, whatever its standard error.
        simulated = isinstance(result.method, MonteCarlo)
        errors = terms.rounding if simulated else _flat(result.error, run)
        faint = _are_faint(terms, time_values, errors)
        if clear := _clear_vols(terms, time_values, faint):
            return clear
        quoted = _with_stand_ins(terms, time_values, errors, self.quotes[run])
        if not (faint.any() and is_exact(result)):
            return quoted
        rows = np.flatnonzero(faint)
        vols = _wing_vols(model, terms.product.take(rows), terms.scale.take(rows))
        apart = rows[~np.isnan(vols)]
        quoted.values[apart] = vols[~np.isnan(vols)]
        return quoted._replace(apart=apart, lost=np.setdiff1d(quoted.lost, apart))

    def read_apart(self, model: Model, rows: Indices) -> Array:
        product, scale = self.product.take(rows), self.scale.take(rows)
        parts = pieces(product, product.shape)
        return np.concatenate([_wing_vols(model, some, scale.take(run)) for run, some in parts])

    def own(self, model: Model, result: Result) -> Array:
        vols = np.empty(len(self.quotes))
        for run, terms in self._terms(model):
            reading = read(terms, _flat(result.value, run), _flat(result.error, run))
            if reading.needs_refining:
                own_terms = Terms(model, terms.product, terms.scale)
                refine(reading, own_terms, result, lambda: True, turn=True)
            vols[run] = reading.vols
        return vols


def _are_faint(terms: Terms, time_values: Array, errors: Array) -> NDArray[np.bool_]:
    return time_values <= np.maximum(_CLEAR * errors, _CLEAR_OF_ROUNDING * terms.rounding)


def _clear_vols(terms: Terms, time_values: Array, faint: NDArray[np.bool_]) -> Quoted | None:
    """Return the vols, if every price plainly has one."""
    if np.count_nonzero(faint) or np.count_nonzero(time_values > terms.top):
        return None
    vols = terms.vols(time_values)
    return Quoted(vols, _inverse(terms.vega(vols)))


def _wing_vols(model: Model, contracts: Product, scale: VolScale) -> Array:
    return wings(out_of_the_money(Terms(model, contracts, scale))).vols


def _flat(values: Values, run: slice) -> Array:
    return np.asarray(values).ravel()[run]


def _inverse(vega: Array) -> Array:
    return 1.0 / np.maximum(vega, 1.0 / _LARGEST)


def _with_stand_ins(terms: Terms, time_values: Array, errors: Array, quotes: Array) -> Quoted:
    """Return vols that go on where the prices have none.

    Of a time value that is lost, all that is known is a vol that it stays below; the quote itself
    stands in if it is lower still. Above its ceiling, the vol rises in step with the price.
    """
    # A power of ten holds still while the errors vary from trial to trial.
    noise = 10.0 ** np.ceil(np.log10(2.0 * np.maximum(errors, terms.rounding)))
    top = terms.top
    lost, above = time_values < noise, time_values > top
    vols = terms.vols(np.minimum(np.maximum(time_values, noise), top))
    per_price = np.where(above, vols / terms.room, ~lost * _inverse(terms.vega(vols)))
    vols += per_price * np.maximum(time_values - top, 0.0)
    vols[lost] = np.minimum(vols, quotes)[lost]
    return Quoted(vols, per_price, NO_ROWS, np.flatnonzero(lost), np.flatnonzero(above))
