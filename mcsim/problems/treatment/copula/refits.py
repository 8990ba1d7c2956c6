"""Refit the copula model to many bootstrap draws.

A refit starts from the sample's parameters and inverse information, and takes quasi-Newton steps
that need gradients alone. Each gradient is one of the `passes`. All passes but the last are
in single precision, at under half the cost. Only a gradient in double precision can end the search,
by the same rule as in `newton.maximise`. A draw that does not converge promptly starts again in
that function, which has a line search and computes new information matrices.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.jit import kernel, traced_kernel
from mcsim.kernels.vectors.lanes import (
    copy,
    lane_zeros,
)
from mcsim.kernels.vectors.tracing import loop, routine, when
from mcsim.kernels.vectors.values import is_false, where
from mcsim.problems.treatment.copula import joint, likelihood
from mcsim.problems.treatment.copula.joint import Link
from mcsim.problems.treatment.copula.likelihood import Objective, private_copy
from mcsim.problems.treatment.copula.newton import maximise
from mcsim.problems.treatment.copula.passes import (
    Precision,
    Resamples,
    make_precision,
    set_gradients,
    take_counts,
    weigh_counts,
)
from mcsim.problems.treatment.copula.steps import (
    GRADIENT,
    STEP,
    TRIAL,
    TRIAL_GRADIENT,
    Search,
    accept,
    choose_step,
    dot,
    make_search,
    propose,
    safe_length,
)
from mcsim.problems.treatment.copula.tiles.scores import sort_into_tiles

_FEW_PASSES = 7
_MOST_PASSES = 20
_SLOW_GAIN = 1e-6  # a gain that, after a few passes, shows that the information needs renewing
_LEAST_SINGLE_GAIN = 1e-10  # a gain that single precision can still tell from its own rounding

_DRAWS_IN_A_GROUP = 9
_CACHED_VALUES = 100_000  # a design so small stays in the cache whole, and needs no groups

# The pass that a draw waits for.
_FIRST, _SINGLE, _DOUBLE, _NONE = range(4)


class _DrawGroup(NamedTuple):
    """The searches of a group of draws. Each array's first axis is the draw's slot in the group.

    `searches` holds their arrays together. `switching` marks a draw's first pass in double
    precision, and `gains` has the gain of its latest step.
    """

    searches: Search
    next_pass: Ints
    switching: Ints
    gains: Floats
    ridges: Floats


class _Start(NamedTuple):
    """The sample's fit, with its `points` evaluated in single precision."""

    params: Floats
    inverse: Floats
    points: Floats


class Refitter:
    """Refits of one fitted model. Several threads may use it at once.

    `place_of_row` gives each row of the sample its place in the objective's flattened
    `counts[y, point]`, or -1 if the sample has no observation of that row. With `in_tiles`,
    which suits very many points and allows no weights or ridge, the scores come from `tiles`.
    """

    def __init__(
        self,
        link: Link,
        objective: Objective,
        fitted: Search,
        place_of_row: Ints,
        in_tiles: bool = False,
    ) -> None:
        """Lay the points out, and evaluate them at the sample's fit, where every refit starts."""
        self._unsorted = objective
        self._tiles = None
        if in_tiles:
            objective, self._tiles = sort_into_tiles(objective, fitted.params, place_of_row)
        self._link = link
        self._objective = objective
        self._single_link = joint.in_single_precision(link)
        self._single_objective = likelihood.in_single_precision(objective)
        self._fitted = fitted
        self._place_of_row = place_of_row
        at_start = private_copy(self._single_objective)
        _move_to(self._single_link, at_start, fitted.params)
        self._start = _Start(fitted.params, fitted.inverse, at_start.work.points)

    def refit(
        self, counts: Floats, weights: Floats | None = None, ridge: float = 0.0
    ) -> tuple[Floats, Ints]:
        """Fit each of `counts[draw, row]`.

        Each point's counts are multiplied by its `weights`, and `ridge` is in observations.

        Returns
        -------
        params : array `[draw, parameter]`
            NaN where the fit failed.
        passes : array `[draw, 2]`
            The passes in single and in double precision, up to any new start.
        """
        objective = self._objective
        if weights is None:
            weights = lane_zeros(self._unsorted.counts.shape[1])
            weights += 1
        draws = Resamples(np.ascontiguousarray(counts), self._place_of_row, weights, ridge)

        slots = _DRAWS_IN_A_GROUP if objective.design.size > _CACHED_VALUES else 1
        double = make_precision(self._link, objective, slots, self._tiles)
        single = make_precision(self._single_link, self._single_objective, slots, self._tiles)
        group = _make_group(objective.size, self._fitted.tolerance, slots)
        params = np.full((len(counts), objective.size), np.nan)
        passes = np.zeros((len(counts), 2), np.int64)
        _refit(double, single, group, self._start, draws, params, passes)

        unfinished = np.flatnonzero(np.isnan(params[:, 0]))
        if len(unfinished):
            params[unfinished] = self._with_line_search(draws, unfinished)
        return params, passes

    def _with_line_search(self, draws: Resamples, chosen: Ints) -> Floats:
        """The parameters of the chosen draws, by `newton.maximise`."""
        objective = private_copy(self._unsorted)
        search = make_search(objective.size, self._fitted.tolerance)
        params = np.full((len(chosen), objective.size), np.nan)
        for found, draw in zip(params, chosen, strict=True):
            # The rows that have no place fall in the first bin, which is dropped.
            bins = np.bincount(
                draws.place_of_row + 1, draws.counts[draw], objective.counts.size + 1
            )
            by_point = bins[1:].reshape(objective.counts.shape).astype(float)
            objective.counts[:], ridge = weigh_counts(by_point, draws.weights, draws.ridge)
            search.params[:] = self._fitted.params
            search.inverse[:] = self._fitted.inverse
            if not math.isnan(maximise(self._link, objective, search, ridge, inherit=True)):
                found[:] = search.params[: objective.size]
        return params


