"""The Gumbel copula, with theta = exp(eta).

C = exp(-A), where A = (x^theta + y^theta)^(1/theta), x = -log u and y = -log v.
The larger of x and y is factored out, so that no power overflows.
"""

import math
from typing import Any

from mcsim.kernels.copulas.base import ETA, Copula, read, read_margins, write
from mcsim.kernels.lanes import greater, lesser, where
from mcsim.kernels.special import exp, log, log_given


def _kernel(block: Any) -> None:
    u, not_u, v, not_v = read_margins(block)
    theta = exp(read(block, ETA))
    x, y = -log_given(u, -not_u), -log_given(v, -not_v)
    log_ratio = log(lesser(x, y) / greater(x, y))
    power = exp(theta * log_ratio)
    log_factor = log_given(1.0 + power, power) / theta
    norm = greater(x, y) * exp(log_factor)
    value = exp(-norm)
    major = value * norm / (1.0 + power)
    minor = major * power
    by_u, by_v = where(x > y, major, minor) / (u * x), where(x > y, minor, major) / (v * y)
    write(block, value, by_u, by_v, value * norm * log_factor - minor * log_ratio)


GUMBEL = Copula(_kernel, math.exp, (0.0, math.log(20)))
