"""Cross-products for a batch of resamples, and sandwich covariances.

A covariance matrix is held as a *root*: any matrix R with R'R equal to it. The root of a linear
combination of estimates is then that combination of R's columns, and a standard error is the
length of a column.
"""

import numpy as np

from mcsim.core.arrays import Floats, row_spans, sum_by
from mcsim.core.sample import Sample, unit_weights
from mcsim.inference.strata import PrimaryUnits

_PRODUCT_VALUES = 4_000_000  # in memory at once


def mean_products(columns: Floats, counts: Floats) -> Floats:
    """`[draw, i, j]`: the mean of column i times column j under each `counts[draw, row]`."""
    size = columns.shape[1]
    sums = np.zeros((len(counts), size, size))
    totals = np.zeros(len(counts))
    for span in row_spans(len(columns)):
        sums += _sums_of_products(columns[span], counts[:, span])
        totals += counts[:, span].sum(axis=1)
    return sums / totals[:, None, None]


def _sums_of_products(columns: Floats, counts: Floats) -> Floats:
    size = columns.shape[1]
    if len(counts) < size:
        return np.array([(columns.T * weights) @ columns for weights in counts])

    # With many draws it is quicker to form each row's products once, and weight them for all.
    first, second = np.triu_indices(size)
    of_pairs = np.zeros((len(counts), len(first)))
    step = max(_PRODUCT_VALUES // len(first), 1)
    for start in range(0, len(columns), step):
        span = slice(start, start + step)
        of_pairs += counts[:, span] @ _pair_products(columns[span]).T
    sums = np.empty((len(counts), size, size))
    sums[:, first, second] = sums[:, second, first] = of_pairs
    return sums


def _pair_products(columns: Floats) -> Floats:
    """`[pair, row]`: each column times itself and each later one, in the order of the columns."""
    by_column = np.ascontiguousarray(columns.T)
    size = len(by_column)
    products = np.empty((size * (size + 1) // 2, len(columns)))
    filled = 0
    for column in range(size):
        partners = by_column[column:]
        np.multiply(by_column[column], partners, out=products[filled : filled + len(partners)])
        filled += len(partners)
    return products


def robust_root(sample: Sample, influence: Floats, parameters: int | None) -> Floats:
    """A root of the sandwich covariance of `counts @ influence[row, estimate]`.

    It is clustered if the sample is. Given the number of `parameters` K, it has the small-sample
    factor n / (n - K) of HC1, or with G clusters (n - 1) / (n - K) G / (G - 1). With None it is
    HC0, or has only G / (G - 1). With strata or replicate weights it is the design's linearised
    covariance, which has no such factor.
    """
    if sample.replicates is not None:
        changes = (sample.replicates.factors - 1) * sample.counts
        return np.sqrt(sample.replicates.scale) * changes @ influence
    if sample.strata is not None:
        return PrimaryUnits(sample, sample.strata).root(influence)

    n = sample.n
    factor = 1.0
    if parameters is not None:
        factor = n / (n - parameters) if n > parameters else np.nan
    if sample.clusters is None:
        return influence * np.sqrt(factor * sample.counts * unit_weights(sample))[:, None]

    clusters = int(sample.clusters.max()) + 1
    if parameters is not None:
        factor *= (n - 1) / n
    factor *= clusters / (clusters - 1) if clusters > 1 else np.nan
    cluster_totals = sum_by(sample.clusters, clusters, influence.T * sample.counts)
    return cluster_totals.T * np.sqrt(factor)


def errors_and_correlation(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard errors of the lower and upper bounds and their correlation, from their roots."""
    lower_errors = np.linalg.norm(lower, axis=0)
    upper_errors = np.linalg.norm(upper, axis=0)
    with np.errstate(invalid="ignore"):
        correlation = (lower * upper).sum(axis=0) / (lower_errors * upper_errors)
    return lower_errors, upper_errors, np.nan_to_num(correlation)


def errors_name(sample: Sample) -> str:
    """What a table calls the standard errors of `robust_root`."""
    if sample.replicates is not None:
        return "replicate"
    if sample.strata is not None:
        return "linearised"
    return "HC1" if sample.clusters is None else "cluster"
