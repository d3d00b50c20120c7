"""What Fourier methods share: their settings, and the problem that a model hands them."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Values, restore
from qpricing._core.checks import TOLERANCE, Choice, Maybe
from qpricing._core.errors import ApproximationError
from qpricing._core.result import Result
from qpricing._core.spec import field
from qpricing._kernels.transform import Transform
from qpricing.methods.base import Method
from qpricing.models.square_root import SQRT_MEAN, SqrtMean
from qpricing.products.vanilla import Layout

NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
"""Heston parameters that leave only the other parts of a transform."""

NEGLIGIBLE = 1e-4
"""A linearised transform that stops decaying is cut at its minimum if that is below this."""

HIGHER_ORDERS = 1.8
"""A bias over the effect of the first term that is left out; the rest allows for later terms."""


class Problem(NamedTuple):
    """Options on an underlying whose transform is known; arrays run over the layout's keys.

    Attributes
    ----------
    transform
        Of the log of the underlying over its forward, under the payment date's measure.
    scale, log_asset
        The underlying is worth ``scale * exp(log_asset)`` today; tolerances are per ``scale``.
    log_discount
        The log of today's value of one unit of strike.
    digital
        Whether the options pay 1 and not the difference.
    """

    transform: Transform
    layout: Layout
    scale: float
    log_asset: Array
    log_discount: Array
    digital: bool = False


class FourierMethod(Method):
    """A way to turn a transform into prices."""

    approximation: Literal["h1", "h2", "weighted", "exact"] | None = field(
        Maybe(Choice("h1", "h2", "weighted", "exact")), default=None
    )
    tol: float = field(TOLERANCE, default=1e-8)
    sqrt_mean: SqrtMean = field(SQRT_MEAN, default="exact")

    _variant_field = "approximation"

    def _invert(self, problem: Problem, effects: Array | None = None) -> tuple[Values, Values]:
        """Return the prices and their errors, in the layout's shape.

        The flat ``effects`` gets the size of the effect of the transform's remainder on each.
        """
        raise NotImplementedError

    def _result(self, problem: Problem, approximate: bool) -> Result:
        """Return the prices, with their bias if the transform estimates what it leaves out."""
        if not problem.transform.has_remainder:
            return Result(*self._invert(problem), approximate, self)
        effects = np.empty(len(problem.layout.group))
        value, error = self._invert(problem, effects)
        bias = restore(HIGHER_ORDERS * effects, problem.layout.book.shape)
        return Result(value, error, approximate, self, bias=bias)

    def _for_differences(self) -> Method:
        factor = 0.03 if self.approximation == "exact" else 1e-4  # a PDE's digits are dear
        return self._with(tol=max(factor * self.tol, 1e-14))

    def _for_fitting(self) -> Method:
        # The vol of a far strike magnifies its price's error.
        return self if self.approximation == "exact" else self._with(tol=1e-10)

    def _diverged(self, key: object, modulus: float) -> ApproximationError:
        rough = self.approximation in ("h1", "h2")
        advice = "COS(approximation='weighted')" if rough else "the default method"
        return ApproximationError(
            f"with approximation={self.approximation!r} the transform at expiry {key} stops "
            f"decaying at a modulus of {modulus:.2g}, so it is no characteristic function; use "
            f"{advice} or MonteCarlo()"
        )
