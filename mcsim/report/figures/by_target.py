"""Figures of one scenario, with its cells or other targets along the horizontal axis."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from mcsim.report.figures.canvas import (
    GREY,
    INK,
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
from mcsim.report.measures import CELLS
from mcsim.report.replications import stored_ends
from mcsim.report.view import View
from mcsim.store.manifest import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_VALUES_FOR_SPREAD = 2_000_000


def bounds(view: View, title: str) -> "Figure":
    by_cell = any(view.cells(series) for series in view.series)
    shown = [series for series in view.series if view.cells(series) or not by_cell]
    across = "cells, widest true set first" if by_cell else "target"
    canvas = Canvas(view, title, [series.estimator for series in shown], (across, "bounds"))
    names = list(dict.fromkeys(name for series in shown for name in _plain_targets(view, series)))
    infinite = False
    for axes, series in zip(canvas.panels, shown, strict=False):
        if by_cell:
            at = sorted(view.cells(series), key=lambda cell: -_true_width(series, cell))
            x = np.arange(1.0, len(at) + 1)
        else:
            at = [series.targets.index(name) for name in _plain_targets(view, series)]
            x = np.array([names.index(series.targets[each]) for each in at], float)
            labels = [wrapped(name, 14) for name in names]
            tilted = {"rotation": 45, "ha": "right"} if len(names) * len(shown) > 8 else {}
            axes.set_xticks(range(len(names)), labels, **tilted)
            axes.set_xlim(-0.6, len(names) - 0.4)
        infinite |= _draw_bounds(axes, view, series, at, x, by_cell)
    true = {"linewidth": 0.9} if by_cell else {"marker": "_", "markersize": 12, "linestyle": "none"}
    legend = {
        "true bounds": {"color": INK, **true},
        "mean lower": {"color": GREY, "marker": "^", "markersize": 4, "linestyle": "none"},
        "mean upper": {"color": GREY, "marker": "v", "markersize": 4, "linestyle": "none"},
        "central 95% of estimates": {"color": GREY, "alpha": 0.3, "linewidth": 7},
    }
    return canvas.finish(
        legend | ({"infinite ends are not drawn": {"alpha": 0}} if infinite else {})
    )


def coverage_by_cell(view: View, title: str) -> "Figure":
    methods = [
        (each, name) for each in view.series if view.cells(each) for name in view.regions(each)
    ]
    names = [method_name(view, *method) for method in methods]
    canvas = Canvas(view, title, names, ("cells, most frequent first", "coverage of the set"))
    for axes, (series, region) in zip(canvas.panels, methods, strict=False):
        cells = [series.targets[at] for at in view.cells(series)]
        value, _, used = measured(view, series, cells, "coverage_set", region)
        x = np.arange(1.0, len(cells) + 1)
        mark_level(axes, view, series, x, np.where(used > 0, used, np.nan))
        axes.plot(x, value, **style_of(view, series.estimator) | {"markersize": 2.5})
        axes.locator_params(axis="x", integer=True)
    return canvas.finish(NOMINAL)


def hausdorff_by_cell(view: View, title: str) -> "Figure":
    shown = [series for series in view.series if view.cells(series)]
    labels = ("cells, most frequent first", "mean Hausdorff distance")
    canvas = Canvas(view, title, [""], labels, height=3)
    (axes,) = canvas.panels
    for series in shown:
        cells = [series.targets[at] for at in view.cells(series)]
        value = measured(view, series, cells, "hausdorff")[0]
        axes.plot(
            np.arange(1, len(cells) + 1), value, alpha=0.85, **style_of(view, series.estimator)
        )
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", integer=True)
    return canvas.finish(estimator_legend(view, shown))


def _draw_bounds(
    axes: "Axes", view: View, series: Series, at: list[int], x: np.ndarray, by_cell: bool
) -> bool:
    """Says whether an end is infinite."""
    colour, targets = style_of(view, series.estimator)["color"], [series.targets[i] for i in at]
    estimates = stored_ends(view, series, at, most=_VALUES_FOR_SPREAD // len(at) + 1)
    ends = zip(("lower", "upper"), estimates, "^v", (-0.1, 0.1), strict=True)
    for end, values, marker, aside in ends:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # no estimates
            spread = np.nanquantile(finite(values), [0.025, 0.975], axis=0) if values.size else None
        true, place = finite(getattr(series, end)[at]), x if by_cell else x + aside
        if spread is not None and by_cell:
            axes.fill_between(x, *spread, color=colour, alpha=0.25, linewidth=0, step="mid")
        elif spread is not None:
            axes.vlines(place, *spread, color=colour, alpha=0.3, linewidth=7)
        mean = measured(view, series, targets, f"mean_{end}")[0]
        axes.plot(place, mean, marker, color=colour, markersize=2 if by_cell else 5, zorder=3)
        if by_cell:
            axes.plot(x, true, color=INK, linewidth=0.7, drawstyle="steps-mid", marker="_", ms=1.5)
            axes.locator_params(axis="x", integer=True)
        else:
            axes.plot(place, true, "_", color=INK, markersize=16)
    return bool(np.isinf(estimates).any() or np.isinf([series.lower[at], series.upper[at]]).any())


def _plain_targets(view: View, series: Series) -> list[str]:
    chosen = series.targets if view.selection.targets is None else view.targets(series)
    return [name for name in chosen if name != CELLS]


def _true_width(series: Series, at: int) -> float:
    return float(series.upper[at]) - float(series.lower[at])
