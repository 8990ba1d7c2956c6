"""The likelihood's scores in a tile, by polynomials.

All points of a tile have the same treatment and outcome, so one observation's three scores are the
same functions of (a, b) throughout it.
"""

from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.vectors.lanes import (
    Lanes,
    blocks,
    is_single,
    lane_copy,
    lane_zeros,
    load,
    padded,
    running,
    store,
    total,
)
from mcsim.kernels.vectors.tracing import loop, when
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.joint import ETA, A, B, Link
from mcsim.problems.treatment.copula.likelihood import (
    NOT_NUDGED,
    Objective,
    set_indices,
    set_scores,
)
from mcsim.problems.treatment.copula.tiles.grouping import Extent, extent_of, tiling_of
from mcsim.problems.treatment.copula.tiles.polynomials import powers, square_fit

_MOST_IN_A_TILE = 2016
_FEWEST_IN_A_TILE = 150  # fewer cost less than the nodes do


class _Accuracy(NamedTuple):
    """A polynomial's degree, and the limit on the root of its residuals' sum of squares."""

    degree: int
    largest_residual: float


# A pass in single precision only steers. The limit in double is far below the search's tolerance.
_SINGLE = _Accuracy(4, 2e-4)
_DOUBLE = _Accuracy(6, 5e-8)


class TiledPoints(NamedTuple):
    """How an objective's points stand in tiles, with a point for each row that has observations.

    `edges` are those of the `Tiling`, and `outcomes` has each tile's y. Each of the `rows` has its
    count at one of the `places` in the flattened `counts[y, point]`.
    """

    edges: Ints
    outcomes: Ints
    rows: np.ndarray
    places: np.ndarray


class ScoreTiles(NamedTuple):
    """The tiled `points`, and what one thread needs for them in one precision.

    `to_fit[node]` turns the scores at the `nodes` into coefficients, followed by residuals from a
    new block on. The other arrays are workspace.
    """

    points: TiledPoints
    nodes: Floats
    to_fit: Floats
    node_points: Floats
    node_counts: Floats
    node_scores: Floats
    fitted: Floats

    @property
    def edges(self) -> Ints:
        return self.points.edges


def sort_into_tiles(
    objective: Objective, params: Floats, place_of_row: Ints
) -> tuple[Objective, TiledPoints]:
    """The objective with its rows sorted by their indices at these parameters, and no counts."""
    rows = np.flatnonzero(place_of_row >= 0)
    y, point = np.divmod(place_of_row[rows], objective.counts.shape[1])
    coefficients = np.zeros((3, len(objective.design)))
    coefficients[tuple(objective.places.T)] = params[: objective.size]
    indices = (coefficients[[A, B]] @ objective.design).take(point, axis=1)
    kind = 2 * objective.treated[point].astype(np.int64) + y
    tiling = tiling_of(indices, _FEWEST_IN_A_TILE, _MOST_IN_A_TILE, kind)

    point_at = point[tiling.row_at]
    in_order = objective._replace(
        design=lane_copy(objective.design.take(point_at, axis=1)),
        treated=lane_copy(objective.treated[point_at]),
        counts=lane_zeros(2, len(point_at)),
    )
    outcomes = y[tiling.row_at[tiling.edges[:-1]]]
    places = y * in_order.counts.shape[1] + tiling.place_of
    order = np.argsort(places)
    rows_and_places = np.array([rows[order], places[order]], np.int32)
    return in_order, TiledPoints(tiling.edges, outcomes, *rows_and_places)


def make_score_tiles(points: TiledPoints, dtype: Any) -> ScoreTiles:
    """The tiles, with a new workspace in this precision."""
    fit = square_fit((_SINGLE if dtype == np.float32 else _DOUBLE).degree)
    to_coefficients = lane_copy(fit.to_chebyshev @ fit.chebyshev_to_powers)
    to_fit = lane_copy(np.hstack([to_coefficients, fit.to_residuals]), dtype)
    nodes = len(to_fit)
    return ScoreTiles(
        points=points,
        nodes=lane_copy(fit.nodes, dtype),
        to_fit=to_fit,
        node_points=lane_zeros(joint.POINT_ROWS, nodes, dtype=dtype),
        node_counts=lane_zeros(2, nodes, dtype=dtype),
        node_scores=lane_zeros(3, nodes, dtype=dtype),
        fitted=lane_zeros(3, to_fit.shape[1], dtype=dtype),
    )


def score_tile(link: Link, part: Objective, params: Floats, y: Any, tiles: ScoreTiles) -> Any:
    """A routine that fills in the scores of a tile's points if it can, and says whether it did."""
    points = part.work.points
    accuracy = _SINGLE if is_single(running(points)) else _DOUBLE
    terms = powers(accuracy.degree)
    set_indices(part, params, points)
    extents = [extent_of(points[index]) for index in (A, B)]
    _score_nodes(link, part, extents, y, tiles)
    residuals = _fit_polynomials(tiles, len(terms))

    is_accurate = residuals <= accuracy.largest_residual**2
    with when(is_accurate):
        for i in blocks(points):
            a = extents[A].to_unit(load(points, (A, i)))
            b = extents[B].to_unit(load(points, (B, i)))
            count = load(part.counts, (y, i))
            for index in (A, B, ETA):
                coefficients = {term: tiles.fitted[index, k] for k, term in enumerate(terms)}
                score = _polynomial(coefficients, accuracy.degree, a, b)
                store(part.work.scores, (NOT_NUDGED, index, i), count * score)
    return is_accurate


def _score_nodes(
    link: Link, part: Objective, extents: list[Extent], y: Any, tiles: ScoreTiles
) -> None:
    """Find the scores of one observation at each of the tile's nodes."""
    points = part.work.points
    at_nodes = tiles.node_points
    for index, (centre, reach) in zip((A, B), extents, strict=True):
        for i in blocks(at_nodes):
            store(at_nodes, (index, i), centre + reach * load(tiles.nodes, (index, i)))
    for i in blocks(at_nodes):
        store(at_nodes, (ETA, i), points[ETA, 0])
        store(at_nodes, (joint.TREATED, i), part.treated[0])
        store(tiles.node_counts, (y, i), 1.0)
        store(tiles.node_counts, (1 - y, i), 0.0)
    joint.evaluate(link, at_nodes)
    set_scores(at_nodes, tiles.node_counts, tiles.node_scores)


def _fit_polynomials(tiles: ScoreTiles, terms: int) -> Any:
    """Fill `fitted[score]`, and return the sum of all squared residuals."""
    for i in blocks(tiles.fitted):
        sums = [running(tiles.fitted) for _ in range(3)]
        for node in loop(tiles.to_fit.shape[0]):
            factor = load(tiles.to_fit, (node, i))
            for score, summed in enumerate(sums):
                summed.set(summed + tiles.node_scores[score, node] * factor)
        for score, summed in enumerate(sums):
            store(tiles.fitted, (score, i), summed)

    squares = running(tiles.fitted)
    for i in blocks(tiles.fitted, padded(terms)):
        for score in range(3):
            residual = load(tiles.fitted, (score, i))
            squares += residual * residual
    return total(squares)


def _polynomial(coefficients: dict[tuple[int, int], Any], degree: int, a: Lanes, b: Lanes) -> Lanes:
    """The sum of `coefficients[j, k]` a^j b^k, by Horner's rule in b and then in a."""
    value = None
    for j in reversed(range(degree + 1)):
        in_b = coefficients[j, degree - j]
        for k in reversed(range(degree - j)):
            in_b = in_b * b + coefficients[j, k]
        value = in_b if value is None else value * a + in_b
    return value
