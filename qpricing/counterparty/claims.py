"""Take a book's trades apart into what can be netted, what has a formula, and what is regressed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.blocks import batches, groups, runs
from qpricing._core.capability import is_class_of
from qpricing._core.errors import UnsupportedError
from qpricing._core.stopping import checkpoint
from qpricing._core.times import is_after
from qpricing.counterparty import entries, paying
from qpricing.counterparty.asset_options import Black
from qpricing.counterparty.entries import Entries
from qpricing.counterparty.ledger import Ledger
from qpricing.counterparty.rate_options import Exercised, Jamshidian, has_formula
from qpricing.counterparty.regressed import Afterlife, Claim
from qpricing.counterparty.shares import Allocation
from qpricing.counterparty.stage import Valuer
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.monte_carlo.stopping import american
from qpricing.methods.monte_carlo.stopping.hedge_dates import with_idle_dates
from qpricing.methods.registry import applicable, why_unknown
from qpricing.models.base import Model, describe
from qpricing.models.protocols import CanSimulate, HasLognormalBonds, HybridAsset, LognormalHybrid
from qpricing.products.barrier import Barrier
from qpricing.products.base import PathProduct, Product
from qpricing.products.caps import Caplets, Strip
from qpricing.products.currencies import Exchange
from qpricing.products.curves import DiscountCurve
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.flows import Flows, RatesOption
from qpricing.products.laid_caps import CompoundedCaplets, DatedCaplets
from qpricing.products.laid_swaptions import CashSwaption, DatedSwaption
from qpricing.products.legs import FixedLeg, Legs, legs_in_years
from qpricing.products.merton import MertonBond
from qpricing.products.on_legs import LaidSwap, OnLegs
from qpricing.products.schedules import Schedule
from qpricing.products.stopping.bermudan_swaption import BermudanSwaption, DatedBermudan
from qpricing.products.stopping.callable_bond import Redeemable
from qpricing.products.stopping.on_flows import FlowPlan
from qpricing.products.stopping.plan import Plan, Stoppable
from qpricing.products.structured import PathPayoff
from qpricing.products.swaption import Swaption
from qpricing.products.vanilla import Digital, European, Option

# How much goes into one valuer, whose temporary arrays have so many rows over a chunk's paths.
_REGRESSED, _OPTIONS, _GATED, _FLOWS = 8, 32, 32, 256
_EVENT_DATES = 12  # a year, on which a payment at a hit or at a default is settled


class Held(NamedTuple):
    """Some contracts in years, how much of each is held, and the trade that each belongs to."""

    product: Product
    sizes: Array
    owners: Indices

    def take(self, some: Indices) -> Held:
        """Return some of them."""
        return Held(self.product.take(some), self.sizes[some], self.owners[some])

    def in_pieces(self, size: int) -> Iterator[Held]:
        """Yield so many at a time, those of similar length together."""
        for some in batches(self.product.last_times.argsort(kind="stable"), size):
            checkpoint()
            yield self.take(some)


class _ForeignCurve(NamedTuple):
    model: HybridAsset

    def log_discount(self, t: Floats) -> Array:
        return self.model.log_carry(t)


class Claims:
    """What the trades that have been added come to.

    Attributes
    ----------
    valuers
        Those that need no fit, each with the way in which its shares go to the trades.
    regressed
        The claims that do.
    """

    def __init__(self, model: Model, times: Array, method: MonteCarlo) -> None:
        self.model, self.rates, self.times, self.method = model, model.rates_alone, times, method
        self.valuers: list[tuple[Valuer, Allocation]] = []
        self.regressed: list[Claim] = []
        self._linear: tuple[list[Entries], list[Entries]] = [], []  # domestic and foreign

    def add(self, held: Held) -> None:
        """Add some contracts, which an engine could take."""
        product = held.product
        model = self.rates if product.is_on_rates else self.model
        kind = next((kind for kind in _KINDS if is_class_of(type(product), kind)), None)
        if kind is None and isinstance(product, PathProduct):
            kind = PathProduct
        if kind is None or not applicable(model, product):
            name = product.booked_as or type(product).__name__
            raise UnsupportedError(
                f"exposure does not serve {name} under {describe(self.model)}{why_unknown(product)}"
            )
        _KINDS[kind](self, held)

    def close(self) -> None:
        """Net the linear trades."""
        for foreign, parts in enumerate(self._linear):
            if parts:
                all_of_them = entries.together(parts)
                parts.clear()
                ledger = Ledger(self.times, all_of_them, 1, bool(foreign))
                self.valuers.append((ledger, ledger.by_entries(all_of_them)))

    def _net(self, own: Entries, owners: Indices, foreign: bool = False) -> None:
        self._linear[foreign].append(own.regrouped(owners))

    def _pay(self, held: Held, time: Array, amounts: Array) -> None:
        """Add a known payment for each contract, or a row of them."""
        each = time.size // len(held.owners)
        owners, sizes = held.owners.repeat(each), held.sizes.repeat(each)
        self._linear[0].append(
            entries.payments(self.times, owners, time.ravel(), sizes * amounts.ravel())
        )

    def _regress(self, held: Held, plan: Plan, afterlife: Afterlife | None = None) -> None:
        on_rates = held.product.is_on_rates
        model = cast(CanSimulate, self.rates if on_rates else self.model)
        sizes = held.sizes * plan.signs
        self.regressed.append(Claim(model, on_rates, plan, sizes, held.owners, afterlife))

    def _curves(self, product: Product) -> tuple[DiscountCurve, DiscountCurve]:
        is_laid = isinstance(product, OnLegs)
        return self.rates, cast(OnLegs, product).projecting(self.rates) if is_laid else self.rates

    def _event_dates(self, horizon: float) -> Array:
        return np.linspace(0.0, horizon, int(_EVENT_DATES * horizon) + 2)[1:]

    # Linear trades

    def _swaps(self, held: Held) -> None:
        swaps = cast(LaidSwap, held.product)
        terms = held.sizes * swaps.flat("sign"), swaps.flat("rate"), swaps.flat("spread")
        self._net(entries.swaps(self.times, swaps.legs, self._curves(swaps), *terms), held.owners)

    def _exchanges(self, held: Held) -> None:
        if not isinstance(self.model, HybridAsset):
            self._on_paths(held)
            return
        curves = self.rates, _ForeignCurve(self.model)
        for foreign, (known, legs, floating) in enumerate(cast(Exchange, held.product).sides):
            amounts = held.sizes[known.contract] * known.amount
            parts = [entries.payments(self.times, known.contract, known.time, amounts)]
            if legs is not None and floating is not None:
                own = curves[foreign], curves[foreign]
                parts.append(entries.floating_legs(self.times, legs, own, held.sizes * floating))
            self._net(entries.together(parts), held.owners, bool(foreign))

    # Options on rates

    def _rate_options(self, held: Held) -> None:
        product = cast(RatesOption, held.product)
        flows, contract = product.flows_on(self.rates), _contracts_of_options(product)
        self._exercised(held, flows, contract)
        if not has_formula(self.rates, product, flows):
            for piece in held.in_pieces(_REGRESSED):
                self._regress(piece, self._on_flows(cast(RatesOption, piece.product)))
            return

        rates, ahead = cast(HasLognormalBonds, self.rates), is_after(flows.expiries, self.times[0])
        order = np.flatnonzero(ahead)[flows.expiries[ahead].argsort(kind="stable")]
        for run in runs(np.diff(flows.starts)[order], _FLOWS) if len(order) else ():
            own = contract[order[run]]
            formula = Jamshidian(rates, self.times, flows.take(order[run])[0], held.sizes[own])
            self.valuers.append((formula, formula.by_options(held.owners[own])))

    def _on_flows(self, product: RatesOption) -> Plan:
        flows, contract = product.flows_on(self.rates), _contracts_of_options(product)
        return paying.OnFlows.at(
            self.times, flows.expiries, product.size, flows=flows, contract=contract
        )

    def _exercised(self, held: Held, flows: Flows, contract: Indices) -> None:
        """Add the swaps that the options may become; a caplet's is its one period."""
        product, legs = held.product, _legs_of_options(held.product)
        if legs is None:
            return
        strikes, sizes = product.flat("strike")[contract], -flows.signs * held.sizes[contract]
        spreads = -strikes if isinstance(product, DatedCaplets) else 0.0
        swaps = entries.swaps(
            self.times, legs, self._curves(product), sizes, strikes, spreads, flows.expiries
        )

        known, running = swaps
        counting = np.union1d(known.group, running.group)
        counting = counting[flows.expiries[counting].argsort(kind="stable")]
        rank = np.zeros(len(contract), dtype=np.intp)
        rank[counting] = np.arange(len(counting))
        for first, some in swaps.regrouped(rank).in_runs(_GATED):
            options = counting[first : first + _GATED]
            ledger = Ledger(self.times, some, len(options))
            owners = ledger.by_groups(held.owners[contract[options]])
            self.valuers.append((Exercised(flows.take(options)[0], ledger), owners))

    def _cash_swaptions(self, held: Held) -> None:
        product = cast(CashSwaption, held.product)
        if not product.in_cash.all():
            physical = held._replace(product=product.physical)
            self._rate_options(physical.take(np.flatnonzero(~product.in_cash)))
        if product.in_cash.any():
            for piece in held.take(np.flatnonzero(product.in_cash)).in_pieces(_REGRESSED):
                own = cast(CashSwaption, piece.product)
                flows = own.flows_on(self.rates)
                terms = {
                    "flows": flows,
                    "contract": np.arange(own.size),
                    "accruals": own.accruals(),
                }
                plan = paying.InCash.at(
                    self.times, flows.expiries, own.size, swaptions=own, **terms
                )
                self._regress(piece, plan)

    def _overnight_caps(self, held: Held) -> None:
        for piece in held.in_pieces(1):
            strip = cast(CompoundedCaplets, piece.product)
            periods, pays = strip.exchanges(self.rates), strip.legs.times[strip.legs.floating.pay]
            terms = {"periods": periods, "pays": pays, "observed": tuple(periods.starts)}
            self._regress(piece, paying.Compounding.at(self.times, periods.ends, 1, **terms))

    # Options on an asset

    def _vanillas(self, held: Held) -> None:
        if isinstance(self.model, LognormalHybrid):
            for piece in held.in_pieces(_OPTIONS):
                formula = Black(self.model, self.times, cast(Option, piece.product), piece.sizes)
                self.valuers.append((formula, formula.by_options(piece.owners)))
            return
        for piece in held.in_pieces(_REGRESSED):
            is_digital = isinstance(piece.product, Digital)
            self._regress(piece, self._on_asset(piece.product, is_digital=is_digital))

    def _on_asset(self, product: Product, *settled: float, **terms: object) -> Plan:
        strikes, shares = product.flat("strike")[:, None], product.signs()[:, None]
        own = np.append(product.flat("expiry"), settled)
        return paying.OnAsset.at(
            self.times, own, product.size, strikes=strikes, shares=shares, **terms
        )

    def _merton_bonds(self, held: Held) -> None:
        bonds = cast(MertonBond, held.product)
        self._pay(held, bonds.flat("maturity"), bonds.flat("face"))
        self._vanillas(Held(bonds.puts, -held.sizes, held.owners))

    def _barriers(self, held: Held) -> None:
        """A knock-in is its European less a knock-out. Only what survivors get is regressed."""
        for piece in held.in_pieces(_REGRESSED):
            options = cast(Barrier, piece.product)
            outs = np.where(options.knocks_out, 1.0, -1.0)
            self._pay(piece, options.flat("expiry"), options.knocks_out * options.expiry_rebates)
            if not options.knocks_out.all():
                fields = {name: options.flat(name) for name in ("strike", "expiry", "kind")}
                europeans = piece._replace(product=European(**fields))
                self._vanillas(europeans.take(np.flatnonzero(~options.knocks_out)))

            plan = self._on_asset(
                options,
                *(self._event_dates(options.horizon) if options.pays_at_hit else ()),
                cash=-options.expiry_rebates[:, None],
                rebates=options.hit_rebates[:, None],
                levels=(options.flat("barrier"), options.sides),
            )
            self._regress(piece._replace(sizes=outs * piece.sizes), plan)

    def _default_swaps(self, held: Held) -> None:
        for piece in held.in_pieces(1):
            swap = cast(DefaultSwap, piece.product)
            ends = Schedule.of(swap.flat("maturity"), swap.flat("frequency")).ends
            plan = paying.Protection.at(
                self.times,
                np.append(ends, self._event_dates(ends[-1])),
                1,
                trigger=swap.triggers[0],
                spread=swap.flat("spread")[0],
                loss=1.0 - swap.flat("recovery")[0],
                ends=ends,
            )
            self._regress(piece, plan)

    def _on_paths(self, held: Held) -> None:
        """Unless it says otherwise, such a product pays when it last looks at the market."""
        for piece in held.in_pieces(_REGRESSED if held.product.expiries is not None else 1):
            product = cast(PathProduct, piece.product)
            due = fixings = np.unique(product.observation_times())
            if not isinstance(product, PathPayoff):
                due = fixings[-1:] if product.expiries is None else product.expiries
            terms = {"product": product, "observed": tuple(fixings)}
            self._regress(piece, paying.OnPaths.at(self.times, due, product.size, **terms))

    # Contracts that may end early

    def _stoppables(self, held: Held) -> None:
        expiries = held.product.expiries
        for alike in [held] if expiries is None else map(held.take, groups(expiries)):
            for piece in alike.in_pieces(_REGRESSED):
                self._stoppable(piece)

    def _stoppable(self, held: Held) -> None:
        product = cast(Stoppable, held.product)
        plan = product.plan(self.model)
        if plan.anytime:
            model = cast(CanSimulate, self.model)
            plan = american.on_dates(model, plan, american.date_density(model, plan, self.method))
            plan = replace(plan, anytime=False)
        if isinstance(product, Redeemable):
            self._pay(held, *product.payments())
        afterlife = self._afterlife(held, plan) if isinstance(plan, FlowPlan) else None
        self._regress(held, with_idle_dates(plan, self.times), afterlife)

    def _afterlife(self, held: Held, plan: FlowPlan) -> Afterlife:
        """A swaption becomes its swap. A bond's option takes away what the bond has left to pay."""
        product = held.product
        if isinstance(product, BermudanSwaption | DatedBermudan):
            legs, contract, decision = product.entered()
            sizes = (held.sizes * product.signs(positive="payer"))[contract]
            terms = (
                sizes * ~is_after(0.0, decision),
                product.flat("strike")[contract],
                0.0,
                decision,
            )
            own = entries.swaps(self.times, legs, self._curves(product), *terms)
        else:
            date, contract = np.indices(plan.amounts.shape[:2]).reshape(2, -1)
            decision = plan.times[date]
            amounts = plan.amounts[date, contract] * (held.sizes * plan.signs)[contract, None]
            group, bond = amounts.nonzero()
            own = entries.payments(
                self.times, group, plan.due[bond], amounts[group, bond], decision[group]
            )
        return Afterlife(Ledger(self.times, own, len(contract)), contract, decision)


def _contracts_of_options(product: RatesOption) -> Indices:
    return product.caplet_index[0] if isinstance(product, Caplets) else np.arange(product.size)


def _legs_of_options(product: Product) -> Legs | None:
    """Return a swap for each option, unless they are settled when they expire."""
    if isinstance(product, Swaption | Strip):
        return legs_in_years(*product.swap_terms)
    if isinstance(product, DatedCaplets):
        periods = product.legs.floating
        return product.legs._replace(
            starts=periods.start,
            fixed=FixedLeg._make(column[:0] for column in product.legs.fixed),
            floating=periods._replace(swap=np.arange(len(periods.swap))),
        )
    return product.legs if isinstance(product, DatedSwaption) else None


_KINDS = {
    LaidSwap: Claims._swaps,
    Exchange: Claims._exchanges,
    RatesOption: Claims._rate_options,
    CashSwaption: Claims._cash_swaptions,
    CompoundedCaplets: Claims._overnight_caps,
    Option: Claims._vanillas,
    MertonBond: Claims._merton_bonds,
    Barrier: Claims._barriers,
    DefaultSwap: Claims._default_swaps,
    Stoppable: Claims._stoppables,
    PathProduct: Claims._on_paths,
}
