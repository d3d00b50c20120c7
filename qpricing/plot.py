"""Pictures, drawn with matplotlib (the extra ``qpricing[plot]``).

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qpricing._arguments import PRODUCT, model_of, times_in
from qpricing._core.arrays import Array
from qpricing._core.checks import TIME, Choice, Count, Instance, Vector
from qpricing._core.errors import held
from qpricing._core.result import Result
from qpricing._core.tables import optional
from qpricing.calibration.fit import Fit
from qpricing.counterparty.profile import ExposureProfile
from qpricing.hitting import HittingDistribution
from qpricing.implied import implied_vol
from qpricing.market.market import Market
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.base import Model
from qpricing.models.protocols import HasAsset
from qpricing.models.vol.leveraged import Leveraged
from qpricing.pricing import price
from qpricing.products.base import Product
from qpricing.products.dated import nominal_years, tenor_years
from qpricing.products.paths import Paths
from qpricing.risk.report import Greeks
from qpricing.validation import Validation

__all__ = [
    "exercise_boundary",
    "exposure",
    "fit",
    "hitting_density",
    "leverage",
    "paths",
    "risk",
    "smile",
    "validation",
]

_AXIS_FIELDS = ("strike", "moneyness", "tenor", "maturity", "expiry")  # by preference
_LINE_STYLES = ("-", "--", ":", "-.")
_LONGEST_LEGEND = 16
_GRID_ALPHA, _BAND_ALPHA = 0.3, 0.2  # faint enough for lines to show through
_DISTINCT_COLOURS = 5  # more lines read better as shades in order
_PALEST = 0.9  # of the colour map; its yellow end is lost on white
_MARKERS = "os^vD<>"
_LINEAR_GAPS = 12.0  # standard errors; on a longer linear axis the band of two is too thin to see
_BARS_WIDTH = 0.8  # of the distance between tenors, for all the curves together
_BASIS_POINT = 1e-4
_PATHS_SHOWN = Count(0, 10_000)
_CENTRAL_90 = (0.05, 0.5, 0.95)  # and the median
_LEVERAGE_TIMES = np.array([0.02, 0.1, 0.25, 0.5, 1.0])  # by default, as shares of the last
_LEVERAGE_REACH = 3.0  # deviations
_LINE_POINTS = 201
_LOG_TICKS = (1.0, range(1, 10)), (3.0, (1, 2, 5)), (np.inf, (1,))  # by the decades that are shown


def _axes(ax: Any) -> Any:
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")
    ax.grid(True, alpha=_GRID_ALPHA)
    return ax


def _finish(ax: Any, across: str, up: str, percent: bool = False) -> Any:
    ax.set(xlabel=across, ylabel=up)
    if percent:
        ax.yaxis.set_major_formatter(optional("matplotlib.ticker", "plot").PercentFormatter(1.0))
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _LONGEST_LEGEND:
        ax.legend(fontsize="small", frameon=False)
    return ax


def _curves(product: Product) -> tuple[str, Array, list[tuple[str, Any]]]:
    """Choose the field that runs across, and group the contracts by the others that vary."""
    fields = {name: product.flat(name) for name in product.contract_fields()}
    for name in fields.keys() & product.dated_terms():
        fields[name] = (nominal_years([fields[name]]) or [fields[name]])[0]
    varying = {
        name: x for name, x in fields.items() if x.dtype.kind == "f" and len(np.unique(x)) > 1
    }
    across = next((n for n in (*_AXIS_FIELDS, *varying) if n in varying), None)
    if len(varying) > 2 and {"expiry", "tenor"} <= varying.keys():  # a grid at the money
        pairs = set(zip(varying["expiry"], varying["tenor"], strict=True))
        if len(pairs) == product.size:
            across, varying = "tenor", {name: varying[name] for name in ("expiry", "tenor")}
    x = varying.pop(across) if across else np.arange(float(product.size))
    groups: dict[str, list[int]] = {}
    for i in np.argsort(x, kind="stable").tolist():
        groups.setdefault(", ".join(f"{n} {v[i]:.3g}" for n, v in varying.items()), []).append(i)
    ordered = sorted(groups.items(), key=lambda group: [v[group[1][0]] for v in varying.values()])
    return across or "contract", x, ordered


def _colour(position: int, count: int) -> Any:
    if count <= _DISTINCT_COLOURS:
        return f"C{position}"
    return optional("matplotlib", "plot").colormaps["viridis"](_PALEST * position / (count - 1))


def _name(method: Method) -> str:
    return "MonteCarlo" if isinstance(method, MonteCarlo) else repr(method).removesuffix("()")


def smile(
    model: Model | Market,
    product: Product,
    method: Method | Sequence[Method | None] | None = None,
    *,
    kind: Literal["black", "normal"] = "black",
    ax: Any = None,
) -> Any:
    """Draw implied vols, a line for each expiry, by one method or by several.

    Monte Carlo is drawn as points with bars of two standard errors, and a known bias as a band.
    """
    across, x, curves = _curves(PRODUCT("product", product))
    methods = list(method) if isinstance(method, Sequence) else [method]
    results = [price(model, product, each) for each in methods]
    ax = _axes(ax)
    for m, result in enumerate(results):
        # A simulation's bars show its error, so there is no need to warn of it.
        prices = result.value if isinstance(result.method, MonteCarlo) else result
        vols = np.ravel(implied_vol(model, product, prices, kind=kind))
        with held():  # a bias may reach past the last price that has a vol
            biased = implied_vol(model, product, result.value + result.bias, kind=kind)
        band = np.nan_to_num(abs(np.ravel(biased) - vols)) * (np.ravel(result.bias) > 0.0)
        for c, (label, at) in enumerate(curves):
            colour = _colour(m, len(results)) if len(curves) == 1 else _colour(c, len(curves))
            parts = label, _name(result.method) * (len(results) > 1)
            style = {"color": colour, "label": ", ".join(filter(None, parts))}
            if band[at].any():
                edges = (vols - band)[at], (vols + band)[at]
                ax.fill_between(x[at], *edges, color=colour, alpha=_BAND_ALPHA, linewidth=0)
            if isinstance(result.method, MonteCarlo):
                above = implied_vol(model, product, result.value + 2.0 * result.error, kind=kind)
                bars = abs(np.ravel(above) - vols)[at]
                ax.errorbar(x[at], vols[at], bars, fmt="o", markersize=3, **style)
            else:
                ax.plot(
                    x[at],
                    vols[at],
                    _LINE_STYLES[m % len(_LINE_STYLES)] if len(at) > 1 else "o",
                    **style,
                )
    return _finish(ax, across, "Black vol" if kind == "black" else "normal vol", percent=True)


def fit(fit: Fit, *, ax: Any = None) -> Any:
    """Draw a calibration: the quotes as points and the fitted model as lines."""
    Instance(Fit, "the Fit that calibrate returns")("fit", fit)
    across, x, curves = _curves(fit.product)
    used = np.logical_not(fit.skipped).ravel()
    ax = _axes(ax)
    for c, (label, everyone) in enumerate(curves):
        at, colour = [i for i in everyone if used[i]], _colour(c, len(curves))
        ax.plot(x[at], np.ravel(fit.fitted)[at], color=colour, label=label)
        ax.plot(x[at], np.ravel(fit.quotes)[at], "o", color=colour, markersize=4)
    ax.set_title(f"Quotes (points) and fit (lines), rmse {fit.rmse:.2g}")
    return _finish(ax, across, fit.unit, percent=fit.unit != "prices")


def leverage(
    fitted: Fit | Model | Market | Leveraged, times: ArrayLike | None = None, *, ax: Any = None
) -> Any:
    """Draw a leverage against the spot, a line for each of some times.

    Given a fit or a model, each line spans three deviations either side of that time's forward.
    Given a ``Leveraged`` part alone, it spans the levels.
    """
    given = fitted.model if isinstance(fitted, Fit) else fitted
    model = model_of(given) if isinstance(given, Market) else given
    wanted = "a Leveraged part, or a model or a fit that has one"
    vol = Instance(Leveraged, wanted)("fitted", getattr(model, "vol", model))
    if times is None:
        times = np.unique(vol.times[-1] * _LEVERAGE_TIMES)
    elif isinstance(given, Market):
        times = times_in(given, "times", times)
    dates, ax = Vector(TIME)("times", times), _axes(ax)
    for position, t in enumerate(dates):
        low, high = vol.levels[[0, -1]]
        if isinstance(model, HasAsset):
            forward = float(model.forward_price(np.array(t)))
            distance = _LEVERAGE_REACH * np.sqrt(vol.base.mean_variance(np.array(t)))
            low, high = forward * np.exp(vol.reach(forward, t, distance * np.array([-1.0, 1.0])))
        spots = np.geomspace(low, high, _LINE_POINTS)
        ax.plot(spots, vol(t, spots), color=_colour(position, len(dates)), label=f"time {t:.3g}")
    ax.set_xscale("log")
    ticker = optional("matplotlib.ticker", "plot")
    decades = np.ptp(np.log10(ax.get_xlim()))
    marks = next(marks for widest, marks in _LOG_TICKS if decades <= widest)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=marks))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    return _finish(ax, "spot", "leverage")


def validation(report: Validation, *, ax: Any = None) -> Any:
    """Draw each method's gap to Monte Carlo in standard errors, over a band of two."""
    Instance(Validation, "the Validation that validate returns")("report", report)
    across, x, curves = _curves(report.product)
    ax = _axes(ax)
    ax.axhspan(-2.0, 2.0, color="0.9", zorder=0)
    gaps = {name: np.ravel(gap) for name, gap in report.gaps.items() if name != "MonteCarlo"}
    for m, (name, gap) in enumerate(gaps.items()):
        for c, (_, at) in enumerate(curves):
            style = {"color": f"C{m}", "marker": _MARKERS[m % len(_MARKERS)], "fillstyle": "none"}
            ax.plot(x[at], gap[at], label=None if c else name, linewidth=1, **style)
    if any(abs(gap).max(initial=0.0) > _LINEAR_GAPS for gap in gaps.values()):
        ax.set_yscale("symlog", linthresh=2.0)
    return _finish(ax, across, "gap to Monte Carlo, in standard errors")


