"""The weighted log-likelihood of the recursive copula model, its gradient and its Hessian.

A *point* is a distinct (x, z, d), with a count for each value of y. The *objective* is

    sum over points and y of count(y) log P(Y=y, D=d | x, z)  -  ridge |params - centre|^2 / 2,

with the counts scaled to a sum of about one. Each point has three *indices*: a for the treatment,
b for the outcome, and the dependence eta. The parameters are, in order, those of a on x and z,
those of b on x and on its own regressors w, of which d is the last, and eta.

The functions that compute with an `Objective` are routines, and serve both precisions.
"""

from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import MANY_ROWS, Floats, Ints
from mcsim.kernels.vectors.lanes import (
    PADDING,
    Lanes,
    blocks,
    copy,
    lane_copy,
    lane_zeros,
    load,
    running,
    store,
    total,
)
from mcsim.kernels.vectors.special import log
from mcsim.kernels.vectors.tracing import loop, when
from mcsim.kernels.vectors.values import greater, lesser, variable, where
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.joint import ETA, A, B, Link, evaluate

LEAST_PROBABILITY = 1e-17  # below the rounding error of a difference of probabilities
NOT_NUDGED = 3  # the place in a workspace's `scores` of those at the parameters themselves

# So many points stay in the processor's cache. Rows of a power of two would compete for its lines.
POINTS_IN_A_PART = 63 * PADDING

_NUDGE = 1e-6
_ROWS_AT_ONCE = 4


class Workspace(NamedTuple):
    """Room to work on some points.

    Attributes
    ----------
    points : array `[row, point]`
        The indices, probabilities and derivatives, in the rows that `joint` names.
    scores : array `[nudged index, index, point]`
        The derivatives of each point's log-likelihood: with each index nudged, and with none.
    coefficients : array `[index, row of the design]`
        The parameters, spread out so that each index is a sum over the design's rows.
    sums : array `[index, row of the design, lane]`
        The gradient so far, spread out in the same way.
    """

    points: Floats
    scores: Floats
    coefficients: Floats
    sums: Floats


class Objective(NamedTuple):
    """The data of a fit. The points are padded to whole blocks, with counts of zero.

    Attributes
    ----------
    design : array `[row, point]`
        The regressors x, z and w, and last a constant for eta.
    treated : array `[point]`
        The treatment d.
    places : array `[parameter, 2]`
        The index that each parameter enters, and its row of the design.
    counts : array `[y, point]`
    centre : array `[parameter]`
        Where the ridge pulls the parameters.
    work : Workspace
    """

    design: Floats
    treated: Floats
    places: Ints
    counts: Floats
    centre: Floats
    work: Workspace

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.places.shape[0]


def make_objective(x: Floats, z: Floats, w: Floats, treated: Floats) -> Objective:
    """An objective with no counts yet, from regressors `[point, column]`.

    `x` enters both equations, `z` the treatment's alone, and `w` the outcome's alone.
    """
    design = lane_copy(np.vstack([x.T, z.T, w.T, np.ones(len(x))]))
    z_start = x.shape[1]
    w_start = z_start + z.shape[1]
    constant = w_start + w.shape[1]
    places = [(A, row) for row in range(w_start)]
    places += [(B, row) for row in (*range(z_start), *range(w_start, constant))]
    places.append((ETA, constant))
    counts = lane_zeros(2, len(x))
    centre = lane_zeros(len(places))
    work = _make_workspace(design, len(x))
    return Objective(design, lane_copy(treated), np.array(places, np.int64), counts, centre, work)


def in_single_precision(objective: Objective) -> Objective:
    """The objective with its regressors in single precision. Pass it on to `private_copy`."""
    design = lane_copy(objective.design, np.float32)
    return objective._replace(design=design, treated=lane_copy(objective.treated, np.float32))


def private_copy(objective: Objective, points_at_once: int | None = None) -> Objective:
    """The objective with empty counts and a workspace of its own, which one thread may change.

    A workspace for fewer than all points serves only `passes`.
    """
    design = objective.design
    width = min(design.shape[1], points_at_once or design.shape[1])
    counts = lane_zeros(2, design.shape[1], dtype=design.dtype)
    return objective._replace(counts=counts, work=_make_workspace(design, width))


