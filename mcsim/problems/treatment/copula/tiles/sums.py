"""Sum a smooth function of the two indices over the cells of each tile.

Where the function f equals a polynomial with the coefficients c,

    sum over cells of w f(a, b)  =  sum over j and k of c_jk (sum over cells of w a^j b^k).

So all that is needed of the cells is their weighted moments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.vectors.lanes import (
    Lanes,
    blocks,
    lane_zeros,
    load,
    running,
    store,
    total,
)
from mcsim.kernels.vectors.tracing import loop
from mcsim.problems.treatment.copula.tiles.grouping import extent_of
from mcsim.problems.treatment.copula.tiles.polynomials import powers, square_fit

FEWEST_CELLS = 300  # in a tile: fewer cost less than its nodes do
MOST_CELLS = 8000  # so many stay in the processor's cache

# The limit is on the residual at any node. The cells' errors mostly cancel in a mean.
_DEGREE = 7
_LARGEST_RESIDUAL = 3e-9
_POWERS = powers(_DEGREE)
_MOMENTS_AT_ONCE = 12


class _Summaries(NamedTuple):
    """What is kept of each tile in each draw, as `[draw, tile, ...]`.

    Each index lies within its `reach` of its `centre`. The `moments` are those of the indices
    rescaled to run from -1 to 1, in the order of `_POWERS`.
    """

    centre: Floats
    reach: Floats
    moments: Floats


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
    _summarise(edges, columns, coefficients, weights, lane_zeros(2, MOST_CELLS), found)

    fit = square_fit(_DEGREE)
    nodes = found.centre[..., None] + found.reach[..., None] * fit.nodes
    values = function(nodes.swapaxes(1, 2).reshape(draws, 2, -1))
    values = values.reshape(draws, values.shape[1], tiles, -1)

    # Chebyshev polynomials keep the digits that powers of the indices would lose.
    moments = found.moments @ fit.chebyshev_to_powers.T
    sums = ((values @ fit.to_chebyshev) * moments[:, None]).sum(axis=-1)
    residuals = np.abs(values @ fit.to_residuals).max(axis=(1, 3))
    tile_weights = found.moments[:, None, :, 0]
    return np.concatenate([tile_weights, sums], axis=1), residuals <= _LARGEST_RESIDUAL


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
        a, b = (room[row, :size] for row in range(2))
        for draw in loop(weights.shape[0]):
            centre, reach, moments = (each[draw, tile] for each in found)
            set_cell_indices(columns[:, span], coefficients[draw], a, b)
            for which, index in enumerate((a, b)):
                extent = extent_of(index)
                centre[which], reach[which] = extent
                for i in blocks(index):
                    store(index, i, extent.to_unit(load(index, i)))
            _set_moments(a, b, weights[draw, span], moments)


def set_cell_indices(columns: Floats, coefficients: Floats, a: Floats, b: Floats) -> None:
    """A routine that fills in each cell's a and b. The first column, the constant, is left out."""
    for i in blocks(columns):
        sums = [running(columns), running(columns)]
        for column in loop(1, columns.shape[0]):
            regressor = load(columns, (column, i))
            for which, summed in enumerate(sums):
                summed.set(summed + coefficients[which, column] * regressor)
        store(a, i, sums[0])
        store(b, i, sums[1])


def _set_moments(a: Floats, b: Floats, weights: Floats, moments: Floats) -> None:
    """Fill in the sums of w a^j b^k, as many in one loop as the processor has registers for."""
    for first in range(0, len(_POWERS), _MOMENTS_AT_ONCE):
        exponents = _POWERS[first : first + _MOMENTS_AT_ONCE]
        sums = [running(weights) for _ in exponents]
        for i in blocks(weights):
            # The compiler drops the powers that this loop does not use.
            of_a = _times_powers(load(weights, i), load(a, i))
            of_b = _times_powers(1.0, load(b, i))
            for summed, (j, k) in zip(sums, exponents, strict=True):
                summed.set(summed + of_a[j] * of_b[k])
        for offset, summed in enumerate(sums):
            moments[first + offset] = total(summed)


def _times_powers(factor: Any, x: Lanes) -> list[Lanes]:
    """The factor times 1, x, x^2 and so on, up to the degree."""
    terms = [factor]
    for _ in range(_DEGREE):
        terms.append(terms[-1] * x)
    return terms
