"""Figures that set the methods of one scenario side by side."""

from typing import TYPE_CHECKING

import numpy as np

from mcsim.protocols import ROUNDING
from mcsim.report.figures.canvas import (
    GREY,
    INK,
    MARKERS,
    NOMINAL,
    Canvas,
    estimator_legend,
    finite,
    mark_level,
    measured,
    method_name,
    style_of,
    wrapped,
)
from mcsim.report.measures import CELLS, Measure
from mcsim.report.numbers import Value
from mcsim.report.replications import baseline_of, compared_with_baseline, stored_ends
from mcsim.report.view import View
from mcsim.store.manifest import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ZIPPED = 1000


def coverage_width(view: View, title: str) -> "Figure":
    shown, regions = [series for series in view.series if view.regions(series)], view.regions()
    targets = " and ".join(dict.fromkeys(view.targets(series)[0] for series in shown))
    labels = (f"mean width of the region ({targets})", "coverage")
    canvas = Canvas(view, title, ["of the set", "of the parameter"], labels)
    # With several regions, the colour tells the estimator and the marker the region.
    markers = {
        name: {"marker": MARKERS[at % len(MARKERS)], "markersize": 6, "markerfacecolor": "none"}
        for at, name in enumerate(regions if len(regions) > 1 else ())
    }
    for axes, measure in zip(canvas.panels, ("coverage_set", "coverage_parameter"), strict=True):
        mark_level(axes, view, shown[0])
        for series in shown:
            for region in view.regions(series):
                target = view.targets(series)[:1]
                x, x_error, _ = measured(view, series, target, "width", region)
                y, y_error, _ = measured(view, series, target, measure, region)
                style = style_of(view, series.estimator) | markers.get(region, {"markersize": 5})
                axes.errorbar(x, y, 1.96 * y_error, 1.96 * x_error, elinewidth=0.5, **style)
    legend = estimator_legend(view, shown)
    if markers:
        legend = {name: {"color": style["color"], "linewidth": 4} for name, style in legend.items()}
        legend |= {
            f"region {name}": {"color": INK, "linestyle": "none", **style}
            for name, style in markers.items()
        }
    if "posterior" in regions:
        legend["posterior covers on average over cells only"] = {"alpha": 0}
    return canvas.finish(legend | NOMINAL)


def zip_plot(view: View, title: str) -> "Figure":
    methods = [(series, region) for series in view.series for region in view.regions(series)]
    names = [method_name(view, *method) for method in methods]
    targets = " and ".join(dict.fromkeys(_one_target(view, series) for series, _ in methods))
    canvas = Canvas(view, f"{title}: {targets}", names, ("region", "share of replications"))
    for axes, (series, region) in zip(canvas.panels, methods, strict=False):
        _draw_zip(axes, view, series, region)
    return canvas.finish(
        {
            "in colour: covers the true set": {"alpha": 0},
            "misses it": {"color": INK, "linewidth": 4},
            "true bounds": {"color": INK, "linewidth": 0.8, "linestyle": ":"},
            "level": {"color": GREY, "linewidth": 0.8},
        }
    )


def differences(view: View, title: str) -> "Figure":
    rows: dict[str, tuple[str, dict[Measure, Value]]] = {}
    for series, target, found in compared_with_baseline(view):
        rows.setdefault(series.estimator, (target, found))
    panels = {Measure("hausdorff"): "Hausdorff distance"}
    for region in view.regions():
        if any(Measure("width", region) in found for _, found in rows.values()):
            panels[Measure("coverage_set", region)] = f"coverage, {region} region"
            panels[Measure("width", region)] = f"width, {region} region"
    panels = {measure: name for measure, name in panels.items() if view.shows(measure.name)}
    labels = (f"difference from {baseline_of(view)}", "")
    height = 0.3 + 0.28 * max(len(rows), 2)
    canvas = Canvas(view, title, list(panels.values()), labels, height, share_x=False)
    for axes, measure in zip(canvas.panels, panels, strict=False):
        axes.axvline(0, color=GREY, linewidth=0.7)
        axes.locator_params(axis="x", nbins=4)
        for at, (estimator, (_, found)) in enumerate(rows.items()):
            value, error, _ = finite(found.get(measure, [np.nan] * 3))
            axes.errorbar(value, at, xerr=1.96 * error, **style_of(view, estimator))
    names = [wrapped(f"{name} ({target})", 28, lines=2) for name, (target, _) in rows.items()]
    canvas.panels[0].set_yticks(range(len(rows)), names)
    canvas.panels[0].set_ylim(max(len(rows), 1) - 0.5, -0.5)
    return canvas.finish({})


def _draw_zip(axes: "Axes", view: View, series: Series, region: str) -> None:
    at = series.targets.index(_one_target(view, series))
    lower, upper = stored_ends(view, series, [at], region, _MOST_ZIPPED)[:, :, 0]
    present = ~np.isnan(lower)
    lower, upper, true = lower[present], upper[present], (series.lower[at], series.upper[at])
    with np.errstate(invalid="ignore"):
        # How far the region's worse end falls short; an end that is rightly infinite cannot.
        shortfall = np.nan_to_num(np.fmax(lower - true[0], true[1] - upper), nan=-np.inf)
    shortfall[lower > upper + ROUNDING] = np.inf
    order = np.argsort(shortfall, kind="stable")
    drawn = finite([*lower, *upper, *true])
    if len(order) and not np.isnan(drawn).all():
        # An infinite end runs past all the finite ones.
        margin = 0.1 * (np.nanmax(drawn) - np.nanmin(drawn)) or 1
        ends = np.clip(
            [lower[order], upper[order]], np.nanmin(drawn) - margin, np.nanmax(drawn) + margin
        )
        edges = np.linspace(0, 1, len(order) + 1)
        covering = int((shortfall <= ROUNDING).sum())
        colour = style_of(view, series.estimator)["color"]
        for start, stop, shade in ((0, covering, colour), (covering, len(order), INK)):
            if start < stop:
                y = np.repeat(edges[start : stop + 1], 2)[1:-1]
                x = np.repeat(ends[:, start:stop], 2, axis=1)
                axes.fill_betweenx(y, *x, color=shade, alpha=0.7, linewidth=0, rasterized=True)
    else:
        axes.text(0.5, 0.5, "no regions", ha="center", color=GREY, transform=axes.transAxes)
    for end in (end for end in true if np.isfinite(end)):
        axes.axvline(end, color="white", linewidth=0.8)
        axes.axvline(end, color=INK, linewidth=0.8, linestyle=":")
    axes.axhline(view.level(series), color=GREY, linewidth=0.8)
    axes.set_ylim(0, 1)


def _one_target(view: View, series: Series) -> str:
    return next((name for name in view.targets(series) if name != CELLS), series.main)