def _make_group(size: int, tolerance: float, slots: int) -> _DrawGroup:
    *arrays, _ = make_search(size, tolerance)
    params, inverse, information, vectors = (lane_zeros(slots, *each.shape) for each in arrays)
    return _DrawGroup(
        searches=Search(params, inverse, information, vectors, tolerance),
        next_pass=np.full(slots, _NONE),
        switching=np.zeros(slots, np.int64),
        gains=np.zeros(slots),
        ridges=np.zeros(slots),
    )


@kernel
def _refit(
    double: Precision,
    single: Precision,
    group: _DrawGroup,
    start: _Start,
    draws: Resamples,
    params: Floats,
    passes: Ints,
) -> None:
    """Fill `params` for each draw that converges promptly, and count its `passes`."""
    link = double.link
    for first in range(0, len(params), len(group.gains)):
        slots = min(len(group.gains), len(params) - first)
        for slot in range(slots):
            _begin(double, single, group, slot, start, draws, first + slot)
        _make_first_pass(single, group, slots, start)

        for made in range(_MOST_PASSES):
            waiting = 0
            for slot in range(slots):
                if group.next_pass[slot] != _NONE:
                    _plan_pass(link, group, slot, made, params[first + slot])
                    waiting += group.next_pass[slot] != _NONE
            if not waiting:
                break
            _make_pass(single, group, slots, _SINGLE)
            _make_pass(double, group, slots, _DOUBLE)
            for slot in range(slots):
                if group.next_pass[slot] != _NONE:
                    passes[first + slot, group.next_pass[slot] - _SINGLE] += 1
                    _judge_step(group, slot)


@routine
def _plan_pass(link: Link, group: _DrawGroup, slot: int, made: int, found: Floats) -> None:
    """Choose a draw's next step and its precision, or end its search. `made` counts its passes."""
    search = _search_of(group, slot)
    gain = choose_step(link, search)
    length = safe_length(search)
    was_double = group.next_pass[slot] == _DOUBLE
    # A slow search stops further from its goal, so it gets a tighter tolerance.
    is_slow = made > _FEW_PASSES
    tolerance = search.tolerance * where(is_slow, 0.02, 1.0)
    converged = was_double & (length == 1.0) & (abs(gain) < tolerance)
    hopeless = is_slow & is_false(gain < _SLOW_GAIN)

    # Gains fall about geometrically, which foretells the pass that will be the last.
    nearly_done = (gain < _LEAST_SINGLE_GAIN) | (gain * gain < group.gains[slot] * tolerance)
    precision = where(was_double | nearly_done, _DOUBLE, _SINGLE)
    group.next_pass[slot] = where(converged | hopeless, _NONE, precision)
    group.switching[slot] = nearly_done & is_false(was_double)
    group.gains[slot] = gain

    # Once it has converged, the last step is too small to need a check.
    propose(link, search, length)
    with when(converged):
        for j in loop(found.shape[0]):
            found[j] = search.vectors[TRIAL, j]


@routine
def _judge_step(group: _DrawGroup, slot: int) -> None:
    """Accept a draw's step, or end its search if the step may not have gone uphill.

    By the trapezoid rule it went uphill if the slope at its end is above minus its gain. Any doubt
    is left to a line search, since it could decide between two maxima.
    """
    search = _search_of(group, slot)
    slope = dot(search.vectors[TRIAL_GRADIENT], search.vectors[STEP])
    # Gradients of different precisions differ by rounding, so they are neither compared nor used
    # to update the inverse information.
    is_comparable = group.switching[slot] == 0
    with when(is_comparable & is_false(slope > -0.8 * group.gains[slot])):
        group.next_pass[slot] = _NONE
    accept(search, is_comparable)


@routine
def _begin(
    double: Precision,
    single: Precision,
    group: _DrawGroup,
    slot: int,
    start: _Start,
    draws: Resamples,
    draw: int,
) -> None:
    """Give a slot one draw's counts, and put its search at the sample's fit."""
    group.ridges[slot] = take_counts(double, single, slot, draws, draw)
    group.next_pass[slot] = _FIRST
    group.gains[slot] = 0.0
    search = _search_of(group, slot)
    copy(start.params, search.params)
    copy(start.params, search.vectors[TRIAL])
    for j in loop(start.inverse.shape[0]):
        copy(start.inverse[j], search.inverse[j])


@routine
def _make_first_pass(single: Precision, group: _DrawGroup, slots: int, start: _Start) -> None:
    _set_gradients(single, group, slots, _FIRST, GRADIENT, start.points)


@routine
def _make_pass(precision: Precision, group: _DrawGroup, slots: int, kind: int) -> None:
    _set_gradients(precision, group, slots, kind, TRIAL_GRADIENT, None)


def _set_gradients(
    precision: Precision, group: _DrawGroup, slots: int, kind: int, row: int, points: Floats | None
) -> None:
    """For each draw that waits for this `kind` of pass, put its trial point's gradient in `row`."""

    def is_waiting(slot: Any) -> Any:
        return group.next_pass[slot] == kind

    vectors = group.searches.vectors
    trials = vectors[:, TRIAL]
    set_gradients(precision, slots, is_waiting, trials, group.ridges, vectors[:, row], points)


def _search_of(group: _DrawGroup, slot: Any) -> Search:
    params, inverse, information, vectors, tolerance = group.searches
    return Search(params[slot], inverse[slot], information[slot], vectors[slot], tolerance)


@traced_kernel
def _move_to(link: Link, objective: Objective, params: Floats) -> None:
    likelihood.move_to(link, objective, params)
