"""The scores of some points in a bootstrap draw, with no work on those that were not drawn.

A resample of distinct rows misses over a third of them, and their scores are zero. The result is
that of evaluating every point, to the bit. These functions are routines.
"""

from typing import Any

from mcsim.core.arrays import Floats
from mcsim.kernels.vectors.lanes import PADDING, Lanes, blocks, load, padded, store
from mcsim.kernels.vectors.packing import PACKING_IS_FAST, count_marked, load_unpacked, store_packed
from mcsim.kernels.vectors.tracing import when
from mcsim.kernels.vectors.values import greater, is_false, variable
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.joint import ETA, A, B, Link
from mcsim.problems.treatment.copula.likelihood import (
    NOT_NUDGED,
    Objective,
    move_to,
    set_indices,
    set_scores,
)

_WORTH_PACKING = 0.75  # the share of drawn points below which it pays to skip the others


def score_points(link: Link, part: Objective, params: Floats) -> None:
    """Fill in the scores of a part's points at these parameters, by the faster way that applies."""
    if not PACKING_IS_FAST:
        _score_all_points(link, part, params)
        return
    drawn = _count_drawn(part)
    misses_many = drawn < _WORTH_PACKING * part.design.shape[1]
    with when(misses_many):
        _score_drawn_points(link, part, params, drawn)
    with when(is_false(misses_many)):
        _score_all_points(link, part, params)


def _score_all_points(link: Link, part: Objective, params: Floats) -> None:
    move_to(link, part, params)
    set_scores(part.work.points, part.counts, part.work.scores[NOT_NUDGED])


def _score_drawn_points(link: Link, part: Objective, params: Floats, drawn: Any) -> None:
    """Fill in the same scores, from an evaluation of the `drawn` points alone."""
    work: Any = part.work
    # The room for the nudged scores is free, since a refit computes no information matrix.
    indices, packed_counts, packed_scores = (work.scores[nudged] for nudged in range(NOT_NUDGED))
    size = greater(padded(drawn), PADDING)
    points = work.points.reshaped(joint.POINT_ROWS, size)
    set_indices(part, params, indices)

    # Pack the drawn points side by side, with harmless zeros after them.
    sources = [indices[A], indices[B], part.treated, part.counts[0], part.counts[1]]
    targets = [points[A], points[B], points[joint.TREATED], packed_counts[0], packed_counts[1]]
    for i in blocks(points, size - PADDING):
        for target in targets:
            store(target, i, 0.0)
    packed = variable(0)
    for i in blocks(part.design):
        marks = _is_drawn(part, i)
        for source, target in zip(sources, targets, strict=True):
            store_packed(target, packed, load(source, i), marks)
        packed += count_marked(marks)
    for i in blocks(points):
        store(points, (ETA, i), indices[ETA, 0])

    joint.evaluate(link, points)
    set_scores(points, packed_counts, packed_scores)

    # Put each score back in its point's place, so that the sums keep their order.
    unpacked = variable(0)
    for i in blocks(part.design):
        marks = _is_drawn(part, i)
        for index in (A, B, ETA):
            scores = load_unpacked(packed_scores, (index, unpacked), marks)
            store(work.scores, (NOT_NUDGED, index, i), scores)
        unpacked += count_marked(marks)


def _count_drawn(part: Objective) -> Any:
    drawn = variable(0)
    for i in blocks(part.design):
        drawn += count_marked(_is_drawn(part, i))
    return drawn


def _is_drawn(part: Objective, i: Any) -> Lanes:
    """Which points of the block at `i` have a count."""
    return (load(part.counts, (0, i)) != 0.0) | (load(part.counts, (1, i)) != 0.0)
