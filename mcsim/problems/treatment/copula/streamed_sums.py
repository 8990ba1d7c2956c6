"""The sum of a copula model's bounds over very many cells, without a table of all cells.

With continuous covariates every row is a cell. A table for each bootstrap draw would then take
most of the time, chiefly in moving numbers to and from memory. This kernel takes a few hundred
cells at a time from their regressors to their bounds, and keeps only the weighted sums. It serves
the families in which only the least and the greatest z'beta matter. A resample misses over a third
of the rows, and their cells are skipped.

The result is that of `bounds.cells`, but for rounding.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.core.protocols import ROUNDING
from mcsim.kernels.jit import callback, traced_kernel
from mcsim.kernels.vectors.lanes import (
    PADDING,
    Lanes,
    blocks,
    lane_zeros,
    load,
    padded,
    store,
)
from mcsim.kernels.vectors.tracing import call, loop, when
from mcsim.kernels.vectors.values import is_false, lesser, variable, where
from mcsim.problems.treatment.bounds.cells import (
    CellBounds,
    events_of,
    piece_bounds,
    span_of_pieces,
    usable_pieces,
)
from mcsim.problems.treatment.bounds.extremes import TIE
from mcsim.problems.treatment.bounds.families import FAMILIES, Piece
from mcsim.problems.treatment.copula import tetrachoric
from mcsim.problems.treatment.copula.joint import Specification
from mcsim.problems.treatment.copula.tiles.sums import set_cell_indices

_CELLS_IN_A_PART = 31 * PADDING

# The rows of a part's workspace: a at the two instrument values, b under the two treatments, eta,
# and then the probabilities, in the row _TABLE + 4 value + 2 d + y.
_A, _B, _ETA, _TABLE = 0, 2, 4, 5
_ROWS = _TABLE + 8

Probabilities = Sequence[Lanes]
"""P(Y, D) at one instrument value, in the order of 2 d + y."""


class WeightedDraw(NamedTuple):
    """A draw's `coefficients[index, column]`, its least and greatest z'beta, and cells' weights."""

    coefficients: Floats
    extremes: Floats
    weights: Floats


class _DrawnCells(NamedTuple):
    """Room for a part's cells: their indices `a` and `b` without the constants, and `weights`."""

    a: Floats
    b: Floats
    weights: Floats


class StreamedSums:
    """Sums the bounds named `family`, under `sign`, over cells with the padded `columns`.

    One thread may use it at a time.
    """

    def __init__(
        self, specification: Specification, family: str, sign: str, columns: Floats
    ) -> None:
        self._add_up = _summing_kernel(family, sign)
        self._address = _table_filler(specification).address
        self._columns = columns
        self._cells = _DrawnCells(*lane_zeros(3, _CELLS_IN_A_PART))
        self._work = lane_zeros(_ROWS, _CELLS_IN_A_PART)

    def over(self, start: int, stop: int, draw: WeightedDraw) -> Floats:
        """The total weight of these cells, and then the weighted sums of the four `CellBounds`.

        A cell for which the data allow neither sign is left out.
        """
        sums = lane_zeros(5, PADDING)
        cells = (start, stop, self._columns)
        self._add_up(self._address, *cells, draw, self._cells, self._work, sums)
        return sums.sum(axis=1)


@cache
def _summing_kernel(family: str, sign: str) -> Any:
    """The kernel for one family and sign.

    To `sums[:, lane]` it adds the weights, and their products with the four `CellBounds`.
    """
    pieces = usable_pieces(FAMILIES[family], sign)

    def add_up(
        address: int,
        start: int,
        stop: int,
        columns: Floats,
        draw: WeightedDraw,
        cells: _DrawnCells,
        room: Any,
        sums: Floats,
    ) -> None:
        for first in loop(start, stop, _CELLS_IN_A_PART):
            span = slice(first, lesser(first + _CELLS_IN_A_PART, stop))
            set_cell_indices(columns[:, span], draw.coefficients, cells.a, cells.b)
            size = _keep_drawn(draw.weights[span], cells)
            with when(size > 0):
                work = room.reshaped(_ROWS, size)
                _set_inputs(cells, draw.coefficients, draw.extremes, work)
                call(address, work, size)
                _add_bounds(pieces, sign, work, cells.weights[:size], sums)

    add_up.__name__ = f"add_up_{family}_{sign}"  # each is kept on disk under its own name
    return traced_kernel(add_up)


def _keep_drawn(weights: Any, cells: Any) -> Any:
    """Move the cells that have a weight to the front, and return their padded number."""
    kept = variable(0)
    for cell in loop(weights.shape[0]):
        # A cell with no weight is overwritten by the next. A branch would be mispredicted.
        weight = weights.at(cell)
        cells.a[kept] = cells.a.at(cell)
        cells.b[kept] = cells.b.at(cell)
        cells.weights[kept] = weight
        kept += weight != 0.0
    size = padded(kept)
    for cell in loop(kept, size):
        cells.weights[cell] = 0.0
    return size


