"""The recursive copula model of a binary treatment and a binary outcome, and how it is fitted.

`families` has the copulas, and `joint` turns one of them and two `margins` into the probabilities
P(Y, D). `design` lays a sample out for `likelihood`, which gives the log-likelihood and its
derivatives. `newton` climbs it with the algebra in `steps`, and `maximum` does so from several
starts. `refits` repeats the fit for each bootstrap draw, with gradients from `gradient_parts`, and
`model` turns parameters into tables of probabilities.

With very many cells, `large_average` averages their bounds without a table. It sums most of them by
the polynomials of `tiles`, and the rest in `streamed_sums`, which takes the Gaussian copula from
`tetrachoric` where that is faster.

Two extensions start from that fit: `local` fits the model to kernel-weighted neighbourhoods, and
`mixed_model` adds random effects to it.
"""
