"""The Gaussian copula, with correlation rho = tanh(eta).

The bivariate normal is u v plus the integral of its density over the correlation, from 0 to rho.
Writing the correlation as 2t / (1 + t^2) leaves a smooth integrand with one exponential,

    exp(-q (q (a^2 + b^2) / 2 - 2 a b t) / (1 - t^2)^2) / (pi q),    q = 1 + t^2,

for t from 0 to tanh(eta / 2). Gauss-Legendre rules integrate it to about 3e-15.
"""

import math
from typing import Any

import numpy as np

from mcsim.kernels.copulas.base import ETA, SCORE_U, SCORE_V, Copula, read, read_margins, write
from mcsim.kernels.lanes import largest, spread
from mcsim.kernels.special import exp, exp_and_expm1, normal

# The largest correlation that each number of nodes serves.
_RULES = {3: 0.045, 4: 0.125, 5: 0.24, 6: 0.355, 8: 0.565, 12: 0.82, 20: 0.963, 36: 0.996, 64: 1}
_REACH = np.array([*np.arctanh(list(_RULES.values())[:-1]), np.inf])
_FIRST_NODE = np.cumsum([0, *_RULES])
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(size) for size in _RULES])
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / (2 * np.pi)


def _kernel(block: Any) -> None:
    u, _, v, _ = read_margins(block)
    a, b, eta = read(block, SCORE_U), read(block, SCORE_V), read(block, ETA)
    growth = exp_and_expm1(eta)[1]
    end = growth / (growth + 2.0)

    strongest, rule = largest(abs(eta)), 0
    while strongest > _REACH[rule]:
        rule += 1
    half_squares, cross = 0.5 * (a * a + b * b), 2.0 * a * b
    integral = spread(0.0)
    for node in range(_FIRST_NODE[rule], _FIRST_NODE[rule + 1]):
        t = end * _NODES[node]
        q, gap = 1.0 + t * t, 1.0 - t * t
        inverse = 1.0 / (q * gap * gap)
        height = exp(q * q * inverse * (cross * t - half_squares * q))
        integral += _WEIGHTS[node] * gap * gap * inverse * height

    inverse = 1.0 / (1.0 - end * end)
    cosh, sinh = (1.0 + end * end) * inverse, 2.0 * end * inverse
    by_u, _, conditional_density = normal(b * cosh - a * sinh)
    by_v = normal(a * cosh - b * sinh)[0]
    by_eta = conditional_density * exp(-0.5 * a * a) / (cosh * 2.5066282746310002)
    write(block, u * v + end * integral, by_u, by_v, by_eta)


GAUSSIAN = Copula(_kernel, math.tanh, (-math.atanh(0.999), math.atanh(0.999)), needs_scores=True)
