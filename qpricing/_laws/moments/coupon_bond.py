"""Cumulants of a coupon bond at expiry, by algorithms that keep their digits at low volatility.

Each algorithm says what so many cumulants would cost, and gives them as (measure, n). The
measures are the expiry's own and, if asked for, that of every payment date.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._core.blocks import blocks
from qpricing._kernels.bonds import bond_moments
from qpricing._kernels.maths import hermite
from qpricing._kernels.transforms.unspanned import log_transform
from qpricing._laws.moments.loads import on_principal_components
from qpricing._laws.moments.replication import replicating_bonds
from qpricing._numerics.exponentials import decay
from qpricing._numerics.floors import TINY
from qpricing._numerics.gauss import gauss_hermite
from qpricing.models.protocols import HasLognormalBonds, HasUnspannedVol

# Costs are in rough nanoseconds.
_TERM_COST = 20.0  # of one term in a sum of moments
_RICCATI_COST = 2.0  # of one step for one factor, in such terms
_PROHIBITIVE = 1e300  # finite, since an infinite cost stands for an infinite moment
_LARGEST_LOG_NODES = 100.0  # a product rule is out of reach long before, and exp stays finite
_CHEAP = 3e7  # quadrature that costs less is taken without setting up the alternative
_MANY_FLOWS = 1500  # with more it is taken at any cost, as it alone is linear in the flows

# Gauss-Hermite rules.
_MOST_NODES = 200  # along one factor; a bond that needs more is too volatile for quadrature
_SPARE_NODES = 8  # along the first factor, beyond those that are exact for a linear bond
_GROWTH_NODES = 3.0  # likewise, for each unit of c: a margin on the c^2 / 2 that exp(c z) needs
_RULE_ERROR = 1e-12  # relative, along each other factor: a little above the moments' rounding
_MOST_CANCELLATION = 1e3  # between flows that the rules allow for, as each digit costs nodes

# Multinomial sums.
_REPLICATION_TOL = 1e-7  # of the bond's deviation: about the root of its variance's rounding
_DOUBLE_DOUBLE_NOISE = 1e-29  # of a cumulant's largest terms: 32 digits, less those of long sums

# The Riccati equations of unspanned volatility. These trade time against the residual.
_STEPS_PER_EFOLD = 16  # of the equation's fastest rate
_FEWEST_EFOLDS = 2.0  # that are stepped for, however slow the equation
_TRANSIENT_EFOLDS = 12.0  # after so many the solution is near its steady state
_STEADY_SHARE = 0.1  # of those steps an e-fold, which are enough from then on
_TYPICAL_POWER = 8.0  # of the longest bond, at which that rate is estimated
_LEAST_STEP_ERROR = 1e-7  # of the bond's deviation, however short the steps
_STEP_ERROR = 1e-3  # allowed for beyond that, times the fourth power of a step in e-folds
_PROBE_STEPS = 16  # few, as they only tell whether a moment is finite


class BondCumulants:
    """The cumulants of the sum of some weights times bonds over their forwards."""

    residual = 0.0
    """A bound on what the algorithm's own approximations do to a price."""

    def cost(self, count: int) -> float:
        """Return roughly the nanoseconds that so many cumulants take; infinite if they are."""
        raise NotImplementedError

    def cumulants(self, count: int) -> Array:
        """Return the first cumulants, from the mean on, as (measure, n)."""
        raise NotImplementedError