def _set_inputs(cells: _DrawnCells, coefficients: Floats, extremes: Floats, work: Floats) -> None:
    """Fill the input rows of the workspace."""
    for i in blocks(work):
        for value in range(2):
            store(work, (_A + value, i), load(cells.a, i) + (coefficients[0, 0] + extremes[value]))
        for d in range(2):
            store(work, (_B + d, i), load(cells.b, i) + coefficients[1 + d, 0])
        store(work, (_ETA, i), coefficients[3, 0])


def _add_bounds(
    pieces: Sequence[Piece], sign: str, work: Floats, weights: Floats, sums: Floats
) -> None:
    """Add the weighted bounds of the workspace's cells to one draw's sums."""
    totals = [variable(load(sums, (place, 0))) for place in range(5)]
    for i in blocks(weights):
        low = [load(work, (_TABLE + outcome, i)) for outcome in range(4)]
        high = [load(work, (_TABLE + 4 + outcome, i)) for outcome in range(4)]
        bounds, weight = _bounds_of(pieces, sign, low, high, load(weights, i))
        values = (1.0, bounds.lower, bounds.upper, *bounds.widths)
        for summed, value in zip(totals, values, strict=True):
            summed.set(summed + weight * value)
    for place, summed in enumerate(totals):
        store(sums, (place, 0), summed)


@cache
def _table_filler(model: Specification) -> Any:
    """Compiled code that fills the workspace's probabilities, by the faster way that applies."""

    def fill(data: Any, size: Any) -> None:
        work = data.reshaped(_ROWS, size)
        if model.copula != "gaussian":
            _fill_by_formula(model, work)
            return
        is_moderate = abs(work[_ETA, 0]) < tetrachoric.STRONGEST_ETA
        with when(is_moderate):
            _fill_by_series(model, work)
        with when(is_false(is_moderate)):
            _fill_by_formula(model, work)

    return callback(fill, model.name, np.dtype(float))


def _fill_by_formula(model: Specification, work: Floats) -> None:
    """Fill in the probabilities of any copula. Each margin is computed once."""
    for i in blocks(work):
        by_value = [model.margin(load(work, (_A + value, i))) for value in range(2)]
        for d in range(2):
            v = model.margin(load(work, (_B + d, i)))
            for value, u in enumerate(by_value):
                copula = model.copula_at(u, v, load(work, (_ETA, i))).value
                _store_pair(work, i, value, d, model.probabilities(u, v, copula, model.side(d)))


def _fill_by_series(model: Specification, work: Floats) -> None:
    """Fill in the probabilities of a Gaussian copula whose correlation is moderate."""
    series = tetrachoric.series_at(load(work, (_ETA, 0)))
    for i in blocks(work):
        us = [model.margin(load(work, (_A + value, i))) for value in range(2)]
        vs = [model.margin(load(work, (_B + d, i))) for d in range(2)]
        copulas = tetrachoric.copulas_of_pairs(us, vs, series)
        for (value, d), copula in zip(product(range(2), repeat=2), copulas, strict=True):
            pair = model.probabilities(us[value], vs[d], copula, model.side(d))
            _store_pair(work, i, value, d, pair)


def _store_pair(work: Floats, i: Any, value: int, d: int, pair: tuple[Lanes, Lanes]) -> None:
    """Store P(Y=0, D=d) and P(Y=1, D=d) of the block of cells at `i`, at one instrument value."""
    for y, probability in enumerate(pair):
        store(work, (_TABLE + 4 * value + 2 * d + y, i), probability)


def _bounds_of(
    pieces: Sequence[Piece], sign: str, low: Probabilities, high: Probabilities, weight: Lanes
) -> tuple[CellBounds, Lanes]:
    """`cell_bounds` on lanes. The weight becomes zero where the data allow neither sign."""
    lowest = {
        event: lesser(_sum_marked(low, event.outcomes), _sum_marked(high, event.outcomes))
        for event in events_of(pieces)
    }
    by_piece = [piece_bounds(piece, lowest, lesser) for piece in pieces]
    if len(by_piece) == 1:
        return by_piece[0], weight

    positive, negative = by_piece
    use_positive = lesser(*positive.widths) >= -ROUNDING
    use_negative = lesser(*negative.widths) >= -ROUNDING
    if sign == "estimated":
        more_treated = high[2] + high[3] - (low[2] + low[3])
        rise = where(more_treated < TIE, 0.0, high[1] + high[3] - (low[1] + low[3]))
        is_open = abs(rise) <= TIE
        use_positive = (rise > TIE) | (is_open & use_positive)
        use_negative = (rise < -TIE) | (is_open & use_negative)
    bounds = span_of_pieces(positive, negative, use_positive, use_negative, where)
    return bounds, where(use_positive | use_negative, weight, 0.0)


def _sum_marked(probabilities: Probabilities, marks: Sequence[bool]) -> Lanes:
    first, *others = (each for each, mark in zip(probabilities, marks, strict=True) if mark)
    return sum(others, first)