def _make_workspace(design: Floats, width: int) -> Workspace:
    return Workspace(
        points=lane_zeros(joint.POINT_ROWS, width, dtype=design.dtype),
        scores=lane_zeros(4, 3, width, dtype=design.dtype),
        coefficients=np.zeros((3, len(design)), design.dtype),
        sums=lane_zeros(3, len(design), PADDING, dtype=design.dtype),
    )


def set_indices(objective: Objective, params: Floats, out: Floats) -> None:
    """Write a, b and eta of every point to the first three rows of `out`."""
    design = objective.design
    coefficients = objective.work.coefficients
    for j in loop(objective.size):
        coefficients[objective.places[j, 0], objective.places[j, 1]] = params[j]
    constant = design.shape[0] - 1
    for i in blocks(design):
        store(out, (A, i), 0.0)
        store(out, (B, i), 0.0)
        store(out, (ETA, i), coefficients[ETA, constant])

    # A few rows at a time go over all the points, so that their coefficients stay in registers.
    for first in loop(0, constant, _ROWS_AT_ONCE):
        terms = []
        for offset in range(_ROWS_AT_ONCE):
            row = lesser(first + offset, constant)  # there, a and b have the coefficient zero
            terms.append((row, coefficients[A, row], coefficients[B, row]))
        for i in blocks(design):
            a = load(out, (A, i))
            b = load(out, (B, i))
            for row, in_a, in_b in terms:
                regressor = load(design, (row, i))
                a = a + in_a * regressor
                b = b + in_b * regressor
            store(out, (A, i), a)
            store(out, (B, i), b)


def move_to(link: Link, objective: Objective, params: Floats) -> None:
    """Evaluate the probabilities of all points at these parameters, in the workspace."""
    points = objective.work.points
    set_indices(objective, params, points)
    copy(objective.treated, points[joint.TREATED])
    evaluate(link, points)


def probabilities(points: Floats, i: Any) -> tuple[Lanes, Lanes]:
    """P(Y=0, D=d) and P(Y=1, D=d) of the block of points at `i`, kept above zero."""
    p0 = greater(load(points, (joint.P0, i)), LEAST_PROBABILITY)
    p1 = greater(load(points, (joint.P1, i)), LEAST_PROBABILITY)
    return p0, p1


def value_at(objective: Objective, params: Floats, ridge: float) -> Any:
    """The objective's value, after `move_to` these parameters."""
    points = objective.work.points
    loglik = running(points)
    for i in blocks(points):
        for y, probability in enumerate(probabilities(points, i)):
            loglik += load(objective.counts, (y, i)) * log(probability)
    squared_distance = variable(0.0)
    for j in loop(objective.size):
        gap = params[j] - objective.centre[j]
        squared_distance += gap * gap
    return total(loglik) - 0.5 * ridge * squared_distance


def gradient_at(objective: Objective, params: Floats, ridge: float, gradient: Floats) -> None:
    """Fill in the objective's gradient, after `move_to` these parameters."""
    clear_sums(objective)
    set_scores(objective.work.points, objective.counts, objective.work.scores[NOT_NUDGED])
    add_to_sums(objective)
    read_gradient(objective, params, ridge, gradient)


def set_scores(points: Floats, counts: Floats, scores: Floats) -> None:
    """Fill `scores[index, point]`, the derivatives of each point's log-likelihood.

    Since P0 = P(D=d) - P1, the score is (n1 / P1 - n0 / P0) dP1 + (n0 / P0) dP(D=d).
    """
    for i in blocks(points):
        p0, p1 = probabilities(points, i)
        inverse = 1.0 / (p0 * p1)  # one division serves both ratios
        ratio0 = load(counts, (0, i)) * p1 * inverse
        contrast = load(counts, (1, i)) * p0 * inverse - ratio0
        through_margin = ratio0 * load(points, (joint.MARGIN_BY_A, i))
        store(scores, (ETA, i), contrast * load(points, (joint.BY_ETA, i)))
        store(scores, (A, i), contrast * load(points, (joint.BY_A, i)) + through_margin)
        store(scores, (B, i), contrast * load(points, (joint.BY_B, i)))


