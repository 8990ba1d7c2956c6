"""Elementary functions and the two margins, on lanes and without branches."""

import math

from mcsim.kernels.jit import inline
from mcsim.kernels.lanes import (
    Lanes,
    binary_exponent,
    greater,
    lesser,
    nearest_whole,
    polynomial,
    power_of_two,
    sqrt,
    where,
)

NORMAL_LIMIT, LOGISTIC_LIMIT = 8.0, 35.0
"""Beyond these an index counts as at the limit: a margin stays 6e-16 away from 0 and 1."""

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)

_expm1_over_x = polynomial(*(1 / math.factorial(k) for k in range(1, 13)))
_atanh_over_x = polynomial(*(1 / (2 * k + 1) for k in range(10)))

# The Chebyshev interpolant of (x + 4) Phi(-x) exp(x^2 / 2), x in [0, 8], in t = (x - 4) / (x + 4).
_scaled_tail = polynomial(
    0.7552851304157515,
    -0.6078966419718921,
    0.3871374007422257,
    -0.18652185795967974,
    0.060396574890016624,
    -0.0075401889658436765,
    -0.0034796923369142664,
    0.0016308184612323564,
    0.0001333438068220172,
    -0.00023109552747045266,
    -1.9040875026128164e-06,
    3.515443001481573e-05,
    7.052672198366437e-07,
    -5.981079995943983e-06,
    -6.769260776707108e-07,
    1.121812999863802e-06,
    5.252192572561478e-07,
    7.779143321614114e-08,
)


@inline
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """For x up to 709. Below -600 the result stays put, clear of slow subnormal numbers."""
    x = greater(x, -600.0)
    exponent = nearest_whole(x * 1.4426950408889634)
    rest = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    scale = power_of_two(exponent)
    excess = rest * _expm1_over_x(rest)
    return scale * excess + scale, scale * excess + (scale - 1.0)


@inline
def exp(x: Lanes) -> Lanes:
    return exp_and_expm1(x)[0]


@inline
def log_given(y: Lanes, y_minus_one: Lanes) -> Lanes:
    """The logarithm of y > 0, which stays accurate near 1 as long as `y_minus_one` is."""
    exponent = binary_exponent(y * 1.4142135623730951)
    excess = where(abs(exponent) < 0.5, y_minus_one, y * power_of_two(-exponent) - 1.0)
    ratio = excess / (excess + 2.0)
    return exponent * 0.6931471805599453 + (ratio + ratio) * _atanh_over_x(ratio * ratio)


@inline
def log(y: Lanes) -> Lanes:
    return log_given(y, y - 1.0)


@inline
def normal(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Phi(x), Phi(-x) and the density."""
    size = lesser(abs(x), NORMAL_LIMIT)
    bell, inverse = exp(-0.5 * size * size), 1.0 / (size + 4.0)
    tail = bell * inverse * _scaled_tail((size - 4.0) * inverse)
    below = x < 0.0
    return where(below, tail, 1.0 - tail), where(below, 1.0 - tail, tail), bell * _NORMAL_PEAK


@inline
def logistic(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """F(x), F(-x) and the density."""
    odds = exp(-lesser(abs(x), LOGISTIC_LIMIT))
    body = 1.0 / (1.0 + odds)
    tail, below = odds * body, x < 0.0
    return where(below, tail, body), where(below, body, tail), tail * body


@inline
def normal_score(p: Lanes, not_p: Lanes) -> Lanes:
    """The x with Phi(x) = p, by Halley's method from the first terms of the tail's expansion."""
    tail = lesser(p, not_p)
    twice_log = -2.0 * log(tail)
    x = -sqrt(greater(twice_log - log(6.283185307179586 * twice_log - 4.7), 0.0))
    for _ in range(3):
        reached, _, density = normal(x)
        newton = (reached - tail) / density
        x = x - newton / (1.0 + 0.5 * x * newton)
    return where(p < not_p, x, -x)
