"""What the bounds need from a table `[draw, 2 d + y, instrument value, cell]`."""

import numpy as np

from mcsim.arrays import Floats
from mcsim.kernels.jit import kernel

_TIE = 1e-12
NOBODY = 1e-9
"""A treatment value with less probability than this counts as taken by no one."""


@kernel
def lowest_probabilities(table: Floats, events: Floats, out: Floats) -> None:
    """`out[event, draw, cell]`: each event's least probability over the instrument values.

    `events[event]` marks its outcomes in row 0 and those of its condition, if any, in row 1.
    Given a condition that never holds, the probability counts as 1.
    """
    draws, _, values, cells = table.shape
    for draw in range(draws):
        for event in range(len(events)):
            w0, w1, w2, w3 = events[event, 0]
            g0, g1, g2, g3 = events[event, 1]
            lowest = out[event, draw]
            for cell in range(cells):
                lowest[cell] = 1.0
            for z in range(values):
                p0, p1 = table[draw, 0, z], table[draw, 1, z]
                p2, p3 = table[draw, 2, z], table[draw, 3, z]
                for cell in range(cells):
                    p = w0 * p0[cell] + w1 * p1[cell] + w2 * p2[cell] + w3 * p3[cell]
                    if g0 + g1 + g2 + g3 > 0:
                        given = g0 * p0[cell] + g1 * p1[cell] + g2 * p2[cell] + g3 * p3[cell]
                        p = p / given if given > NOBODY else 1.0
                    lowest[cell] = p if p < lowest[cell] else lowest[cell]


@kernel
def estimated_signs(table: Floats, out: Floats) -> None:
    """`out[draw, cell]`: the sign of m(z_high) - m(z_low), or 0 where that decides nothing.

    Values of z that tie in P(D=1) are averaged, so that their order does not matter.
    """
    draws, _, values, cells = table.shape
    for draw in range(draws):
        for cell in range(cells):
            highest, lowest = -np.inf, np.inf
            for z in range(values):
                treated = table[draw, 2, z, cell] + table[draw, 3, z, cell]
                highest, lowest = max(highest, treated), min(lowest, treated)
            high = low = highs = lows = 0.0
            for z in range(values):
                treated = table[draw, 2, z, cell] + table[draw, 3, z, cell]
                mean = table[draw, 1, z, cell] + table[draw, 3, z, cell]
                is_high, is_low = treated > highest - _TIE, treated < lowest + _TIE
                high, highs = high + is_high * mean, highs + is_high
                low, lows = low + is_low * mean, lows + is_low
            gap = high * lows - low * highs
            out[draw, cell] = (gap > _TIE) * 1.0 - (gap < -_TIE)
