"""Sort rows into tiles by their two indices, and find a tile's extent in one draw."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.vectors.lanes import Lanes, blocks, largest, load, padded, running
from mcsim.kernels.vectors.values import greater, lesser

_SIDE = 0.4  # of a tile, in units of the indices
_FURTHEST = 40  # an index beyond this is sorted as if it were there
_LEAST_REACH = 1e-3  # for a tile in which an index hardly varies


class Tiling(NamedTuple):
    """An order of the rows: tile by tile, and then the loose ones.

    Tile t has the places from `edges[t]` to `edges[t + 1]`, and the loose rows those from the last
    edge on. To pad a tile to whole blocks, `row_at[place]` repeats a row of it. A row's weight
    belongs at `place_of[row]` alone.
    """

    row_at: Ints
    place_of: Ints
    edges: Ints


def tiling_of(indices: Floats, fewest: int, most: int, kind: Ints | int = 0) -> Tiling:
    """Group rows by their `indices[a or b, row]`, in tiles of `fewest` to `most` rows.

    Rows of a different `kind`, which is a small number, never share a tile.
    """
    steps = ((indices.clip(-_FURTHEST, _FURTHEST) + _FURTHEST) / _SIDE).astype(np.int64)
    across = int(steps.max()) + 1
    square = (kind * across + steps[0]) * across + steps[1]
    sizes = np.bincount(square)
    ends = np.cumsum(sizes)
    order = np.argsort(square, kind="stable")

    tiles = []
    for each in np.flatnonzero(sizes >= fewest):
        rows = order[ends[each] - sizes[each] : ends[each]]
        tiles += np.array_split(rows, math.ceil(len(rows) / most))
    loose = np.flatnonzero(sizes[square] < fewest)
    edges = np.cumsum([0, *(padded(len(rows)) for rows in tiles)])

    place_of = np.empty(len(square), np.int64)
    for start, rows in zip(edges, [*tiles, loose], strict=True):
        place_of[rows] = start + np.arange(len(rows))
    row_at = np.empty(edges[-1] + len(loose), np.int64)
    for start, stop, rows in zip(edges, edges[1:], tiles, strict=False):
        row_at[start:stop] = rows[0]
    row_at[place_of] = np.arange(len(square))
    return Tiling(row_at, place_of, edges)


class Extent(NamedTuple):
    """In one draw, a tile's index lies within the `reach` of the `centre`."""

    centre: Any
    reach: Any

    def to_unit(self, index: Lanes) -> Lanes:
        """The index on the scale from -1 to 1."""
        return (index - self.centre) * (1.0 / self.reach)


def extent_of(index: Floats) -> Extent:
    """A routine that finds the extent of an index over a tile's rows."""
    lowest = running(index, math.inf)
    highest = running(index, -math.inf)
    for i in blocks(index):
        lowest.set(lesser(lowest, load(index, i)))
        highest.set(greater(highest, load(index, i)))
    least = -largest(-lowest)
    greatest = largest(highest)
    return Extent(0.5 * (least + greatest), greater(0.5 * (greatest - least), _LEAST_REACH))
