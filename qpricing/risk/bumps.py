"""Choose each contract's step and side, and group the contracts that can share them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.errors import UnsupportedError, held
from qpricing._core.result import Result
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import Direction
from qpricing.models.base import Model
from qpricing.pricing import price
from qpricing.products.base import Product
from qpricing.products.default_swaps import DefaultSwap
from qpricing.risk.scales import Scales

CENTRAL = 0
"""The side of a difference that steps both ways; the others are 1 and -1."""

_SQUEEZE = 0.5  # a central step may shrink to this share of itself before it turns one-sided
_CLEARANCE = 0.99  # the share of the way to a kink that a step may go
_ON_KINK = 1e-13  # a kink this near, relative to the parameter, is at it but for rounding
_HALF = 0.505  # of a jump, and clear of it
_JUMP_MARGIN = 2.0  # so that a jump measured up to four errors too small is still covered
_PROBES = 12  # of a domain's edge, each at a quarter of the distance of the last


class Rule(NamedTuple):
    """What a way of differencing asks of its steps.

    Attributes
    ----------
    share
        The step over the distance in which the price bends.
    central, one_sided
        How many steps from the centre the furthest price lies.
    band
        Contracts whose steps lie within this factor share the shortest.
    """

    share: float
    central: int
    one_sided: int
    band: float


class Bump(NamedTuple):
    """A step for some contracts, which are the ``direction``'s product.

    ``sides`` holds one side, or both 1 and -1 where the price may have a kink at the centre.
    """

    direction: Direction
    contracts: Indices
    step: float
    sides: tuple[int, ...]
    scales: Array


def plan(scales: Scales, direction: Direction, rule: Rule) -> list[Bump]:
    """Return bumps that cover every contract, and neither cross a kink nor leave the domain."""
    bends, kinks = scales.along(direction), scales.kinks(direction)
    wanted = rule.share * bends
    size = abs(direction.parameters[0].value) if direction.parameters else 0.0
    kinked = abs(kinks) <= _ON_KINK * max(size, 1.0)
    kinked &= not isinstance(scales.product, DefaultSwap)  # which has no price beyond its trigger
    kinks = np.where(kinked, np.inf, _CLEARANCE * kinks)
    if scales.moves_underlying(direction):
        kinked |= scales.certain
    furthest = rule.one_sided * float(wanted.max())
    up = np.minimum(_room(direction, furthest), np.where(kinks > 0.0, kinks, np.inf))
    down = np.minimum(_room(direction, -furthest), np.where(kinks < 0.0, -kinks, np.inf))
    least, most = np.minimum(up, down), np.maximum(up, down)
    if not most.all():
        raise ValueError(f"{direction.name} cannot move either way and leave the model valid")
    kinked &= least > 0.0
    central = (least >= _SQUEEZE * rule.central * wanted) & ~kinked
    reach = np.where(central, least / rule.central, np.where(kinked, least, most) / rule.one_sided)
    steps = np.minimum(wanted, reach)
    sides = np.where(central, CENTRAL, np.where(up >= down, 1, -1))
    bands = np.floor(np.log(steps.max() / steps) / np.log(rule.band)).astype(np.intp)
    keys = 4 * bands + np.where(kinked, 2, sides)
    bumps = []
    for key in np.unique(keys):
        own = np.flatnonzero(keys == key)
        product = direction.product if len(own) == len(keys) else direction.product.take(own)
        both = (1, -1) if kinked[own[0]] else (int(sides[own[0]]),)
        bumps.append(Bump(direction.of(product), own, float(steps[own].min()), both, bends[own]))
    return bumps


def _room(direction: Direction, step: float) -> float:
    """Return roughly how much of a step the domain allows."""
    if not direction.parameters:
        return max(np.copysign(np.inf, step), 0.0)
    for _ in range(_PROBES):
        if direction.allows(step):
            return abs(step)
        step /= 4.0
    return 0.0


def across_kink(bump: Bump, found: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return derivatives (order, contract) and their errors, given those from each side.

    Of two sides the smoother counts, and its error grows by half the jump to the other. A jump in
    the slope is also one in the curvature, spread over the contract's scale.
    """
    if len(found) == 1:
        return found[0]
    (up, up_error), (down, down_error) = found
    jumps = _HALF * abs(up - down)
    jumps[1:] += jumps[0] / bump.scales
    smoother = np.where(up_error[0] <= down_error[0], up, down)
    return smoother, jumps + _JUMP_MARGIN * (up_error + down_error)


def method_for(model: Model, product: Product, method: Method) -> Method:
    """Return the method, or the default if a move has left the special case that it prices."""
    try:
        select(model, product, method)
    except UnsupportedError:  # such as rates of no volatility, or a cap on the Libors' own dates
        default = select(model, product, None)[1]
        return default.unchecked_copy(rng=0) if isinstance(default, MonteCarlo) else default
    return method


def reprice(model: Model, product: Product, method: Method) -> Result:
    """Price a moved job, without the warnings that the unmoved one has already given."""
    with held():
        return price(model, product, method_for(model, product, method))
