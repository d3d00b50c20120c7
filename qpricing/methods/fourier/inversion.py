"""Invert a transform by its series, and by quadrature where the series is too long."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Values, unwrap
from qpricing._core.errors import warn_if_missed
from qpricing._kernels.fourier import series_prices
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierMethod, FourierOptions


class SeriesMethod(FourierMethod):
    """Samples the transform at equal steps, which ``tol`` sets, and sums the series."""

    _sum: ClassVar[staticmethod[[ComplexArray, Array, float], tuple[Array, float]] | None] = None
    """A replacement for the kernel's own summation; see ``series_prices.invert``."""

    def invert(
        self, options: FourierOptions, effects: Array | None = None
    ) -> tuple[Values, Values]:
        transform, chain, scale, log_asset, log_discount, digital = options
        value, error, worst, failures = series_prices.invert(
            transform, chain.table, scale, log_asset, log_discount, self.tol, digital, self._sum,
            effects,
        )  # fmt: skip
        if failures:
            value, error = self._finish_by_quadrature(
                options, np.array(value), np.array(error), failures
            )
            worst = np.max(error) / options.tolerance_unit
        if worst > self.tol:
            warn_if_missed(self, worst, self.tol)
        return value, error

    def _finish_by_quadrature(
        self,
        options: FourierOptions,
        value: Values,
        error: Values,
        failures: list[tuple[int, bool, float]],
    ) -> tuple[Values, Values]:
        """Price the expiries whose series was too long, and refuse those where it diverged."""
        from qpricing.methods.fourier.contour import Diverged, contour_prices  # few jobs need it

        for e, diverged, modulus in failures:
            if not diverged:
                chosen = np.flatnonzero(options.chain.group == e)
                try:
                    prices = contour_prices(options, e, chosen, self.tol)
                except Diverged as stop:
                    raise self._diverged(options.chain.keys[e], stop.modulus) from None
                value.flat[chosen], error.flat[chosen] = prices
            elif not modulus < NEGLIGIBLE:
                raise self._diverged(options.chain.keys[e], modulus)
        return unwrap(value), unwrap(error)
