"""Sum a smooth function of the two indices over very many cells, by evaluating it at a few points.

In one bootstrap draw, a cell's bounds depend on its covariates only through the two indices
a = x'alpha and b = x'gamma. Cut the plane of (a, b) into small squares, called *tiles*. Within one,
a smooth function f equals a polynomial to about twelve digits, so that

    sum over cells of w f(a, b)  =  sum over j and k of c_jk (sum over cells of w a^j b^k).

The coefficients c come from f at a few dozen *nodes*, and the weighted moments cost a cell far less
than f does. There are more nodes than coefficients, so the fit's residuals show how good it is. A
tile in which they are too large, as at a kink, is marked for the caller to sum cell by cell.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mcsim.core.arrays import Bools, Floats, Ints
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.vectors.lanes import (
    blocks,
    copy,
    lane_zeros,
    largest,
    load,
    padded,
    running,
    store,
    total,
)
from mcsim.kernels.vectors.tracing import loop
from mcsim.kernels.vectors.values import greater, lesser

LARGEST_RESIDUAL = 1e-11
"""Of a tile's polynomial at any node. The cells' errors mostly cancel, so a mean errs far less."""

_SIDE = 0.4  # of a tile, in units of the indices
_DEGREE = 9
_FEWEST_CELLS = 500  # in a tile: fewer cost less than its nodes do
_MOST_CELLS = 8000  # so many stay in the processor's cache
_LEAST_REACH = 1e-6  # for a tile in which an index does not vary

_POWERS = [(j, k) for j in range(_DEGREE + 1) for k in range(_DEGREE + 1 - j)]
"""The exponents of a and b in each moment."""


class Tiling(NamedTuple):
    """An order of the cells: tile by tile, and then the loose ones, which are in no tile.

    Tile t has the places from `edges[t]` to `edges[t + 1]`, and the loose cells those from the last
    edge on. To pad a tile to whole blocks, `cell_at[place]` repeats a cell of it. A cell's weight
    belongs at `place_of[cell]` alone.
    """

    cell_at: Ints
    place_of: Ints
    edges: Ints


class _Summaries(NamedTuple):
    """What is kept of each tile in each draw, as `[draw, tile, ...]`.

    Each index lies within its `reach` of its `centre`. The `moments` are those of the indices
    rescaled to run from -1 to 1, in the order of `_POWERS`.
    """

    centre: Floats
    reach: Floats
    moments: Floats


class _Fitting(NamedTuple):
    """The `nodes[index, node]` in the square from -1 to 1, and three matrices for the fit there.

    Values at the nodes, multiplied by the first two, give Chebyshev coefficients and residuals.
    The third turns moments into those of the Chebyshev polynomials.
    """

    nodes: Floats
    to_coefficients: Floats
    to_residuals: Floats
    to_chebyshev_moments: Floats


def tiling_of(indices: Floats) -> Tiling:
    """Group the cells by their `indices[a or b, cell]` in the sample's own fit."""
    column, row = np.floor(indices.clip(-100, 100) / _SIDE).astype(np.int64)
    square = (column - column.min()) * (np.ptp(row) + 1) + (row - row.min())
    sizes = np.bincount(square)
    order = np.argsort(square, kind="stable")
    ends = np.cumsum(sizes)

    tiles = []
    for each in np.flatnonzero(sizes >= _FEWEST_CELLS):
        cells = order[ends[each] - sizes[each] : ends[each]]
        tiles += np.array_split(cells, -(-len(cells) // _MOST_CELLS))
    loose = np.flatnonzero(sizes[square] < _FEWEST_CELLS)
    edges = np.cumsum([0, *(padded(len(cells)) for cells in tiles)])

    cell_at = np.empty(edges[-1] + len(loose), np.int64)
    place_of = np.empty(len(square), np.int64)
    for start, cells in zip(edges, [*tiles, loose], strict=True):
        place_of[cells] = start + np.arange(len(cells))
    for start, stop, cells in zip(edges, edges[1:], tiles, strict=False):
        cell_at[start:stop] = cells[0]
    cell_at[place_of] = np.arange(len(square))
    return Tiling(cell_at, place_of, edges)


def sums_over_tiles(
    function: Callable[[Floats], Floats],
    edges: Ints,
    columns: Floats,
    coefficients: Floats,
    weights: Floats,
) -> tuple[Floats, Bools]:
    """The weighted sums of a function over each tile's cells, and whether each can be trusted.

    Parameters
    ----------
    function
        It maps indices `[draw, a or b, point]` to values `[draw, output, point]`.
    edges
        Those of the `Tiling`, in whose order the next arrays are.
    columns : array `[column, place]`
        The regressors. The first is the constant, which is left out of the indices.
    coefficients : array `[draw, a or b, column]`
    weights : array `[draw, place]`

    Returns
    -------
    sums : array `[draw, 1 + output, tile]`
        The first is the tile's total weight.
    trusted : array `[draw, tile]`
    """
    draws = len(weights)
    tiles = len(edges) - 1
    found = _Summaries(*(np.empty((draws, tiles, size)) for size in (2, 2, len(_POWERS))))
    _summarise(edges, columns, coefficients, weights, lane_zeros(3, _MOST_CELLS), found)

    fitting = _fitting()
    nodes = found.centre[..., None] + found.reach[..., None] * fitting.nodes
    values = function(nodes.swapaxes(1, 2).reshape(draws, 2, -1))
    values = values.reshape(draws, values.shape[1], tiles, -1)

    # Chebyshev polynomials keep the digits that powers of the indices would lose.
    moments = found.moments @ fitting.to_chebyshev_moments
    sums = ((values @ fitting.to_coefficients) * moments[:, None]).sum(axis=-1)
    residuals = np.abs(values @ fitting.to_residuals).max(axis=(1, 3))
    tile_weights = found.moments[:, None, :, 0]
    return np.concatenate([tile_weights, sums], axis=1), residuals <= LARGEST_RESIDUAL


@cache
def _fitting() -> _Fitting:
    """Least squares at the Padua points of the next degree, and at all four corners.

    The Padua points are every other point of a grid of Chebyshev nodes. They determine a polynomial
    of their degree (Caliari, De Marchi and Vianello 2005), so the residuals show the next terms.
    """
    steps = np.array([_DEGREE + 1, _DEGREE + 2])[:, None]
    grid = np.indices(steps.ravel() + 1).reshape(2, -1)
    is_corner = (grid % steps == 0).all(axis=0)
    is_padua = grid.sum(axis=0) % 2 == 0
    nodes = np.cos(np.pi * grid[:, is_padua | is_corner] / steps)

    j, k = np.transpose(_POWERS)
    in_a, in_b = chebyshev.chebvander(nodes, _DEGREE)
    basis = in_a[:, j] * in_b[:, k]
    to_coefficients = np.linalg.pinv(basis).T
    to_residuals = np.eye(len(basis)) - to_coefficients @ basis.T

    # `in_powers[m, n]` is the coefficient of x^m in the Chebyshev polynomial of degree n.
    in_powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for degree, unit in enumerate(np.eye(_DEGREE + 1)):
        in_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    to_chebyshev_moments = in_powers[np.ix_(j, j)] * in_powers[np.ix_(k, k)]
    return _Fitting(nodes, to_coefficients, to_residuals, to_chebyshev_moments)


@traced_kernel
def _summarise(
    edges: Ints,
    columns: Floats,
    coefficients: Floats,
    weights: Floats,
    room: Floats,
    found: _Summaries,
) -> None:
    """Fill `found`. All draws use a tile's regressors while those are in the cache."""
    for tile in loop(edges.shape[0] - 1):
        span = slice(edges[tile], edges[tile + 1])
        size = edges[tile + 1] - edges[tile]
        a, b, terms = (room[row, :size] for row in range(3))
        for draw in loop(weights.shape[0]):
            centre, reach, moments = (each[draw, tile] for each in found)
            set_indices(columns[:, span], coefficients[draw], a, b)
            for which, index in enumerate((a, b)):
                centre[which], reach[which] = _rescale(index)
            copy(weights[draw, span], terms)
            _set_moments(a, b, terms, moments)


def set_indices(columns: Floats, coefficients: Floats, a: Floats, b: Floats) -> None:
    """A routine that fills in each cell's a and b. The first column, the constant, is left out."""
    for i in blocks(columns):
        sums = [running(columns), running(columns)]
        for column in loop(1, columns.shape[0]):
            regressor = load(columns, (column, i))
            for which, summed in enumerate(sums):
                summed.set(summed + coefficients[which, column] * regressor)
        store(a, i, sums[0])
        store(b, i, sums[1])


def _rescale(index: Floats) -> tuple[Any, Any]:
    """Map an index onto the interval from -1 to 1, in place. Return its centre and its reach."""
    lowest = running(index, np.inf)
    highest = running(index, -np.inf)
    for i in blocks(index):
        lowest.set(lesser(lowest, load(index, i)))
        highest.set(greater(highest, load(index, i)))
    least = -largest(-lowest)
    greatest = largest(highest)
    centre = 0.5 * (least + greatest)
    reach = greater(0.5 * (greatest - least), _LEAST_REACH)
    for i in blocks(index):
        store(index, i, (load(index, i) - centre) * (1.0 / reach))
    return centre, reach


def _set_moments(a: Floats, b: Floats, terms: Floats, moments: Floats) -> None:
    """Fill in the sums of w a^j b^k. `terms` starts as the weights w, and holds w a^j in turn."""
    for j in range(_DEGREE + 1):
        sums = [running(terms) for _ in range(_DEGREE + 1 - j)]
        for i in blocks(terms):
            term = load(terms, i)
            store(terms, i, term * load(a, i))
            factor = load(b, i)
            for summed in sums:
                summed.set(summed + term)
                term = term * factor
        for k, summed in enumerate(sums):
            moments[_POWERS.index((j, k))] = total(summed)
