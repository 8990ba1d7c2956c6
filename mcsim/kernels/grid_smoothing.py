"""Aitchison-Aitken smoothing of counts on a full grid, and its cross-validation.

Along one axis the kernel is 1 for the same level and a ratio r in [0, 1] for any other. The
product kernel is a Kronecker product, so the counts are smoothed one axis at a time. Arrays are
flat, with the axes of `shape` first and anything else (outcomes, draws) innermost.
"""

from typing import NamedTuple

from mcsim.arrays import Floats, Ints
from mcsim.kernels.jit import helper, kernel
from mcsim.kernels.leave_one_out import Rows, squared_errors


class Grid(NamedTuple):
    """`stages[0]` holds the counts `[point, outcome]`, and each later row smooths an axis more."""

    shape: Ints
    rows: Rows
    stages: Floats
    adjoint: Floats
    sums: Floats


@kernel
def smooth(values: Floats, shape: Ints, ratios: Floats, sums: Floats) -> None:
    """In place. `sums` is scratch space of the same size."""
    inner = len(values)
    for axis in range(len(shape)):
        inner //= shape[axis]
        _smooth_axis(values, values, shape[axis], inner, ratios[axis], sums)


@helper
def _smooth_axis(
    source: Floats, target: Floats, levels: int, inner: int, ratio: float, sums: Floats
) -> None:
    rest = 1.0 - ratio
    for start in range(0, len(source), levels * inner):
        block, out = source[start:], target[start:]
        if levels == 2 and inner < 64:
            for i in range(inner):
                first, second = block[i], block[inner + i]
                out[i], out[inner + i] = first + ratio * second, second + ratio * first
            continue
        for i in range(inner):
            sums[i] = 0.0
        for level in range(levels):
            part = block[level * inner :]
            for i in range(inner):
                sums[i] += part[i]
        for level in range(levels):
            part, out = block[level * inner :], target[start + level * inner :]
            for i in range(inner):
                out[i] = rest * part[i] + ratio * sums[i]


@kernel
def criterion(grid: Grid, ratios: Floats, gradient: Floats) -> float:
    """The summed leave-one-out squared error, with its gradient by a backward pass."""
    stages, adjoint, shape = grid.stages, grid.adjoint, grid.shape
    inner = len(adjoint)
    for axis in range(len(shape)):
        inner //= shape[axis]
        _smooth_axis(stages[axis], stages[axis + 1], shape[axis], inner, ratios[axis], grid.sums)

    value, smoothed = 0.0, stages[len(shape)]
    for point in range(len(adjoint) // 4):
        value += squared_errors(grid.rows, point, smoothed[4 * point :], 1.0, adjoint[4 * point :])

    for axis in range(len(shape) - 1, -1, -1):
        gradient[axis] = _cross_product(adjoint, stages[axis], shape[axis], inner)
        _smooth_axis(adjoint, adjoint, shape[axis], inner, ratios[axis], grid.sums)
        inner *= shape[axis]
    return value


@helper
def _cross_product(a: Floats, b: Floats, levels: int, inner: int) -> float:
    """The sum of a times b over all pairs of places that differ in this axis alone."""
    product = 0.0
    for start in range(0, len(a), levels * inner):
        a_block, b_block = a[start:], b[start:]
        if levels == 2:
            for i in range(inner):
                product += a_block[i] * b_block[inner + i] + a_block[inner + i] * b_block[i]
            continue
        for i in range(inner):
            a_sum = b_sum = same = 0.0
            for level in range(levels):
                a_value, b_value = a_block[level * inner + i], b_block[level * inner + i]
                a_sum, b_sum, same = a_sum + a_value, b_sum + b_value, same + a_value * b_value
            product += a_sum * b_sum - same
    return product
