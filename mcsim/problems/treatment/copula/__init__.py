"""The recursive copula model of a binary treatment and a binary outcome, and how it is fitted.

`families` has the copulas, and `joint` turns one of them and two `margins` into the probabilities
P(Y, D). `design` lays a sample out for `likelihood`, which gives the log-likelihood and its
derivatives. `newton` climbs it with the algebra in `steps`, and `maximum` does so from several
starts. `model` turns parameters into tables of probabilities.

`refits` repeats the fit for each bootstrap draw. Its gradients come from `passes` over the points,
of which it evaluates only the `drawn_points`, or with very many rows the polynomials of `tiles`.
With very many cells, `large_average` averages their bounds without a table. It sums most of them by
`tiles` too, and the rest in `streamed_sums`, which takes the Gaussian copula from `tetrachoric`
where that is faster.

Two extensions start from that fit: `local` fits the model to kernel-weighted neighbourhoods, and
`mixed_model` adds random effects to it.
"""