def risk(greeks: Greeks, *, ax: Any = None) -> Any:
    """Draw the change in value for a rise of one basis point in each quote, as bars by tenor.

    ``greeks`` must hold some ``"quotes"``. Those of an array product are summed.
    """
    Instance(Greeks, "the Greeks that greeks returns")("greeks", greeks)
    if not greeks.tenors:
        raise ValueError("greeks has no risk to quotes; ask for it by wrt='quotes'")
    years = {name: tenor_years(tenors) for name, tenors in greeks.tenors.items()}
    labels = {x: t for name in years for x, t in zip(years[name], greeks.tenors[name], strict=True)}
    ticks, width = np.array(sorted(labels)), _BARS_WIDTH / len(years)
    ax = _axes(ax)
    for number, (name, own) in enumerate(years.items()):
        change = _BASIS_POINT * np.reshape(greeks[name], (-1, len(own))).sum(axis=0)
        offset = width * (number - 0.5 * (len(years) - 1))
        ax.bar(ticks.searchsorted(own) + offset, change, width, label=name.partition(".")[2])
    ax.set_xticks(np.arange(len(ticks)), [labels[x] for x in ticks], rotation="vertical")
    return _finish(ax, "tenor", "change in value for 1 bp")


def exercise_boundary(result: Result, *, ax: Any = None) -> Any:
    """Draw where each contract of a priced product ends early, against time.

    The level is that of the asset, or for a product on rates the par rate.
    """
    Instance(Result, "the Result that price returns")("result", result)
    if "boundary" not in result.details:
        raise ValueError(
            "result must be the price of one product that may end early, such as an American or "
            "a BermudanSwaption; it has no details['boundary']"
        )
    shape, ax = np.shape(result.value), _axes(ax)
    for position, contract in enumerate(np.ndindex(shape)):
        times, near, far = (
            result.details[name][contract]
            for name in ("exercise_times", "boundary", "far_boundary")
        )
        label = f"contract {', '.join(map(str, contract))}" if contract else None
        style = {"color": _colour(position, prod(shape)), "marker": "."}
        ax.plot(times, near, label=label, **style)
        if not np.isnan(far).all():
            ax.plot(times, far, linestyle="--", **style)
    return _finish(ax, "years", "exercise boundary")


