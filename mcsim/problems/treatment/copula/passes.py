"""One pass over the points, which gives the gradients of a group of bootstrap draws.

With many points, a pass would wait on memory. So the draws of a group make theirs together, over
one *part* of the points at a time. Each draw has a *slot* for its counts and sums, and its result
does not depend on the others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.vectors.lanes import PADDING, blocks, lane_zeros, load, running, store, total
from mcsim.kernels.vectors.tracing import loop, when
from mcsim.kernels.vectors.values import is_false, variable, where
from mcsim.problems.treatment.copula import joint, likelihood
from mcsim.problems.treatment.copula.drawn_points import score_points
from mcsim.problems.treatment.copula.joint import Link
from mcsim.problems.treatment.copula.likelihood import POINTS_IN_A_PART, Objective, private_copy
from mcsim.problems.treatment.copula.tiles.scores import (
    ScoreTiles,
    TiledPoints,
    make_score_tiles,
    score_tile,
)


class _PlainParts(NamedTuple):
    """Part p has the points from `edges[p]` to `edges[p + 1]`."""

    edges: Ints


class Precision(NamedTuple):
    """The model and the data in one precision, with `counts` and `sums` for each slot."""

    link: Link
    objective: Objective
    counts: Floats
    sums: Floats
    parts: _PlainParts | ScoreTiles


class Resamples(NamedTuple):
    """`counts[draw, row]`, and each row's place in the flattened `[y, point]`, or -1.

    Each point's counts are multiplied by its `weights`, and the `ridge` is in observations.
    """

    counts: Floats
    place_of_row: Ints
    weights: Floats
    ridge: float


def make_precision(
    link: Link, objective: Objective, slots: int, tiled: TiledPoints | None
) -> Precision:
    """What one thread needs for passes in the objective's precision."""
    points = objective.design.shape[1]
    parts: _PlainParts | ScoreTiles
    if tiled is None:
        parts = _PlainParts(np.append(np.arange(0, points, POINTS_IN_A_PART), points))
    else:
        loose_parts = np.arange(tiled.edges[-1], points, POINTS_IN_A_PART)
        edges = np.concatenate([tiled.edges[:-1], loose_parts, [points]])
        parts = make_score_tiles(tiled._replace(edges=edges), objective.design.dtype)
    own = private_copy(objective, int(np.diff(parts.edges).max()))
    counts = lane_zeros(slots, *own.counts.shape, dtype=own.counts.dtype)
    sums = lane_zeros(slots, *own.work.sums.shape, dtype=own.counts.dtype)
    return Precision(link, own, counts, sums, parts)


def weigh_counts(counts: Floats, weights: Floats, ridge: float) -> tuple[Floats, float]:
    """The weighted `counts[y, point]` and the ridge, scaled so that together they sum to one."""
    weighted = counts * weights
    total_weight = weighted.sum() + ridge
    with np.errstate(divide="ignore", invalid="ignore"):
        return weighted / total_weight, float(ridge / total_weight)


def take_counts(
    double: Precision, single: Precision, slot: Any, resamples: Resamples, draw: Any
) -> Any:
    """A routine that fills a slot of each precision as `weigh_counts` does.

    It returns the scaled ridge.
    """
    in_double: Any = double.counts[slot]
    in_single: Any = single.counts[slot]
    by_row = resamples.counts[draw]
    if isinstance(double.parts, ScoreTiles):
        _take_tiled_counts(in_double, in_single, by_row, double.parts.points)
        return 0.0

    flat = in_double.reshaped(2 * in_double.shape[1])
    for i in blocks(flat):
        store(flat, i, 0.0)
    for row in loop(by_row.shape[0]):
        place = resamples.place_of_row[row]
        with when(place >= 0):
            flat[place] += by_row[row]

    weight = running(in_double)
    for i in blocks(in_double):
        of_point = load(in_double, (0, i)) + load(in_double, (1, i))
        weight += load(resamples.weights, i) * of_point
    scale = 1.0 / (total(weight) + resamples.ridge)
    for y in loop(2):
        for point in loop(in_double.shape[1]):
            count = scale * resamples.weights[point] * in_double[y, point]
            in_double[y, point] = count
            in_single[y, point] = _without_subnormals(count)
    return resamples.ridge * scale


