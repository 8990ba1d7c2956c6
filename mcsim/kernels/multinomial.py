"""Exact multinomial resamples, at a few nanoseconds a row.

Independent Poisson counts with means in proportion to the rows' counts are, given their total,
a multinomial sample of that size. So draw them with a total just short of n, from alias tables
that serve every resample, and add the missing observations one by one. A total above n is
thrown away.
"""

import math

import numpy as np

from mcsim.arrays import Floats, Ints
from mcsim.kernels.jit import helper, inline, kernel

_SHORTFALL = 1.5  # in standard deviations of the total


def resample(counts: Ints, draws: int, rng: np.random.Generator) -> Floats:
    """`[draw, row]` counts of samples with replacement from the observations in `counts`."""
    n = int(counts.sum())
    distinct, table_of = np.unique(counts, return_inverse=True)
    means = distinct * max(1 - _SHORTFALL / math.sqrt(max(n, 1)), 0.0)
    reach = np.where(means > 0, 8.5 * np.sqrt(means) + 14, 0)  # leaves out under 1e-16
    lowest = np.maximum(means - reach, 0).astype(np.int64)
    sizes = (means + reach).astype(np.int64) - lowest + 1

    # With huge counts on few rows, numpy's chain of binomials is the cheaper.
    if sizes.sum() + draws * math.sqrt(n) > 6 * draws * len(counts):
        seen = counts > 0
        out = np.zeros((draws, len(counts)))
        out[:, seen] = rng.multinomial(n, counts[seen] / n, size=draws) if n else 0
        return out

    starts = np.cumsum([0, *sizes, len(counts)])
    keep, alias = np.empty(starts[-1]), np.empty(starts[-1], np.int64)
    keep[starts[-2] :] = counts
    _build_tables(means, lowest, starts, keep, alias, np.empty(np.diff(starts).max(), np.int64))
    rows = np.column_stack([starts[table_of], sizes[table_of], lowest[table_of]])
    out = np.empty((draws, len(counts)))
    _draw(rng.integers(2**64, dtype=np.uint64), n, rows, keep, alias, out)
    return out


@kernel
def _build_tables(
    means: Floats, lowest: Ints, starts: Ints, keep: Floats, alias: Ints, stack: Ints
) -> None:
    """One Poisson table for each mean, and a last one for the weights already in its place."""
    for table in range(len(starts) - 1):
        weights = keep[starts[table] : starts[table + 1]]
        if table < len(means):
            weights[0] = 1.0
            for k in range(1, len(weights)):
                weights[k] = weights[k - 1] * (means[table] / (lowest[table] + k))
        _make_alias(weights, alias[starts[table] : starts[table + 1]], stack)


@helper
def _make_alias(keep: Floats, alias: Ints, stack: Ints) -> None:
    """Walker's table, in place: slot k yields k with chance keep[k], and else alias[k]."""
    size, mass = len(keep), 0.0
    for k in range(size):
        mass += keep[k]
    short, tall = 0, size  # two stacks, growing toward each other
    for k in range(size):
        keep[k] *= size / mass
        alias[k] = k
        if keep[k] < 1.0:
            stack[short], short = k, short + 1
        else:
            stack[tall - 1], tall = k, tall - 1
    while short > 0 and tall < size:
        taker, giver = stack[short - 1], stack[tall]
        alias[taker] = giver
        keep[giver] -= 1.0 - keep[taker]
        if keep[giver] < 1.0:
            stack[short - 1], tall = giver, tall + 1
        else:
            short -= 1


@inline
def _pick(state: np.uint64, start: int, size: int, keep: Floats, alias: Ints) -> int:
    """A draw from one table, with the SplitMix64 output for `state`."""
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    position = np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) * 2.0**-52 * size
    slot = int(position)
    at = np.uint64(start + slot)
    # Arithmetic in place of a branch, which would be mispredicted half the time.
    return alias[at] + (slot - alias[at]) * (position - slot < keep[at])


@kernel
def _draw(state: np.uint64, n: int, rows: Ints, keep: Floats, alias: Ints, out: Floats) -> None:
    stride, size = np.uint64(0x9E3779B97F4A7C15), len(rows)
    for draw in range(len(out)):
        drawn = n + 1
        while drawn > n:
            drawn = 0
            for row in range(size):
                state += stride
                count = rows[row, 2] + _pick(state, rows[row, 0], rows[row, 1], keep, alias)
                out[draw, row] = count
                drawn += count
        for _ in range(n - drawn):
            state += stride
            out[draw, _pick(state, len(keep) - size, size, keep, alias)] += 1.0
