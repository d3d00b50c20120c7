"""Where the engines are. A module counts only if it is listed here, under each of its products.

Each has a list ``ENGINES``, and is imported when such a product is first priced.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from qpricing.methods.base import AnyEngine
from qpricing.methods.reductions import merton_engine
from qpricing.products.barrier import Barrier
from qpricing.products.base import PathProduct, Product
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.flows import RatesOption
from qpricing.products.forward_start import ForwardStart
from qpricing.products.merton import MertonBond
from qpricing.products.proxy_puts import ProxyPuts
from qpricing.products.structured import Diversification
from qpricing.products.vanilla import European, Option

ENGINE_MODULES: Mapping[type[Product], tuple[str, ...]] = {
    Option: (
        "closed_form.black_scholes",
        "closed_form.cev",
        "closed_form.jdcev",
        "fourier.heston",
        "fourier.heston_exact",
        "fourier.gaussian_root",
        "fourier.cir",
        "fourier.cir_exact",
        "fourier.linearised",
        "fourier.characteristic",
        "expansions.proxy_expansion",
        "pde.local_vol",
        "monte_carlo.vanilla",
        "monte_carlo.lognormal",
        "monte_carlo.quanto",
        "monte_carlo.controlled",
    ),
    European: (
        "expansions.moment_matching",
        "expansions.kim_kunimoto",
        "pde.lognormal",
        "pde.jdcev",
    ),
    ForwardStart: (
        "closed_form.forward_start",
        "fourier.forward_start",
        "fourier.cir_forward_start",
        "expansions.moment_matching",
    ),
    Diversification: ("fourier.diversification", "monte_carlo.controlled"),
    PathProduct: ("monte_carlo.path_products", "monte_carlo.quanto"),
    Barrier: (
        "closed_form.barrier",
        "first_passage.barriers",
        "first_passage.fortet",
        "pde.barrier",
        "pde.backward.barrier",
        "monte_carlo.barrier",
        "monte_carlo.quanto",
    ),
    RatesOption: (
        "closed_form.gaussian_bonds",
        "closed_form.cir_bonds",
        "closed_form.libor_caps",
        "fourier.bonds",
        "fourier.swap_rates",
        "quadrature.gaussian",
        "quadrature.cir",
        "quadrature.unspanned",
        "expansions.conditioning",
        "expansions.edgeworth",
        "expansions.swaption_approximations",
        "expansions.hyperplane",
        "monte_carlo.rates",
    ),
    DefaultSwap: (
        "first_passage.default_swaps",
        "first_passage.spectral",
        "pde.default_swaps",
        "monte_carlo.default_swaps",
    ),
    ProxyPuts: ("fourier.proxy_puts",),
}

DIVIDEND_MODULES: Mapping[type[Product], tuple[str, ...]] = {
    Option: ("quadrature.dividends", "monte_carlo.dividends"),
    Barrier: ("monte_carlo.dividends",),
}
"""Further modules, which are imported only for a stock with cash dividends."""

LEVERAGE_MODULES: Mapping[type[Product], tuple[str, ...]] = {Option: ("pde.backward.europeans",)}
"""And those that are imported only for a leveraged volatility."""

Adapter: TypeAlias = Callable[[Sequence[AnyEngine]], Iterable[AnyEngine]]

REDUCTIONS: Mapping[type[Product], tuple[type[Product], Adapter]] = {
    MertonBond: (European, partial(map, merton_engine)),
}
"""Products that the engines of a simpler one price, and how those engines are adapted."""