def clear_sums(objective: Objective) -> None:
    """Start a new gradient."""
    for row in loop(objective.design.shape[0]):
        for index in (A, B, ETA):
            store(objective.work.sums, (index, row, 0), 0.0)


def add_to_sums(objective: Objective) -> None:
    """Add each regressor times each score in the workspace."""
    design = objective.design
    sums = objective.work.sums
    scores = objective.work.scores[NOT_NUDGED]
    constant = design.shape[0] - 1

    of_eta = variable(load(sums, (ETA, constant, 0)))
    for i in blocks(design):
        of_eta += load(scores, (ETA, i))
    store(sums, (ETA, constant, 0), of_eta)

    # Several rows and both equations are summed at once, so that each number loaded is used again.
    for first in loop(0, constant, _ROWS_AT_ONCE):
        rows = [lesser(first + offset, constant - 1) for offset in range(_ROWS_AT_ONCE)]
        pairs = [(index, row) for index in (A, B) for row in rows]
        products = [variable(load(sums, (index, row, 0))) for index, row in pairs]
        for i in blocks(design):
            for (index, row), product in zip(pairs, products, strict=True):
                product.set(product + load(design, (row, i)) * load(scores, (index, i)))
        for (index, row), product in zip(pairs, products, strict=True):
            store(sums, (index, row, 0), product)


def read_gradient(objective: Objective, params: Floats, ridge: float, gradient: Floats) -> None:
    """Fill in the gradient from its sums over all points, and from the ridge."""
    for j in loop(objective.size):
        lanes = load(objective.work.sums, (objective.places[j, 0], objective.places[j, 1], 0))
        gradient[j] = total(lanes) - ridge * (params[j] - objective.centre[j])


def information_at(
    link: Link, objective: Objective, params: Floats, ridge: float, out: Floats
) -> None:
    """Fill in the observed information matrix, which is minus the objective's Hessian.

    A point's second derivatives in its three indices are differences of its analytic scores, and
    are good to about 1e-6 of their size. They steer the search and give standard errors. Where the
    search ends depends on the scores alone.
    """
    design = objective.design
    points, scores, _, _ = objective.work
    copy(objective.treated, points[joint.TREATED])
    for nudged in loop(4):
        set_indices(objective, params, points)
        with when(nudged != NOT_NUDGED):
            for i in blocks(design):
                store(points, (nudged, i), load(points, (nudged, i)) + _NUDGE)
        evaluate(link, points)
        set_scores(points, objective.counts, scores[nudged])

    for j in loop(objective.size):
        for k in loop(objective.size):
            out[j, k] = 0.0
    # Very many points are taken a part at a time, which then stays in the cache.
    step = where(design.shape[1] > MANY_ROWS, POINTS_IN_A_PART, design.shape[1])
    for start in loop(0, design.shape[1], step):
        span = slice(start, start + step)
        # The first rows of `points` are free again.
        _add_information(design[:, span], objective.places, scores[:, :, span], points, out)
    for j in loop(objective.size):
        out[j, j] += ridge


def _add_information(
    design: Floats, places: Ints, scores: Floats, weighted: Floats, out: Floats
) -> None:
    """To entry (j, k), add regressor j times minus the second derivative times regressor k."""
    for j in loop(places.shape[0]):
        index = places[j, 0]
        regressor = design[places[j, 1]]
        for other in loop(index + 1):
            for i in blocks(design):
                fall = load(scores, (NOT_NUDGED, other, i)) - load(scores, (index, other, i))
                store(weighted, (other, i), fall * (1 / _NUDGE) * load(regressor, i))
        for k in loop(j + 1):
            left = weighted[places[k, 0]]
            right = design[places[k, 1]]
            product = running(design)
            for i in blocks(design):
                product += load(left, i) * load(right, i)
            out[j, k] = out[k, j] = out[j, k] + total(product)
