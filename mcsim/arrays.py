"""Array types, and the numbering of distinct rows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.int8]


def group_rows(columns: Sequence[NDArray], size: int) -> tuple[Ints, Ints]:
    """Number the distinct rows of `columns` in sorted order.

    Returns each row's group and each group's first row. With no columns there is one group.
    """
    if not len(columns):
        return np.zeros(size, np.int64), np.zeros(1, np.int64)
    order = np.lexsort(tuple(reversed(columns)))
    starts = np.zeros(size, bool)
    starts[:1] = True
    for column in columns:
        ordered = column[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    group = np.empty(size, np.int64)
    group[order] = np.cumsum(starts) - 1
    return group, order[starts]