class QuadratureCumulants(BondCumulants):
    """From central moments by a product of Gauss-Hermite rules, at a cost linear in the flows."""

    def __init__(self, weights: Array, loads: Array, forward_measures: bool) -> None:
        self.weights, self.forward_measures = weights, forward_measures
        # The first factor is turned along the sum's gradient, so that the others need few nodes.
        gradient = loads @ weights
        deviation = np.linalg.norm(gradient)
        direction = gradient / deviation if deviation else gradient
        along = direction @ loads
        across = loads - np.outer(direction, along)
        self.loads = np.vstack([along, on_principal_components(across, weights)])
        gross_deviation = abs(weights) @ abs(self.loads).max(axis=0)
        self.cancellation = min(gross_deviation / (deviation + TINY), _MOST_CANCELLATION)

    def _node_counts(self, count: int) -> list[int]:
        """Return the nodes that each factor z needs, where the moments grow like exp(c z)."""
        exponents = (count + 1) * abs(self.loads).max(axis=1)
        # The first carries a polynomial of degree ``count``, whose mass moves out to z = c.
        for_growth = exponents[0] * (_GROWTH_NODES + 0.5 * exponents[0])
        first = int(count / 2 + _SPARE_NODES + for_growth)
        others = max(self.cancellation, 1.0) * exponents[1:]
        return [first, *map(_nodes_for_exponential, others.tolist())]

    def cost(self, count: int) -> float:
        node_counts = self._node_counts(count)
        if max(node_counts) > _MOST_NODES:
            return _PROHIBITIVE
        nodes = math.exp(min(sum(map(math.log, node_counts)), _LARGEST_LOG_NODES))
        passes = 2 if self.forward_measures else 1
        return _TERM_COST * nodes * (len(self.weights) + count) * passes

    def cumulants(self, count: int) -> Array:
        rules = [
            (load, *gauss_hermite(size))
            for load, size in zip(self.loads, self._node_counts(count), strict=True)
            if size > 1
        ]
        moments = self._moments(np.zeros((1, len(self.weights))), np.ones(1), rules, count)
        found = hermite.cumulants(moments)
        found[:, 0] += self.weights.sum()
        return found

    def _moments(
        self, logs: Array, mass: Array, rules: list[tuple[Array, Array, Array]], count: int
    ) -> Array:
        """Sum the powers over some nodes, given as log bonds, times the other factors' rules."""
        if not rules:
            return self._power_sums(logs, mass, count)
        (load, nodes, weights), *others = rules
        shifts = load * (nodes[:, None] - 0.5 * load)
        total: Values = 0.0
        for rows in blocks(len(mass), len(nodes) * (len(load) + count)):
            moved = (logs[rows, None] + shifts).reshape(-1, len(load))
            shares = np.outer(mass[rows], weights).ravel()
            total = total + self._moments(moved, shares, others, count)
        return total

    def _power_sums(self, logs: Array, mass: Array, count: int) -> Array:
        """Sum the powers of the bond less its forward over the nodes, as (measure, n)."""
        moves = np.expm1(logs, out=logs)
        deviations = moves @ self.weights
        powers = np.vander(deviations, count + 1, increasing=True)[:, 1:] * mass[:, None]
        moments = powers.sum(axis=0)[None]
        if not self.forward_measures:
            return moments
        return np.vstack([moments, moments + moves.T @ powers])  # a date's density is 1 + its move


def _nodes_for_exponential(c: float) -> int:
    """Return the Gauss-Hermite nodes for E[exp(cz)], which q of them miss by c^2q q! / (2q)!."""
    nodes = 1
    error = 0.5 * c**2
    while error > _RULE_ERROR and nodes <= _MOST_NODES:
        error = error * c**2 / (4 * nodes + 2)
        nodes += 1
    return nodes


