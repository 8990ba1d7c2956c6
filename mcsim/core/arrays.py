"""Array types, and rows grouped and summed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.int8]

MANY_ROWS = 30_000
"""With more distinct rows than this, a batch of draws far exceeds the processor's cache."""

_ROWS_IN_A_SPAN = 4000
_ROWS_TRIED_FIRST = 1000


def row_spans(rows: int) -> list[slice]:
    """Runs of rows over which to take a sum in turn, so that its terms stay in the cache.

    Up to `MANY_ROWS`, all the rows are one run.
    """
    if rows <= MANY_ROWS:
        return [slice(0, rows)]
    return [slice(start, start + _ROWS_IN_A_SPAN) for start in range(0, rows, _ROWS_IN_A_SPAN)]


def group_rows(columns: Sequence[NDArray], size: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of `columns` in sorted order.

    Returns each row's group and each group's first row. With no columns there is one group.
    """
    if not len(columns):
        return np.zeros(size, np.int64), np.zeros(1, np.int64)
    # Sort the rows, and start a new group wherever any column differs from the row before.
    order = _sorted_order(columns)
    starts = np.zeros(size, bool)
    starts[:1] = True
    for column in columns:
        ordered = column[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(size, np.int64)
    group[order] = np.cumsum(starts) - 1
    return group, order[starts]


def _sorted_order(columns: Sequence[NDArray]) -> Ints:
    """The order of the rows by their first column, then their second, and so on. It is stable."""
    # A column without ties, as continuous data often are, leaves nothing to the columns after it.
    if len(columns[0]) > MANY_ROWS:
        for position, column in enumerate(columns):
            if _rises(np.sort(column[:_ROWS_TRIED_FIRST])) and _rises(np.sort(column)):
                order = np.argsort(column)
                for earlier in reversed(columns[:position]):
                    order = order[np.argsort(earlier[order], kind="stable")]
                return order
    return np.lexsort(tuple(reversed(columns)))


def _rises(values: NDArray) -> bool:
    return bool((values[1:] > values[:-1]).all())


def sum_by(group: Ints, groups: int, counts: Floats) -> Floats:
    """`[draw, group]` sums of `counts[draw, row]`, leaving out rows of group -1."""
    # If each group is a single row there is nothing to add, and the rows are only put in order.
    if np.array_equal(group, np.arange(groups)):
        return counts.copy()
    rows = np.flatnonzero(group >= 0)
    if len(rows) == groups and np.array_equal(np.sort(group[rows]), np.arange(groups)):
        return np.take(counts, rows[np.argsort(group[rows])], axis=1)
    from scipy import sparse  # slow to import, and simulations seldom get here

    membership = sparse.csr_array((np.ones(len(rows)), (group[rows], rows)), (groups, len(group)))
    return np.ascontiguousarray((membership @ counts.T).T)