def exposure(profile: ExposureProfile, *, ax: Any = None) -> Any:
    """Draw an exposure profile, with bands of two standard errors; ``ene`` points downwards."""
    Instance(ExposureProfile, "the ExposureProfile that exposure returns")("profile", profile)
    ax = _axes(ax)
    for name, label, sign in (
        ("pfe", f"potential, {100 * profile.quantile:g}% (undiscounted)", 1.0),
        ("epe", "expected positive", 1.0),
        ("ee", "expected", 1.0),
        ("ene", "expected negative", -1.0),
    ):
        values, band = sign * getattr(profile, name), 2.0 * profile.errors[name]
        (line,) = ax.plot(profile.times, values, marker=".", label=label)
        ax.fill_between(
            profile.times, values - band, values + band, color=line.get_color(), alpha=_BAND_ALPHA
        )
    return _finish(ax, "years", "exposure")


def hitting_density(distribution: HittingDistribution, *, ax: Any = None) -> Any:
    """Draw the density of the first time at which a level is reached."""
    wanted = "the HittingDistribution that first_passage returns"
    Instance(HittingDistribution, wanted)("distribution", distribution)
    columns = np.broadcast_arrays(distribution.level, distribution.times, distribution.density)
    levels, times, density = (np.ravel(column) for column in columns)
    ax = _axes(ax)
    for level in np.unique(levels):
        at = np.flatnonzero(levels == level)
        at = at[times[at].argsort()]
        ax.plot(times[at], density[at], "-" if len(at) > 1 else "o", label=f"level {level:g}")
    ax.set_ylim(bottom=0.0)
    return _finish(ax, "years", "density of the hitting time")


def paths(simulated: Paths, quantity: str | None = None, *, count: int = 20, ax: Any = None) -> Any:
    """Draw some paths over the median and the central 90% of them all.

    ``quantity`` is ``"spot"``, ``"variance"``, ``"short_rate"`` or ``"discount"``; by default
    the spot, or the short rate of a rates model.
    """
    Instance(Paths, "the Paths that simulate returns")("simulated", simulated)
    if quantity is None:
        quantity = "short_rate" if simulated.observables.log_spot is None else "spot"
    Choice("spot", "variance", "short_rate", "discount")("quantity", quantity)
    values, shown = getattr(simulated, quantity), _PATHS_SHOWN("count", count)
    low, median, high = np.quantile(values, _CENTRAL_90, axis=0)
    ax = _axes(ax)
    ax.fill_between(simulated.times, low, high, color="C0", alpha=0.15, label="central 90%")
    ax.plot(simulated.times, values[::2][:shown].T, color="C0", linewidth=0.6, alpha=0.7)
    ax.plot(simulated.times, median, color="C1", linewidth=2, label="median")
    return _finish(ax, "years", quantity.replace("_", " "), percent=quantity == "short_rate")
