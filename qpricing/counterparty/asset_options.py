"""European and digital options under a lognormal hybrid, by Black's formula on each path."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.times import is_after
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import black_variance
from qpricing.counterparty.ledger import of_rows
from qpricing.counterparty.shares import ByRows
from qpricing.counterparty.stage import NOTHING, Needs, Revalue, Scene, Stage, Worth
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.vanilla import Digital, Option


class Black:
    """Some options, with their deviations from each exposure time to their expiries."""

    def __init__(self, model: LognormalHybrid, times: Array, options: Option, sizes: Array) -> None:
        self.expiries, self.sizes = options.flat("expiry"), sizes
        self.strikes, self.signs = options.flat("strike"), options.signs()
        self.is_digital = isinstance(options, Digital)

        sigma = model.vol.deterministic_vol
        self.unexpired = [np.flatnonzero(is_after(self.expiries, time)) for time in times]
        self.deviations = [
            np.sqrt(black_variance(model, sigma, self.expiries[own], start=time))
            if len(own)
            else np.empty(0)
            for time, own in zip(times.tolist(), self.unexpired, strict=True)
        ]

    def by_options(self, owners: Indices) -> ByRows:
        """Return how the shares go to the options' trades."""
        return ByRows([owners[own] for own in self.unexpired])

    @property
    def needs(self) -> Needs:
        return Needs(np.empty(0), self.expiries, len(self.sizes))

    def bound(self, stage: Stage) -> Revalue:
        due = [self.expiries[own] for own in self.unexpired]
        home, away = (stage.bonds(market, stage.columns, due) for market in stage.markets)

        def revalue(scene: Scene) -> Iterator[Worth]:
            for date, own in enumerate(self.unexpired):
                if not len(own):
                    yield NOTHING
                    continue
                discounts = scene.on_paths(home[date])
                forwards = scene.spot(stage.columns[date]) * scene.on_paths(away[date]) / discounts
                terms = self.strikes[own], self.deviations[date], self.signs[own]
                repeated = (term.repeat(scene.size) for term in terms)
                prices = formulas.prices(
                    "digital" if self.is_digital else "black", forwards.ravel(), *repeated
                )
                yield of_rows(prices.reshape(forwards.shape) * discounts * self.sizes[own, None])

        return revalue
