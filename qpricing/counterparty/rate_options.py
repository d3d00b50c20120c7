"""European options on rates: by formula until they expire, and as their swaps after that."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.blocks import groups
from qpricing._core.times import distinct_times, is_after
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._kernels.maths import elementary
from qpricing._kernels.simulation import revaluation as kernel
from qpricing._numerics.floors import SMALL, TINY
from qpricing.counterparty.ledger import Ledger
from qpricing.counterparty.shares import ByRows
from qpricing.counterparty.stage import NOTHING, Needs, Revalue, Scene, Stage, States, Worth
from qpricing.models.protocols import HasCurve, HasGaussianFactors, HasLognormalBonds
from qpricing.products.flows import Flows, RatesOption

_NODES = 512  # of one factor; they resolve an option's kink until about a day before it expires
_FARTHEST_ROOT = 30.0  # deviations; an option that has no boundary so near is sure, or worthless


def has_formula(rates: HasCurve, product: RatesOption, flows: Flows) -> bool:
    """Tell whether each option turns on one lognormal ratio of bonds."""
    if not isinstance(rates, HasLognormalBonds):
        return False
    if (flows.lasts - flows.strikes <= 1).all():
        return True
    has_one_factor = isinstance(rates, HasGaussianFactors) and len(rates.factor_vols) <= 1
    return has_one_factor and product.has_one_boundary


def _relative_loads(rates: HasLognormalBonds, time: float, flows: Flows) -> Array:
    """Return the loads, (factor, flow), of each bond over its option's strike bond."""
    due, position = distinct_times(np.maximum(flows.times, time))
    loads = rates.bond_loads(time, due)[:, position]
    return loads - flows.repeat(loads[:, flows.strikes])


class _Unexpired(NamedTuple):
    """The options at one time; ``slopes`` and ``offsets`` give each flow's d from the ratio."""

    options: Indices
    flows: Flows
    maturities: Array
    bond: Indices
    slopes: Array
    offsets: Array


class Jamshidian:
    """Options that are exercised on one side of a level of R, the last bond over the strike bond.

    The log of each bond over the strike bond moves by a multiple m of the log of R. If that has
    the deviation s left, the chance of ending above the level K, under the bond's own measure, is
    N((log(R / K) + (m - 1 / 2) s^2) / s). See Jamshidian, "An exact bond option formula".
    """

    def __init__(self, rates: HasLognormalBonds, times: Array, flows: Flows, sizes: Array) -> None:
        self.sizes, self.due = sizes, flows.times
        multiples, variances = np.empty(len(flows.times)), np.empty(len(flows.signs))
        for options in groups(flows.expiries):
            some, rows = flows.take(options)
            loads = _relative_loads(rates, some.expiries[0], some)
            multiples[rows] = (loads * some.repeat(loads[:, some.lasts])).sum(axis=0)
            variances[options] = multiples[rows][some.lasts]
        multiples /= flows.repeat(np.maximum(variances, TINY))

        deviations, logs = np.sqrt(variances), rates.log_discount(flows.times)
        loads = (multiples * flows.repeat(deviations))[None]
        root, slope = evaluate(
            "roots", flows.values(rates), flows.starts, loads, flows.signs, _FARTHEST_ROOT
        )
        sides = slope * flows.signs
        level = logs[flows.lasts] - logs[flows.strikes] - 0.5 * variances
        level += np.where(
            np.isfinite(root), np.nan_to_num(root, posinf=0.0) * deviations, -1 / SMALL
        )

        self.pages = []
        for time in times.tolist():
            options = np.flatnonzero(is_after(flows.expiries, time))
            some, rows = flows.take(options)
            left = variances[options]
            if time and len(options):
                left = left - (_relative_loads(rates, time, some)[:, some.lasts] ** 2).sum(axis=0)
            left = np.maximum(left, SMALL)
            slopes = some.repeat(sides[options] / np.sqrt(left))
            offsets = (multiples[rows] - 0.5) * some.repeat(left) - some.repeat(level[options])
            maturities, bond = np.unique(some.times, return_inverse=True)
            self.pages.append(_Unexpired(options, some, maturities, bond, slopes, slopes * offsets))

    def by_options(self, owners: Indices) -> ByRows:
        """Return how the shares go to the options' trades."""
        return ByRows([owners[page.options] for page in self.pages])

    @property
    def needs(self) -> Needs:
        return Needs(np.empty(0), self.due, len(self.sizes))

    def bound(self, stage: Stage) -> Revalue:
        bonds = stage.bonds(stage.markets[0], stage.columns, [p.maturities for p in self.pages])

        def revalue(scene: Scene) -> Iterator[Worth]:
            for page, own in zip(self.pages, bonds, strict=True):
                yield (
                    self._worth(page, *scene.in_states(own, _NODES)) if len(page.bond) else NOTHING
                )

        return revalue

    def _worth(self, page: _Unexpired, bonds: Array, states: States) -> Worth:
        flows, bonds = page.flows, bonds[page.bond]
        ratios = np.log(bonds[flows.lasts] / bonds[flows.strikes])
        d = ratios.repeat(np.diff(flows.starts), axis=0) * page.slopes[:, None]
        d += page.offsets[:, None]
        bonds *= elementary.evaluate("ncdf", d.ravel()).reshape(d.shape)
        bonds *= (flows.amounts * flows.repeat(flows.signs))[:, None]

        values = np.maximum(np.add.reduceat(bonds, flows.starts[:-1]), 0.0)
        values *= self.sizes[page.options, None]
        total = states.spread(values.sum(axis=0)[None])[0]
        return Worth(total, lambda weights: kernel.weighted_sums(values, states.gather(weights)))


class Exercised(NamedTuple):
    """Options that have become their swaps, which are the groups of a ledger, where that paid."""

    flows: Flows
    swaps: Ledger

    @property
    def needs(self) -> Needs:
        own = self.swaps.needs
        dates = np.append(own.dates, self.flows.expiries)
        return own._replace(dates=dates, maturities=np.append(own.maturities, self.flows.times))

    def bound(self, stage: Stage) -> Revalue:
        flows, revalue = self.flows, self.swaps.gated(stage)
        alike = list(flows.schedules())
        expiries = stage.columns_of(flows.expiries[[options[0] for options, _ in alike]])
        bonds = stage.bonds(stage.markets[0], expiries, [flows.times[rows[0]] for _, rows in alike])

        def exercised(scene: Scene) -> Mask:
            gates = np.empty((len(flows.signs), scene.size), dtype=bool)
            for (options, rows), own in zip(alike, bonds, strict=True):
                amounts = flows.signs[options, None] * flows.amounts[rows]
                gates[options] = kernel.combined(amounts, scene.on_paths(own)) > 0.0
            return gates

        return lambda scene: revalue(scene, exercised(scene).__getitem__)
