"""Kernel-weighted counts around points that are themselves left out, summed over all other points.

Each lane is one left-out point. Its neighbours come in *runs* that share their outcome and their
discrete coordinates. Those are compared once a run, so a pair costs little more than one exp.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints, group_rows
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.vectors.lanes import (
    Lanes,
    blocks,
    lane_copy,
    lane_zeros,
    load,
    running,
    scratch,
    store,
)
from mcsim.kernels.vectors.special import exp
from mcsim.kernels.vectors.tracing import loop
from mcsim.kernels.vectors.values import greater, lesser, variable, where

PSEUDO_COUNT = 1e-13
"""What is added to each outcome's count, so that a row with no neighbours gets an even guess."""

_LONGEST_RUN = 128
_RUNS_AT_ONCE = 32  # which serve every left-out point while they are in the processor's cache
_FAR = 1e30  # minus the exponent of a point's weight on itself
_UNDERFLOW = -15  # a nearest neighbour's exponent below which the other weights lose digits


class _Points(NamedTuple):
    """Each point's number, discrete `codes[axis, point]`, and continuous `positions[axis, point]`.

    The positions are scaled by the square roots of the kernel's rates.
    """

    numbers: Floats
    codes: Floats
    positions: Floats


class _Runs(NamedTuple):
    """Each neighbour's count, where each run starts, and each run's outcome."""

    counts: Floats
    starts: Ints
    outcomes: Ints


class Neighbours:
    """`points[point, axis]` with their `counts[point, outcome]`, summed in the given precision."""

    def __init__(self, points: Floats, discrete: Bools, counts: Floats, dtype: Any) -> None:
        self._discrete = discrete
        self._dtype = dtype
        self._codes = np.ascontiguousarray(points[:, discrete].T)
        centred = points - np.median(points, axis=0)
        self._positions = np.ascontiguousarray(centred[:, ~discrete].T)

        # A neighbour is a point with one of its outcomes. Sort them into runs of limited length.
        point, outcome = np.nonzero(counts)
        group, _ = group_rows([outcome, *points[point][:, discrete].T], len(point))
        order = np.argsort(group, kind="stable")
        place_in_group = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        starts = np.flatnonzero(place_in_group % _LONGEST_RUN == 0)
        self._point_of_neighbour = point[order]
        self._runs = _Runs(
            counts=counts[point, outcome][order].astype(dtype),
            starts=np.append(starts, len(order)),
            outcomes=outcome[order][starts],
        )

    def at(self, rates: Floats) -> "WeighedNeighbours":
        """The same points under the kernel with these rates."""
        scaled = self._positions * np.sqrt(rates[~self._discrete])[:, None]

        def select(chosen: Ints) -> _Points:
            parts = (chosen, self._codes.take(chosen, axis=1), scaled.take(chosen, axis=1))
            return _Points(*(lane_copy(part, self._dtype) for part in parts))

        others = select(self._point_of_neighbour)
        return WeighedNeighbours(select, others, self._runs, rates, self._discrete)


@dataclass(frozen=True)
class WeighedNeighbours:
    """All `others` under one kernel, and a way to `select` some. Threads may use it at once."""

    select: Callable[[Ints], _Points]
    others: _Points
    runs: _Runs
    rates: Floats
    discrete: Bools

    def sums(self, left_out: Ints, rescale: Bools) -> tuple[Floats, Floats]:
        """Weighted counts `[point, outcome]`, and their derivatives `[point, outcome, axis]`.

        The weights are those of `neighbours`, and the derivatives are in the `rates`. At the points
        marked in `rescale`, the nearest neighbour has the weight 1.
        """
        sums, nearest = self._sum(left_out, shifts=np.zeros(len(left_out)))
        # Far from every other point the weights underflow, so those sums are taken again.
        again = rescale & (nearest < _UNDERFLOW) & (nearest > -_FAR / 2)
        if again.any():
            sums[again] = self._sum(left_out[again], shifts=-nearest[again])[0]
        still_to_rescale = rescale & (nearest >= _UNDERFLOW)
        sums *= np.exp(np.where(still_to_rescale, -nearest, 0))[:, None, None]

        # A weight's derivative in a rate is minus the weight times that axis's distance.
        discrete = self.discrete
        rates = self.rates
        first_continuous = 1 + discrete.sum()
        slopes = np.empty((len(left_out), 4, len(rates)))
        slopes[..., discrete] = -sums[..., 1:first_continuous]
        slopes[..., ~discrete] = -sums[..., first_continuous:] / rates[~discrete]
        return sums[..., 0], slopes

    def _sum(self, left_out: Ints, shifts: Floats) -> tuple[Floats, Floats]:
        """The kernel's sums as `[point, outcome, moment]`, and each point's greatest exponent."""
        dtype = self.runs.counts.dtype
        size = len(left_out)
        sums = lane_zeros(4, 1 + len(self.rates), size, dtype=dtype)
        nearest = lane_copy(np.full(size, -_FAR), dtype)
        code_rates = self.rates[self.discrete].astype(dtype)
        own = self.select(left_out)
        _sum_runs(own, self.others, self.runs, code_rates, lane_copy(shifts, dtype), sums, nearest)
        return sums[..., :size].transpose(2, 0, 1).astype(float), nearest[:size].astype(float)


