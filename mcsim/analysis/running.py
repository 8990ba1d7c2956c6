"""From a function's arguments to its result: one analysis, or a table of several."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mcsim.analysis.comparison import BoundsComparison, Entry, Label
from mcsim.analysis.declaration import Analysis
from mcsim.analysis.result import BoundsResult
from mcsim.analysis.settings import Settings, as_names
from mcsim.core.errors import InputError, McsimError, suggest
from mcsim.core.options import usage_of, validate
from mcsim.datafiles import Contrast, OpenData, Subset
from mcsim.inference.long_work import using_cores
from mcsim.output.progress import progress_bar, spinner

MOST_ANALYSES = 2000
_MOST_ARMS = 50


@dataclass(frozen=True)
class _Variation:
    """One value of one thing that differs between the analyses of a table."""

    label: Label
    options: Mapping[str, Any] = field(default_factory=dict)
    subset: Subset | None = None
    contrast: Contrast | None = None


def run_analysis(analysis: Analysis, arguments: Mapping[str, Any]) -> Any:
    """Do what a public function was asked. `arguments` are all of its own, by name.

    It returns a `BoundsResult`, or a `BoundsComparison` if the arguments ask for several analyses.
    """
    data = arguments[analysis.data_argument]
    given = {
        name: value
        for name, value in arguments.items()
        if name != analysis.data_argument and value is not None
    }
    outcomes = _outcomes(given)
    grid = _grid(analysis, given)
    if not outcomes and not grid and "by" not in given and "control" not in given:
        return _analyse(analysis, data, given, ())

    # Each list below holds the values of one thing that differs between the analyses.
    dimensions = [outcomes] if outcomes else []
    first = given | _options_of([values[0] for values in dimensions + grid])
    settings, _ = _validated(analysis, first)
    opened = OpenData(data, _columns_named(settings), settings.request())
    if settings.control is not None:
        dimensions.append(_arms(opened, str(given.get("treatment")), settings.control))
    if settings.by is not None:
        dimensions.append(_subgroups(opened, settings.by))
    return _analyse_all(analysis, opened, given, dimensions + grid, settings.progress)


def _analyse(
    analysis: Analysis, data: Any, given: Mapping[str, Any], variations: Sequence[_Variation]
) -> BoundsResult:
    """One analysis, with its check if one was asked for."""
    settings, keys = _validated(analysis, {**given, **_options_of(variations)})
    subsets = tuple(each.subset for each in variations if each.subset is not None)
    contrast = next((each.contrast for each in variations if each.contrast is not None), None)
    if settings.check and settings.replicate_weights:
        raise InputError(
            "--check draws new samples under the survey's design, which replicate weights do not "
            "reveal. Give the design by --strata and --cluster, or leave out --check."
        )
    # Several threads would change the last digits of a sum, and gain little at these sizes.
    with (
        threadpool_limits(1),
        using_cores(settings.jobs, settings.progress),
        spinner("Analysing", settings.progress),
    ):
        result = analysis.analyse(data, settings.restricted(subsets, contrast), keys)
    if settings.check:
        result._run_check(settings.check)
    return result


def _analyse_all(
    analysis: Analysis,
    data: OpenData,
    given: Mapping[str, Any],
    dimensions: Sequence[Sequence[_Variation]],
    progress: bool,
) -> BoundsComparison:
    """An analysis for each combination of values. One that fails does not stop the others."""
    total = math.prod(map(len, dimensions))
    if total > MOST_ANALYSES:
        raise InputError(
            f"That makes {total:,} analyses, and one table holds at most {MOST_ANALYSES:,}. Check "
            "that --by names a column with few values, or split the table into several."
        )
    entries: list[Entry] = []
    errors: list[McsimError] = []
    started = time.perf_counter()

    def seconds_left() -> float:
        return (time.perf_counter() - started) * (total / len(entries) - 1)

    # A check is long enough to show a bar of its own, and two bars cannot share a terminal.
    own_bars = bool(given.get("check"))
    given = {**given, "progress": progress and own_bars}
    with progress_bar("Analyses", total, progress and not own_bars) as advance:
        for variations in product(*dimensions):
            labels = tuple(each.label for each in variations)
            try:
                entries.append(Entry(labels, _analyse(analysis, data, given, variations)))
            except McsimError as error:
                entries.append(Entry(labels, None, str(error)))
                errors.append(error)
            advance(1, seconds_left)
    if len(errors) == total:
        raise errors[0]
    return BoundsComparison(entries)


def _validated(analysis: Analysis, given: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The arguments that concern the data, validated, and the rest, which are the estimator's."""
    fields = analysis.arguments.model_fields
    own = {name: value for name, value in given.items() if name in fields}
    keys = {name: value for name, value in given.items() if name not in fields}
    return validate(analysis.arguments, own), keys


