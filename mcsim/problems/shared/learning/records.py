"""A sample with a discrete outcome, as the learners see it.

A *point* is a distinct row of the covariates, and a *vector* one of the instruments. A *record* is
a distinct combination of a point, a vector and an outcome.
"""

from dataclasses import dataclass

import numpy as np

from mcsim.core.arrays import MANY_ROWS, Floats, Ints, group_rows
from mcsim.core.sample import Sample
from mcsim.problems.shared.learning.corners import corner_columns
from mcsim.problems.shared.learning.features import Features, features_of, with_bumps
from mcsim.problems.shared.learning.weighted import effective_size, group_sums, quantiles

MOST_VALUES = 12
"""Instruments with more distinct vectors than this are cut into groups."""

_CORNER_SD = 2.0  # the prior standard deviation of a corner's coefficient
_ROWS_IN_A_BIN = 200
_MOST_BINS = 8


@dataclass(frozen=True)
class Records:
    """A sample's records, sorted by point, then vector, then outcome.

    Attributes
    ----------
    of_row
        Each row's record, or -1 for a row that was left out because it counts for nothing.
    point, vector, outcome
        Of each record.
    weight
        Of each record, scaled to sum to Kish's effective sample size.
    cell
        Each point's cell, for which continuous covariates are cut into bins.
    covariates
        The features of each point.
    flexible_covariates
        More features of each point, for the propensity, on which coverage rests.
    instruments
        The features of each vector.
    """

    of_row: Ints
    point: Ints
    vector: Ints
    outcome: Ints
    weight: Floats
    cell: Ints
    covariates: Features
    flexible_covariates: Features
    instruments: Features

    @classmethod
    def of(cls, sample: Sample, outcome: Ints, outcomes: int, for_logit: bool = False) -> "Records":
        """The records of a sample in which each row has an `outcome` from 0 to `outcomes - 1`.

        The built-in logit spends its time reading features. So `for_logit` keeps the flexible ones
        of very many points in single precision.
        """
        roles = sample.roles
        discrete = all(name in sample.levels for name in roles.covariates)
        # With discrete covariates every row is kept, so that an empty cell keeps its number.
        rows = np.arange(len(sample.counts)) if discrete else np.flatnonzero(sample.counts > 0)
        weight = sample.counts[rows] * (effective_size(sample) / sample.counts.sum())

        # Number the points, the vectors and the records.
        point, point_rows = _distinct(sample, roles.covariates, rows)
        vector, vector_rows = _distinct(sample, roles.instruments, rows)
        row_keys = (point * len(vector_rows) + vector) * outcomes + outcome[rows]
        record_of_row = np.full(len(sample.counts), -1)
        keys, record_of_row[rows] = np.unique(row_keys, return_inverse=True)
        record_point, record_vector = np.divmod(keys // outcomes, len(vector_rows))

        # Make their features.
        point_weight = group_sums(point, weight)
        vector_weight = group_sums(vector, weight)
        instruments = features_of(sample, roles.instruments, vector_rows, vector_weight)
        covariates = features_of(sample, roles.covariates, point_rows, point_weight)
        flexible_covariates = covariates
        if not discrete:
            responses = _whitened(instruments, vector_weight)[:, vector]
            if len(responses):  # there are none if the instruments are constant
                sums = np.array([group_sums(point, weight * each) for each in responses])
                values = np.array([sample[name][point_rows] for name in roles.covariates])
                covariates = _with_corners(covariates, values, point_weight, sums / point_weight)
            dtype = np.float32 if for_logit and len(point_rows) > MANY_ROWS else float
            flexible_covariates = with_bumps(covariates, point_weight, dtype)

        return cls(
            of_row=record_of_row,
            point=record_point,
            vector=record_vector,
            outcome=keys % outcomes,
            weight=group_sums(record_of_row[rows], weight),
            cell=_cells(sample, point_rows, point_weight),
            covariates=covariates,
            flexible_covariates=flexible_covariates,
            instruments=instruments,
        )

    @property
    def needs_groups(self) -> bool:
        """Whether the instruments have too many vectors for each to be a value of its own."""
        return len(self.instruments.columns) > MOST_VALUES


def _distinct(sample: Sample, names: tuple[str, ...], rows: Ints) -> tuple[Ints, Ints]:
    """Number the variables' distinct values among `rows`, and give a row of the sample for each."""
    number, first = group_rows([sample[name][rows] for name in names], len(rows))
    return number, rows[first]


def _with_corners(covariates: Features, values: Floats, weight: Floats, means: Floats) -> Features:
    """Add the corners in `values[covariate, point]` at which the instruments' `means` turn."""
    corners = corner_columns(values, weight, covariates.columns, means)
    return covariates.extended(corners, _CORNER_SD)


def _whitened(instruments: Features, weight: Floats) -> Floats:
    """`[response, vector]`: the instruments, rotated to be uncorrelated and of unit variance."""
    share = weight / weight.sum()
    plain = instruments.columns[:, : min(instruments.plain, MOST_VALUES)]
    centred = plain - share @ plain
    variances, axes = np.linalg.eigh((centred.T * share) @ centred)
    kept = variances > 1e-9
    return (centred @ axes[:, kept] / np.sqrt(variances[kept])).T


def _cells(sample: Sample, point_rows: Ints, weight: Floats) -> Ints:
    """Each point's cell. A continuous covariate gets as many bins as leave a cell enough rows."""
    names = sample.roles.covariates
    columns = [sample[name][point_rows] for name in names if name in sample.levels]
    continuous = [sample[name][point_rows] for name in names if name not in sample.levels]
    discrete_cells = len(group_rows(columns, len(point_rows))[1])
    bins_left = weight.sum() / (_ROWS_IN_A_BIN * discrete_cells)
    for done, values in enumerate(continuous):
        even_share = bins_left ** (1 / (len(continuous) - done))
        bins = int(np.clip(even_share + 0.5, 1, _MOST_BINS))
        edges = quantiles(values, weight, np.arange(1, bins) / bins)
        columns.append(np.searchsorted(edges, values).astype(float))
        bins_left /= bins
    return group_rows(columns, len(point_rows))[0]
