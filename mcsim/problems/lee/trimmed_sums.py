"""The compiled loop over a trial's sorted outcomes, which every bootstrap draw repeats."""

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.kernels.jit import allocating_kernel


@allocating_kernel
def trimmed_sums(
    counts: Floats, order: Ints, outcomes: Floats, edges: Ints, kept: Floats
) -> Floats:
    """`[3, draw, group]`: the sums of all of a group's outcomes, of its lowest, and of its highest.

    `order` lists the observed rows by group and then by outcome, and `outcomes` are in that order.
    Group g runs from `edges[g]` to `edges[g + 1]`. Its lowest and its highest outcomes are those
    that make up the weight `kept[draw, g]`, with a part of the row at the cut-off.
    """
    sums = np.zeros((3, kept.shape[0], kept.shape[1]))
    weight_before = np.zeros(len(order) + 1)
    sum_before = np.zeros(len(order) + 1)
    for draw in range(kept.shape[0]):
        # The weight, and the weighted sum of outcomes, of all the rows before each one.
        for place in range(len(order)):
            weight = counts[draw, order[place]]
            weight_before[place + 1] = weight_before[place] + weight
            sum_before[place + 1] = sum_before[place] + weight * outcomes[place]

        for group in range(kept.shape[1]):
            start = edges[group]
            stop = edges[group + 1]
            if start == stop:
                continue
            low_cut = weight_before[start] + kept[draw, group]
            high_cut = weight_before[stop] - kept[draw, group]
            below_low = _sum_up_to(low_cut, weight_before, sum_before, outcomes, start, stop)
            below_high = _sum_up_to(high_cut, weight_before, sum_before, outcomes, start, stop)
            sums[0, draw, group] = sum_before[stop] - sum_before[start]
            sums[1, draw, group] = below_low - sum_before[start]
            sums[2, draw, group] = sum_before[stop] - below_high
    return sums


@allocating_kernel
def _sum_up_to(
    cut: float, weight_before: Floats, sum_before: Floats, outcomes: Floats, start: int, stop: int
) -> float:
    """The sum of outcomes up to the cumulative weight `cut`, with a part of the row there."""
    # Bisect for the group's last row that begins below the cut.
    place = start
    beyond = stop
    while beyond - place > 1:
        middle = (place + beyond) // 2
        if weight_before[middle] < cut:
            place = middle
        else:
            beyond = middle
    return sum_before[place] + (cut - weight_before[place]) * outcomes[place]
