"""Fit a polynomial in (a, b) to a function's values, on the square from -1 to 1."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mcsim.core.arrays import Floats


class SquareFit(NamedTuple):
    """The nodes at which to evaluate the function, and matrices that multiply from the right.

    Attributes
    ----------
    nodes : array `[a or b, node]`
    to_chebyshev, to_residuals
        They turn the values into coefficients on products of Chebyshev polynomials, and into the
        residuals at the nodes.
    chebyshev_to_powers
        It turns those coefficients into ones on the `powers`.
    """

    nodes: Floats
    to_chebyshev: Floats
    to_residuals: Floats
    chebyshev_to_powers: Floats


def powers(degree: int) -> list[tuple[int, int]]:
    """The exponents of a and of b in each term of a polynomial of this total degree."""
    return [(j, k) for j in range(degree + 1) for k in range(degree + 1 - j)]


@cache
def square_fit(degree: int) -> SquareFit:
    """Least squares at the Padua points of the next degree, and at all four corners.

    The Padua points are every other point of a grid of Chebyshev nodes. They determine a polynomial
    of their degree (Caliari, De Marchi and Vianello 2005), so the residuals show the next terms.
    """
    steps = np.array([degree + 1, degree + 2])[:, None]
    grid = np.indices(steps.ravel() + 1).reshape(2, -1)
    is_corner = (grid % steps == 0).all(axis=0)
    is_padua = grid.sum(axis=0) % 2 == 0
    nodes = np.cos(np.pi * grid[:, is_padua | is_corner] / steps)

    j, k = np.transpose(powers(degree))
    in_a, in_b = chebyshev.chebvander(nodes, degree)
    basis = in_a[:, j] * in_b[:, k]
    to_chebyshev = np.linalg.pinv(basis).T
    to_residuals = np.eye(len(basis)) - to_chebyshev @ basis.T

    # `in_powers[n, m]` is the coefficient of x^m in the Chebyshev polynomial of degree n.
    in_powers = np.zeros((degree + 1, degree + 1))
    for n, unit in enumerate(np.eye(degree + 1)):
        in_powers[n, : n + 1] = chebyshev.cheb2poly(unit)
    chebyshev_to_powers = in_powers[np.ix_(j, j)] * in_powers[np.ix_(k, k)]
    return SquareFit(nodes, to_chebyshev, to_residuals, chebyshev_to_powers)
