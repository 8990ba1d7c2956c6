"""Polynomials in place of the copula, for the bootstrap of a file with very many rows.

In one draw, what is needed of a row depends on its regressors only through two indices: a of the
treatment and b of the outcome. Cut the plane of (a, b) into small squares, called *tiles*. Within
one, a smooth function equals a polynomial to many digits. So the function is evaluated at a few
dozen *nodes* of each tile, and the thousands of rows in it cost only a polynomial each.

There are more nodes than coefficients, so the residuals at the nodes show how good the polynomial
is. Where they are too large, as at a kink, the tile's rows are evaluated one by one. So are the
*loose* rows, which lie too far from others to fill a tile.

`grouping` sorts the rows into tiles, and `polynomials` has the nodes and the fit at them. `scores`
serves the likelihood's gradient, and `sums` the average of the bounds.
"""