class MultinomialCumulants(BondCumulants):
    """From raw moments of lognormal bonds by the multinomial theorem, for any number of factors.

    The sums are in double-double arithmetic, over a few bonds that replicate the rest.
    """

    def __init__(self, weights: Array, loads: Array, forward_measures: bool) -> None:
        self.bonds, self.weights, self.residual = replicating_bonds(
            weights, loads, _REPLICATION_TOL
        )
        self.constant = weights.sum() - self.weights.sum()
        self.loads = loads[:, self.bonds]
        payments = loads if forward_measures else loads[:, :0]
        self.numeraires = np.pad(payments, ((0, 0), (1, 0)))  # the expiry's bond has no load

    def cost(self, count: int) -> float:
        terms = math.comb(len(self.weights) + count, count)
        return _TERM_COST * terms * self.numeraires.shape[1]

    def _moments(self, numeraire: Array, count: int) -> Array:
        """Return the raw moments under one measure, as (leading or trailing part, n)."""
        weights = self.weights * np.exp(numeraire @ self.loads)
        return bond_moments.lognormal(weights, np.expm1(self.loads.T @ self.loads), count)

    def cumulants(self, count: int) -> Array:
        moments = np.array([self._moments(x.copy(), count) for x in self.numeraires.T])
        found = hermite.cumulants(moments[:, 0].copy(), moments[:, 1].copy())
        # A cumulant that is lost in rounding is too small to tell from 0.
        largest_terms = (2.0 * abs(self.weights).sum()) ** np.arange(1, found.shape[1] + 1)
        found = np.where(abs(found) < _DOUBLE_DOUBLE_NOISE * largest_terms, 0.0, found)
        found[:, 0] += self.constant
        return found


class UnspannedCumulants(MultinomialCumulants):
    """The same under unspanned volatility, with a Riccati equation for every term."""

    def __init__(
        self, model: HasUnspannedVol, times: Array, weights: Array, forward_measures: bool
    ) -> None:
        self.factors = model.factor_table
        self.expiry = times[0]
        proxy_loads = model.proxy_loads(self.expiry, times[1:])
        super().__init__(weights, proxy_loads, forward_measures)
        b = model.bond_exposures(times - self.expiry)
        self.loads = b[:, 1 + self.bonds]
        self.numeraires = b if forward_measures else b[:, :1]

        efolds = self._fastest_rate(b[:, -1]) * self.expiry
        stepped_efolds = min(efolds, _TRANSIENT_EFOLDS + _STEADY_SHARE * efolds)
        self.steps = _STEPS_PER_EFOLD * math.ceil(max(stepped_efolds, _FEWEST_EFOLDS))
        step_error = _LEAST_STEP_ERROR + _STEP_ERROR * (efolds / self.steps) ** 4
        deviation = math.hypot(*proxy_loads @ weights)
        self.residual += deviation * step_error

    def _fastest_rate(self, longest: Array) -> float:
        """Return about the fastest rate in the Riccati equations, given the longest bond's b."""
        beta, delta, _, kappa, _, eta, rho = self.factors.T
        loading = abs(rho) * delta * decay(beta, self.expiry) + _TYPICAL_POWER * longest
        return (2.0 * beta + kappa + eta * loading).max()

    def cost(self, count: int) -> float:
        # The longest bond has the first infinite moment.
        longest = self.loads.max(axis=1)
        numeraire = self.numeraires[:, -1]
        line = np.column_stack([count * longest + numeraire, count * longest**2 + numeraire**2])
        logs = log_transform(self.factors, self.expiry, _PROBE_STEPS, line, line[None], np.zeros(1))
        if not np.isfinite(logs).all():
            return math.inf
        return _RICCATI_COST * super().cost(count) * self.steps * len(self.factors)

    def _moments(self, numeraire: Array, count: int) -> Array:
        loads = np.ascontiguousarray(self.loads)
        return bond_moments.unspanned(
            self.weights, loads, numeraire, self.factors, self.expiry, self.steps, count
        )


def cheapest_cumulants(
    model: HasLognormalBonds | HasUnspannedVol,
    times: Array,
    loads: Array,
    weights: Array,
    forward_measures: bool,
    count: int,
) -> BondCumulants:
    """Return the cheapest algorithm for ``count`` cumulants; ``times`` starts with the expiry."""
    if isinstance(model, HasUnspannedVol):
        return UnspannedCumulants(model, times, weights, forward_measures)
    quadrature = QuadratureCumulants(weights, loads, forward_measures)
    if quadrature.cost(count) < _CHEAP or len(weights) > _MANY_FLOWS:
        return quadrature
    multinomial = MultinomialCumulants(weights, loads, forward_measures)
    return min(quadrature, multinomial, key=lambda algorithm: algorithm.cost(count))
