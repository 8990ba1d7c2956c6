"""Compiled sums within groups of rows, which every bootstrap draw repeats."""

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.jit import allocating_kernel


@allocating_kernel
def group_totals(counts: Floats, group: Ints, groups: int) -> Floats:
    """`[draw, group]`: the sums of `counts[draw, row]`."""
    totals = np.zeros((counts.shape[0], groups))
    for draw in range(counts.shape[0]):
        for row in range(counts.shape[1]):
            totals[draw, group[row]] += counts[draw, row]
    return totals


@allocating_kernel
def sizes_and_sums(
    counts: Floats, values: Floats, group: Ints, groups: int
) -> tuple[Floats, Floats]:
    """Two arrays `[draw, group]`: the sums of `counts[draw, row]`, and of those times `values`."""
    sizes = np.zeros((counts.shape[0], groups))
    sums = np.zeros((counts.shape[0], groups))
    for draw in range(counts.shape[0]):
        for row in range(counts.shape[1]):
            count = counts[draw, row]
            sizes[draw, group[row]] += count
            sums[draw, group[row]] += count * values[row]
    return sizes, sums
