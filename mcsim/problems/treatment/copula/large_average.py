"""The average of a copula model's bounds over very many cells, in each bootstrap draw.

With continuous covariates every row is a cell. Where the cells' indices lie close together, their
bounds are summed by `tiles`, and elsewhere one by one in `streamed_sums`. The result is that of
`bounds.cells` to about 1e-10. It serves the families in which only the least and the greatest
z'beta matter.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np

from mcsim.core.arrays import MANY_ROWS, Bools, Floats
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.vectors.lanes import blocks, lane_copy, lane_zeros, store
from mcsim.kernels.vectors.tracing import loop
from mcsim.problems.treatment.bounds.cells import CellBounds, cell_bounds
from mcsim.problems.treatment.bounds.families import FAMILIES
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.model import CopulaModel
from mcsim.problems.treatment.copula.streamed_sums import StreamedSums, WeightedDraw
from mcsim.problems.treatment.copula.tiles.grouping import tiling_of
from mcsim.problems.treatment.copula.tiles.sums import FEWEST_CELLS, MOST_CELLS, sums_over_tiles

_DRAWS_IN_A_GROUP = 13


class LargeAverage:
    """Averages a model's bounds named `family`, under `sign`. Threads may use it at once."""

    def __init__(self, model: CopulaModel, family: str, sign: str) -> None:
        self._model = model
        self._family = family
        self._sign = sign
        fitted = model.coefficients(model.maximum.params[None])[0]
        fewest = FEWEST_CELLS
        if model.columns.shape[1] <= MANY_ROWS:
            fewest = MANY_ROWS + 1  # tiles would gain little, so every cell is loose
        self._tiling = tiling_of(fitted[:2] @ model.columns, fewest, MOST_CELLS)
        self._columns = lane_copy(model.columns[:, self._tiling.row_at])
        self._place_of_row = self._tiling.place_of[model.layout.cell_of].astype(np.int32)

    def of_draws(
        self, params: Floats, counts: Floats, left_out: Bools
    ) -> tuple[CellBounds, Floats]:
        """Each draw's average, and the total count in the cells that enter it.

        Parameters
        ----------
        params : array `[draw, parameter]`
        counts : array `[draw, row]`
        left_out : array `[draw, cell]`
            Marks on the cells that have no estimate.
        """
        coefficients = self._model.coefficients(params)
        extremes = self._model.instrument_indices(params)
        room = lane_zeros(min(_DRAWS_IN_A_GROUP, len(counts)), self._columns.shape[1])
        sums = np.empty((len(counts), 5))
        for first in range(0, len(counts), _DRAWS_IN_A_GROUP):
            group = slice(first, first + _DRAWS_IN_A_GROUP)
            weights = room[: len(counts[group])]
            _count_by_place(np.ascontiguousarray(counts[group]), self._place_of_row, weights)
            if left_out[group].any():
                draw, cell = np.nonzero(left_out[group])
                weights[draw, self._tiling.place_of[cell]] = 0
            sums[group] = self._sums(coefficients[group], extremes[group], weights)

        weight, *weighted = sums.T
        with np.errstate(invalid="ignore"):
            lower, upper, untreated_width, treated_width = weighted / weight
        return CellBounds(lower, upper, (untreated_width, treated_width)), weight

    def _sums(self, coefficients: Floats, extremes: Floats, weights: Floats) -> Floats:
        """`[draw, 5]`: the total weight, and then the weighted sums of the four `CellBounds`."""
        edges = self._tiling.edges
        sums = np.zeros((len(weights), 5))
        trusted = np.zeros((len(weights), 0), bool)
        if len(edges) > 1:
            bounds_at = partial(self._bounds_at, coefficients, extremes)
            by_tile, trusted = sums_over_tiles(
                bounds_at, edges, self._columns, coefficients, weights
            )
            sums += np.where(trusted[:, None], by_tile, 0).sum(axis=2)

        one_by_one = StreamedSums(
            self._model.specification, self._family, self._sign, self._columns
        )
        for draw, summed in enumerate(sums):
            weighted = WeightedDraw(coefficients[draw], extremes[draw], weights[draw])
            for start, stop in self._places_left(trusted[draw]):
                summed += one_by_one.over(start, stop, weighted)
        return sums

    def _bounds_at(self, coefficients: Floats, extremes: Floats, indices: Floats) -> Floats:
        """The four `CellBounds` as `[draw, 4, point]`, at `indices[draw, a or b, point]`."""
        a, b = indices.swapaxes(0, 1)
        constants = coefficients[:, :, :1]
        by_point = np.stack([a, b, b, np.zeros_like(a)], axis=1) + constants
        table = joint.tabulate(self._model.link, by_point, extremes)
        bounds = cell_bounds(table, FAMILIES[self._family], self._sign)
        return np.stack([bounds.lower, bounds.upper, *bounds.widths], axis=1)

    def _places_left(self, trusted: Bools) -> Iterator[tuple[int, int]]:
        """The start and stop of each run of cells that are loose, or in tiles not `trusted`."""
        edges = [*self._tiling.edges.tolist(), self._columns.shape[1]]
        passed = 0
        for is_trusted, tiles in groupby([*trusted.tolist(), False]):
            start = edges[passed]
            passed += len(list(tiles))
            if not is_trusted:
                yield start, edges[passed]


@traced_kernel
def _count_by_place(counts: Floats, place_of_row: np.ndarray, out: Floats) -> None:
    for draw in loop(counts.shape[0]):
        for i in blocks(out):
            store(out, (draw, i), 0.0)
        for row in loop(counts.shape[1]):
            out[draw, place_of_row[row]] += counts[draw, row]
