"""Exact multinomial resamples, at a nanosecond or two a row.

Take independent Poisson counts whose means are in proportion to the rows' counts. Given their
total, they are a multinomial sample of that size. So a resample of n observations has three steps:

1. Draw such Poisson counts, with an expected total just short of n. This is called an attempt.
2. If their total is above n, throw them away and start again.
3. Add the missing observations one by one.

Every draw comes from an alias table (Walker 1977), which takes one random number whatever the
distribution is. Rows with equal counts share a table, and the tables serve all resamples.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.portable import STRIDE, multinomial, scramble, seed_from
from mcsim.kernels.vectors.tracing import loop, loop_while, when
from mcsim.kernels.vectors.values import (
    is_false,
    rounded_product,
    variable,
    where,
    whole_part,
    without_sign,
)

_SHORTFALL = 1.5  # of the expected total below n, in its standard deviations
_FEW_TABLES = 150
_PARTS_AT_ONCE = 512  # whose random numbers stay in the processor's fastest cache

# So many attempts take turns at the stream of random numbers. Seeded results depend on it.
_ATTEMPTS_IN_A_ROUND = 16

# A place in that stream: the numbers used, those used before this round, and the round's attempt.
_USED, _USED_BEFORE_ROUND, _ATTEMPT = range(3)


class _AliasTables(NamedTuple):
    """Several tables, one after another. Table t has the slots from `starts[t]` to the next start.

    A draw picks one of its table's slots with equal probability. Slot s then gives its own value,
    `choices[2 s + 1]`, with probability `keep[s]`, and else its alias `choices[2 s]`.
    """

    starts: Ints
    keep: Floats
    choices: np.ndarray


class _Parts(NamedTuple):
    """For each part of a count: its `row`, and the `start` and `size` of its Poisson table."""

    row: np.ndarray
    start: np.ndarray
    size: np.ndarray


class _Picks(NamedTuple):
    """Room for the slots that some parts picked, and the uniform `fraction` left over from each."""

    slot: Ints
    fraction: Floats


class Resampler:
    """Draws samples with replacement from the observations in `counts[row]`.

    Its tables are built once, for all draws. Several threads may use it at once.
    """

    def __init__(self, counts: Ints) -> None:
        self.rows = len(counts)
        self._counts = counts
        self._n = int(counts.sum())
        self._row_of_part, parts = _split_counts(counts)
        distinct, self._table_of_part = np.unique(parts, return_inverse=True)

        # Each Poisson table runs from its lowest value, and leaves out a probability below 1e-16.
        expected_share = max(1 - _SHORTFALL / math.sqrt(max(self._n, 1)), 0.0)
        self._means: Floats = distinct.astype(float) * expected_share
        reach = np.where(self._means > 0, 8.5 * np.sqrt(self._means) + 14, 0)
        self._lowest = np.maximum(self._means - reach, 0).astype(np.int64)
        self._sizes = (self._means + reach).astype(np.int64) - self._lowest + 1

    def draw(self, draws: int, rng: np.random.Generator) -> Floats:
        """`[draw, row]` counts of so many resamples."""
        return next(self.draw_into(np.empty((draws, self.rows)), draws, rng))

    def draw_into(self, memory: Floats, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The same resamples, as many at a time as `memory[draw, row]` holds."""
        n = self._n
        starts = range(0, max(draws, 1), max(len(memory), 1))

        # With huge counts on few rows, a chain of binomials is the cheaper way.
        tables_cost_more = self._sizes.sum() + draws * math.sqrt(n) > 8 * draws * self.rows
        if tables_cost_more or not 0 < n < 2**30:
            resamples = multinomial(rng, n, self._counts, draws).astype(float)
            yield from (resamples[start : start + len(memory)] for start in starts)
            return

        seed = seed_from(rng)
        place = np.zeros(3, np.int64)
        picks = _Picks(np.empty(_PARTS_AT_ONCE, np.int64), np.empty(_PARTS_AT_ONCE))
        for start in starts:
            resamples = memory[: draws - start]
            _draw(seed, place, n, self._parts, self._tables, picks, resamples)
            yield resamples

    @cached_property
    def _tables(self) -> _AliasTables:
        """The Poisson tables, and a last one that picks a row in proportion to its count."""
        starts = np.cumsum([0, *self._sizes, self.rows], dtype=np.int64)
        tables = _AliasTables(starts, np.empty(starts[-1]), np.empty(2 * starts[-1], np.int32))
        tables.keep[starts[-2] :] = self._counts
        stack = np.empty(np.diff(starts).max(), np.int64)
        _build_tables(self._means, np.append(self._lowest, 0), tables, stack)
        return tables

    @cached_property
    def _parts(self) -> _Parts:
        table = self._table_of_part
        columns = (self._row_of_part, self._tables.starts[table], self._sizes[table])
        return _Parts(*(column.astype(np.int32) for column in columns))


def resample(counts: Ints, draws: int, rng: np.random.Generator) -> Floats:
    """`[draw, row]` counts of samples with replacement from the observations in `counts[row]`."""
    return Resampler(counts).draw(draws, rng)


def _split_counts(counts: Ints) -> tuple[Ints, Ints]:
    """The positive parts that the counts are sums of, as each part's row and its size.

    With many distinct counts, each is split into a multiple of a unit and a remainder. Few tables
    then serve all rows, and they stay in the processor's cache.
    """
    unit = 1
    if len(np.unique(counts)) > _FEW_TABLES:
        unit = math.isqrt(int(counts.max()))
    remainders = counts % unit
    parts = np.concatenate([counts - remainders, remainders])
    positive = np.flatnonzero(parts)
    return positive % len(counts), parts[positive]


