"""Derivatives of a deterministic price: the engine's own where it has them, else differences."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from qpricing._core.arrays import Indices
from qpricing._core.pool import Pool
from qpricing.methods.base import AnyEngine, Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.pieces import Piece, pieces
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import FIXED_ROWS, Sensitivities, forward_rounding
from qpricing.models.assets.base import AssetModel
from qpricing.pricing import price
from qpricing.products.base import Product
from qpricing.products.flows import RatesOption
from qpricing.products.vanilla import Option
from qpricing.risk import differences
from qpricing.risk.bumps import Bump, method_for, plan, reprice
from qpricing.risk.request import Request
from qpricing.risk.scales import Scales
from qpricing.risk.simulated import simulated

_PIECE = 2048  # contracts for an engine's own derivatives: a few tenths of a second at most
_EXPIRY_BAND = 1e4  # expiries further apart than this cannot share a step in time
_AT_THE_MONEY = 1e-13  # relative to the spot


def by_formula(engine: AnyEngine, request: Request, settings: Method, pool: Pool) -> Sensitivities:
    """Differentiate a product, in pieces if it is large; they do not depend on the pool."""
    parts = _parts(engine, request)
    if parts is None:
        return _part(engine, request, settings, pool)
    requests = (request.of(contracts) for contracts in parts)
    found = pool.map(partial(_alone, settings), requests, len(parts))
    table, approximate = np.empty((2, request.rows, request.product.size)), False
    for index, sensitivities in enumerate(found):
        table[..., parts[index]] = sensitivities.values, sensitivities.errors
        approximate |= sensitivities.approximate
    return Sensitivities(table[0], table[1], approximate)


def _parts(engine: AnyEngine, request: Request) -> list[Indices] | None:
    """Return the contracts of each piece, or None if they all go together."""
    model, product = request.model, request.product
    if product.size == 1:
        return None
    most = min(_PIECE, engine.piece) if engine.sensitivities else engine.piece
    copies = max(len(request.directions), 1) if engine.sensitivities else 1
    whole = len(pieces(model, product, most, copies)) == 1
    is_banded = False
    if engine.sensitivities and isinstance(product, Option):
        is_banded = product.chain.keys[-1] >= _EXPIRY_BAND * product.chain.keys[0]
    if whole and not is_banded:
        return None
    cutting = partial(pieces, model, most=most, copies=copies)
    bands = np.zeros(product.size)
    if is_banded:
        expiry = product.flat("expiry")
        ahead = expiry > 0.0
        bands[ahead] = 1.0 + np.log(expiry.max() / expiry[ahead]) // math.log(_EXPIRY_BAND)
    if whole and not np.ptp(bands):
        return None
    groups = (np.flatnonzero(bands == band) for band in np.unique(bands))
    return [part for group in groups for part in _cut(cutting, product, group)]


def _cut(
    cutting: Callable[[Product], Sequence[Piece]], product: Product, contracts: Indices
) -> Iterator[Indices]:
    """Yield some of a product's contracts, in pieces that need no further cutting."""
    parts = cutting(product.take(contracts))
    if len(parts) == 1:
        yield contracts
        return
    for part in parts:
        yield from _cut(cutting, product, contracts[part])


def _alone(settings: Method, request: Request) -> Sensitivities:
    engine, _ = select(request.model, request.product, settings)
    return _part(engine, request, settings, Pool())


def _part(engine: AnyEngine, request: Request, settings: Method, pool: Pool) -> Sensitivities:
    model, product, directions = request
    own = (
        engine.sensitivities(model, product, settings, directions, True)
        if engine.sensitivities
        else None
    )
    if own is None:
        return _differenced(request, settings, None, pool)
    if not isinstance(product, Option):
        first = 1 if directions.wants_spot else FIXED_ROWS
        is_complete = isinstance(product, RatesOption) and not _has_gaps(own, first)
        return own if is_complete else _differenced(request, settings, own, pool)
    assert isinstance(model, AssetModel)
    if not engine.allows_for_rounding:
        own.errors[FIXED_ROWS:] += forward_rounding(own.values, model.spot, directions)
    if _has_gaps(own, FIXED_ROWS):
        own = _differenced(request, settings, own, pool)
    if not product.chain.keys[0]:
        gaps = abs(product.flat("strike") - model.spot)
        kinked = np.flatnonzero(
            (product.flat("expiry") == 0.0) & (gaps <= _AT_THE_MONEY * model.spot)
        )
        if kinked.size:
            sided = _differenced(request.of(kinked), settings, None, Pool())
            own.values[:, kinked], own.errors[:, kinked] = sided.values, sided.errors
    return own


def _has_gaps(own: Sensitivities, first: int) -> bool:
    """Tell whether the engine has left any row from one on."""
    return math.isnan(sum(own.values[first:, 0].tolist()))


def _differenced(
    request: Request, settings: Method, own: Sensitivities | None, pool: Pool
) -> Sensitivities:
    """Fill in, by differences of prices, the rows that the engine has left."""
    model, product = request.model, request.product
    result = price(model, product, settings)
    smooth = settings.for_differences()
    sharper = result if smooth is settings else reprice(model, product, smooth)
    centre, centre_error = np.ravel(sharper.value), np.ravel(sharper.error)
    values, errors = own[:2] if own else np.full((2, request.rows, product.size), np.nan)
    values[0], errors[0] = np.ravel(result.value), np.ravel(result.error)
    scales = Scales(model, product)
    jobs: list[tuple[slice, Bump, int]] = []
    for rows, direction, order in request.wanted():
        if not np.isnan(values[rows.start, 0]):
            continue
        rule = differences.UNDERLYING if scales.moves_underlying(direction) else differences.OTHERS
        bumps = plan(scales, direction, rule)
        if (simulation := _simulation_needed(bumps, smooth)) is not None:
            ((values[rows], errors[rows]),) = simulated(
                scales, simulation, None, [(direction, order)], pool
            )
        else:
            jobs += [(rows, bump, order) for bump in bumps]
    tasks = ((b, order, centre[b.contracts], centre_error[b.contracts]) for _, b, order in jobs)
    derivatives = pool.map(partial(differences.extrapolated, smooth), tasks, len(jobs))
    for (rows, bump, _), (value, error) in zip(jobs, derivatives, strict=True):
        values[rows, bump.contracts], errors[rows, bump.contracts] = value, error
    if "delta" in result.details and request.spot and not scales.certain.any():
        values[1] = np.ravel(result.details["delta"])
    return Sensitivities(values, errors, result.approximate)


def _simulation_needed(bumps: Sequence[Bump], method: Method) -> MonteCarlo | None:
    """Return a seeded simulation if nothing else prices the moved job."""
    for bump in bumps:
        moved = bump.direction.moved((bump.sides[0] or 1) * bump.step)
        if isinstance(fallback := method_for(*moved, method), MonteCarlo):
            return fallback
    return None
