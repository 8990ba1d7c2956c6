"""The Clayton copula, with theta = exp(eta) - 1.

C = exp(-A), where A = log(exp(theta x) + exp(theta y) - 1) / theta, x = -log u and y = -log v.
Near theta = 0 the derivative in theta cancels, and a Taylor series of A takes over.
"""

import math
from typing import Any

from mcsim.kernels.copulas.base import ETA, Copula, read, read_margins, write
from mcsim.kernels.lanes import greater, lesser, where
from mcsim.kernels.special import exp, exp_and_expm1, log_given


def _kernel(block: Any) -> None:
    u, not_u, v, not_v = read_margins(block)
    slope, theta = exp_and_expm1(read(block, ETA))
    x, y = -log_given(u, -not_u), -log_given(v, -not_v)
    large, small = greater(x, y), lesser(x, y)
    ratio = exp(theta * (small - large))
    excess = -ratio * exp_and_expm1(-theta * small)[1]
    major = 1.0 / (1.0 + excess)
    minor = major * ratio

    tiny = theta < 1e-6
    over_theta = 1.0 / where(tiny, 1.0, theta)
    norm = where(tiny, x + y - theta * x * y * (1.0 - 0.5 * theta * (x + y)), large)
    norm = where(tiny, norm, norm + log_given(1.0 + excess, excess) * over_theta)
    fall = (norm - large * major - small * minor) * over_theta
    fall = where(tiny, x * y * (1.0 - theta * (x + y)), fall)
    value = exp(-norm)
    by_u, by_v = value * where(x > y, major, minor) / u, value * where(x > y, minor, major) / v
    write(block, value, by_u, by_v, value * fall * slope)


CLAYTON = Copula(_kernel, math.expm1, (0.0, math.log(31)))