@traced_kernel
def _build_tables(means: Floats, lowest: Ints, tables: _AliasTables, stack: Ints) -> None:
    """Make a Poisson table for each mean, and a last one of the weights already in its place."""
    for table in loop(tables.starts.shape[0] - 1):
        start = tables.starts[table]
        weights = tables.keep[start : tables.starts[table + 1]]
        with when(table < means.shape[0]):
            weights[0] = 1.0
            for k in loop(1, weights.shape[0]):
                weights[k] = weights[k - 1] * (means[table] / (lowest[table] + k))
        _make_alias_table(weights, lowest[table], tables.choices[2 * start :], stack)


def _make_alias_table(keep: Floats, lowest: Any, choices: np.ndarray, stack: Ints) -> None:
    """Turn the weights in `keep`, of the values from `lowest` up, into an alias table in place.

    Scaled to a mean of 1, a slot is short or tall. Each short one is filled up from a tall one,
    which becomes its alias. The short slots are stacked from the front of `stack` and the tall ones
    from the back.
    """
    size = keep.shape[0]
    total = variable(0.0)
    for k in loop(size):
        total += keep[k]
    scale = size / total

    short_end = variable(0)
    tall_start = variable(size)
    for k in loop(size):
        keep[k] *= scale
        choices[2 * k] = lowest + k
        choices[2 * k + 1] = lowest + k
        is_short = keep[k] < 1.0
        stack[where(is_short, short_end, tall_start - 1)] = k
        short_end += is_short
        tall_start -= is_false(is_short)

    for _ in loop_while(lambda: (short_end > 0) & (tall_start < size)):
        taker = stack[short_end - 1]
        giver = stack[tall_start]
        choices[2 * taker] = lowest + giver
        keep[giver] -= 1.0 - keep[taker]
        # A giver that has become short takes the taker's place. Otherwise that place is dropped.
        is_short = keep[giver] < 1.0
        stack[short_end - 1] = giver
        short_end.set(short_end - is_false(is_short))
        tall_start.set(tall_start + is_short)


@traced_kernel
def _draw(
    seed: np.uint64,
    place: Ints,
    n: int,
    parts: _Parts,
    tables: _AliasTables,
    picks: _Picks,
    resamples: Floats,
) -> None:
    """Fill `resamples[draw, row]`, by the three steps at the top of this module.

    A round of attempts takes the next random numbers of the stream: for each part in turn, one for
    every attempt. The numbers after those go to the missing observations. The `place` in the stream
    starts as zeros, and is kept for the next call.
    """
    draws, rows = resamples.shape
    row_table = tables.keep.shape[0] - rows
    done = variable(0)
    for _ in loop_while(lambda: done < draws):
        with when(place[_ATTEMPT] == 0):
            place[_USED_BEFORE_ROUND] = place[_USED]
            place[_USED] += _ATTEMPTS_IN_A_ROUND * parts.row.shape[0]
        counts = resamples[done]
        first_state = _advanced(seed, place[_USED_BEFORE_ROUND] + place[_ATTEMPT] + 1)
        drawn = _attempt(first_state, parts, tables, picks, counts)
        place[_ATTEMPT] = (place[_ATTEMPT] + 1) % _ATTEMPTS_IN_A_ROUND

        for _ in loop(n - drawn):
            place[_USED] += 1
            slot, fraction = _pick_slot(_advanced(seed, place[_USED]), row_table, rows)
            counts[_value_of(tables, slot, fraction)] += 1.0
        done.set(done + (drawn <= n))  # or else the next attempt overwrites this one


def _attempt(first_state: Any, parts: Any, tables: Any, picks: Any, counts: Any) -> Any:
    """Fill `counts[row]` with Poisson draws, and return their total."""
    for row in loop(counts.shape[0]):
        counts[row] = 0.0
    drawn = variable(0)
    for first in loop(0, parts.row.shape[0], _PARTS_AT_ONCE):
        row_of, start_of, size_of = (each[first : first + _PARTS_AT_ONCE] for each in parts)

        # The slots are picked in a loop of their own, which the compiler can vectorise.
        for part in loop(row_of.shape[0]):
            state = _advanced(first_state, _ATTEMPTS_IN_A_ROUND * (first + part))
            slot, fraction = _pick_slot(state, start_of.at(part), size_of.at(part))
            picks.slot[part] = slot
            picks.fraction[part] = fraction
        for part in loop(row_of.shape[0]):
            value = _value_of(tables, picks.slot.at(part), picks.fraction.at(part))
            counts[row_of.at(part)] += value
            drawn += value
    return drawn


def _advanced(state: Any, steps: Any) -> Any:
    """The state of SplitMix64 after so many more random numbers."""
    return state + STRIDE * without_sign(steps)


def _pick_slot(state: Any, start: Any, size: Any) -> tuple[Any, Any]:
    """One of a table's slots, and a uniform fraction, both from one random number."""
    position = rounded_product(scramble(state) >> 12, 2.0**-52 * size)
    slot = whole_part(position)
    return start + slot, position - slot


def _value_of(tables: Any, slot: Any, fraction: Any) -> Any:
    """The slot's own value or its alias, as the uniform `fraction` decides."""
    keeps_its_own = fraction < tables.keep.at(slot)
    # This is an index in place of a branch, which would be mispredicted half the time.
    return tables.choices.at(2 * slot + keeps_its_own)