def _options_of(variations: Sequence[_Variation]) -> dict[str, Any]:
    return {name: value for each in variations for name, value in each.options.items()}


def _outcomes(given: Mapping[str, Any]) -> list[_Variation]:
    """One variation for each of `outcomes`."""
    if isinstance(given.get("outcome"), list | tuple):
        raise InputError("`outcome` takes one column. For several, use `outcomes`.")
    if "outcomes" not in given:
        return []
    if "outcome" in given:
        raise InputError("Give either --outcome or --outcomes, and not both.")
    names = dict.fromkeys(as_names(given["outcomes"]))
    if not names:
        raise InputError("--outcomes names no column. Name at least one.")
    return [_Variation(Label("outcome", "outcome", name), {"outcome": name}) for name in names]


def _grid(analysis: Analysis, given: Mapping[str, Any]) -> list[list[_Variation]]:
    """For each option that was given a list of values, one variation for each value."""
    grid = []
    for name, value in given.items():
        if not usage_of(analysis.declaration_of(name)).grid:
            continue
        if isinstance(value, str) and "," in value:
            value = as_names(value)
        if isinstance(value, str) or not np.iterable(value):
            continue
        values = list(dict.fromkeys(value))
        if not values:
            raise InputError(f"`{name}` is an empty list. Give at least one value.")
        grid.append([_Variation(Label(name, name, _text(each)), {name: each}) for each in values])
    return grid


def _text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _arms(data: OpenData, treatment: str, control: str) -> list[_Variation]:
    """One variation for each arm other than the control."""
    labels = data.labels(treatment)
    matches = [label for label in labels if label == control]
    matches = matches or [label for label in labels if _same_value(label, control)]
    if len(matches) != 1:
        raise InputError(
            f"No row has the control value '{control}' in '{treatment}'. {suggest(control, labels)}"
        )
    control = matches[0]
    arms = [label for label in labels if label != control]
    if not arms:
        raise InputError(
            f"Every row is in the control arm '{control}'. Check '{treatment}', and any --where."
        )
    if len(arms) > _MOST_ARMS:
        raise InputError(
            f"'{treatment}' has {len(labels):,} values, which are too many for the arms of a "
            "trial. Check that it is the column of the treatment."
        )
    return [
        _Variation(
            Label("arm", f"arm, against {control}", arm),
            contrast=Contrast(treatment, one=arm, zero=control),
        )
        for arm in arms
    ]


def _same_value(label: str, typed: str) -> bool:
    """Whether two texts are the same number, or differ only in letter case."""
    try:
        return float(label) == float(typed)
    except ValueError:
        return label.casefold() == typed.strip().casefold()


def _subgroups(data: OpenData, column: str) -> list[_Variation]:
    """One variation for each value of the column `by`."""
    labels = data.labels(column)
    if not labels:
        raise InputError(
            f"No row has a value of '{column}', so there is no subgroup. Check the column, and "
            "any --where."
        )
    return [
        _Variation(Label("subgroup", column, label), subset=Subset(column, (label,)))
        for label in labels
    ]


def _columns_named(settings: Settings) -> Iterator[str]:
    """Every text among the settings. Those that name columns tell the reader what to keep."""
    for _, value in settings:
        for part in value if isinstance(value, tuple) else [value]:
            if isinstance(part, str):
                yield part