@traced_kernel
def _sum_runs(
    own: _Points,
    others: _Points,
    runs: _Runs,
    code_rates: Floats,
    shifts: Floats,
    sums: Floats,
    nearest: Floats,
) -> None:
    """Fill `sums[outcome, :, point]` with the weighted count, then its products with each distance.

    `shifts[point]` is added to the point's exponents, and `nearest[point]` rises to their greatest.
    """
    all_runs = runs.outcomes.shape[0]
    for first in loop(0, all_runs, _RUNS_AT_ONCE):
        for i in blocks(shifts):
            greatest = variable(load(nearest, i))
            weights = scratch(shifts, _LONGEST_RUN)
            for run in loop(first, lesser(first + _RUNS_AT_ONCE, all_runs)):
                span = slice(runs.starts[run], runs.starts[run + 1])
                members = _Points(
                    others.numbers[span], others.codes[:, span], others.positions[:, span]
                )
                _set_exponents(own, i, members, code_rates, load(shifts, i), weights)
                run_total = _to_weights(weights, runs.counts[span], greatest)
                _add_moments(own, i, members, weights, run_total, sums[runs.outcomes[run]])
            store(nearest, i, greatest)


def _to_weights(exponents: Floats, counts: Floats, greatest: Lanes) -> Lanes:
    """Turn a run's exponents into weighted counts, and return their sum. Update the `greatest`."""
    run_total = running(greatest)
    for j in loop(counts.shape[0]):
        greatest.set(greater(load(exponents, j), greatest))
        weight = exp(load(exponents, j)) * counts[j]
        store(exponents, j, weight)
        run_total += weight
    return run_total


def _set_exponents(
    own: _Points, i: Any, run: _Points, code_rates: Floats, shift: Lanes, exponents: Floats
) -> None:
    """Fill `exponents[neighbour]` for the block of left-out points at `i`."""
    size = run.numbers.shape[0]
    shared = running(shift)
    shared += shift
    for axis in loop(own.codes.shape[0]):
        same_level = load(own.codes, (axis, i)) == run.codes[axis, 0]
        shared.set(where(same_level, shared, shared - code_rates[axis]))
    number = load(own.numbers, i)
    for j in loop(size):
        store(exponents, j, where(number == run.numbers[j], -_FAR, shared))
    for axis in loop(own.positions.shape[0]):
        here = load(own.positions, (axis, i))
        for j in loop(size):
            gap = here - run.positions[axis, j]
            store(exponents, j, load(exponents, j) - gap * gap)


def _add_moments(
    own: _Points, i: Any, run: _Points, weights: Floats, run_total: Lanes, sums: Floats
) -> None:
    """Add a run's total weight to `sums[0]`, and its weighted distances to the later rows."""

    def add(row: Any, value: Lanes) -> None:
        store(sums, (row, i), load(sums, (row, i)) + value)

    add(0, run_total)
    discrete_axes = own.codes.shape[0]
    for axis in loop(discrete_axes):
        same_level = load(own.codes, (axis, i)) == run.codes[axis, 0]
        add(1 + axis, where(same_level, 0.0, run_total))
    for axis in loop(own.positions.shape[0]):
        here = load(own.positions, (axis, i))
        moment = running(sums)
        for j in loop(run.numbers.shape[0]):
            gap = here - run.positions[axis, j]
            moment += load(weights, j) * (gap * gap)
        add(1 + discrete_axes + axis, moment)