def _take_tiled_counts(in_double: Any, in_single: Any, by_row: Any, tiled: Any) -> None:
    """In tiles each place has one row or none, so its count is only copied. The rest stay zero."""
    flat_double = in_double.reshaped(2 * in_double.shape[1])
    flat_single = in_single.reshaped(2 * in_single.shape[1])
    scale = 1.0 / _sum_of(by_row)
    for entry in loop(tiled.rows.shape[0]):
        place = tiled.places.at(entry)
        count = scale * by_row.at(tiled.rows.at(entry))
        flat_double[place] = count
        flat_single[place] = _without_subnormals(count)


def _sum_of(numbers: Any) -> Any:
    """The sum of a vector that is not padded."""
    in_whole_blocks = numbers.shape[0] // PADDING * PADDING
    lanes = running(numbers)
    for i in blocks(numbers, 0, in_whole_blocks):
        lanes += load(numbers, i)
    summed = variable(total(lanes))
    for i in loop(in_whole_blocks, numbers.shape[0]):
        summed += numbers[i]
    return summed


def _without_subnormals(count: Any) -> Any:
    """Subnormal numbers are slow, and a count so small adds nothing."""
    return where(abs(count) < 1e-20, 0.0, count)


def set_gradients(
    precision: Precision,
    slots: Any,
    is_waiting: Callable[[Any], Any],
    params: Floats,
    ridges: Floats,
    gradients: Floats,
    known_points: Floats | None = None,
) -> None:
    """A routine that fills `gradients[slot]` at `params[slot]`, for each slot that `is_waiting`.

    `known_points` can hold all points, already evaluated there. Each lane's sum runs on from part
    to part, so plain parts give `likelihood.gradient_at` to the bit.
    """
    link, objective, counts, sums, parts = precision

    def objective_of(slot: Any) -> Objective:
        return objective._replace(
            counts=counts[slot], work=objective.work._replace(sums=sums[slot])
        )

    for slot in loop(slots):
        with when(is_waiting(slot)):
            likelihood.clear_sums(objective_of(slot))
    for number in loop(parts.edges.shape[0] - 1):
        span = slice(parts.edges[number], parts.edges[number + 1])
        for slot in loop(slots):
            with when(is_waiting(slot)):
                part = _part_of(objective_of(slot), span)
                if known_points is None:
                    _score_part(link, part, params[slot], parts, number)
                else:
                    scores = part.work.scores[likelihood.NOT_NUDGED]
                    likelihood.set_scores(known_points[:, span], part.counts, scores)
                likelihood.add_to_sums(part)
    for slot in loop(slots):
        with when(is_waiting(slot)):
            likelihood.read_gradient(
                objective_of(slot), params[slot], ridges[slot], gradients[slot]
            )


def _part_of(objective: Objective, span: slice) -> Objective:
    work: Any = objective.work
    design = objective.design[:, span]
    return objective._replace(
        design=design,
        treated=objective.treated[span],
        counts=objective.counts[:, span],
        work=work._replace(points=work.points.reshaped(joint.POINT_ROWS, design.shape[1])),
    )


def _score_part(link: Link, part: Objective, params: Floats, parts: Any, number: Any) -> None:
    """Fill in a part's scores: by polynomials if it is a tile that they fit, or else one by one."""
    is_done = variable(False)
    if isinstance(parts, ScoreTiles):
        outcomes = parts.points.outcomes
        with when(number < outcomes.shape[0]):
            is_done.set(score_tile(link, part, params, outcomes[number], parts))
    with when(is_false(is_done)):
        score_points(link, part, params)
