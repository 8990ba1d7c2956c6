"""The estimator `smoothed`: kernel-weighted frequencies, with one product kernel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcsim.core.arrays import Floats, Ints, sum_by
from mcsim.core.options import option
from mcsim.core.sample import Sample
from mcsim.kernels.vectors.lanes import lane_zeros
from mcsim.problems.treatment.estimators.base import KernelFit, TreatmentEstimator
from mcsim.problems.treatment.estimators.layout import Layout, Tables, outcomes_of
from mcsim.problems.treatment.estimators.raw import frequencies
from mcsim.problems.treatment.smoothing import grid_smoothing, neighbours
from mcsim.problems.treatment.smoothing.bandwidths import check_bandwidths, choose_bandwidths
from mcsim.problems.treatment.smoothing.space import Space

_GRID_VALUES = 100_000  # smoothed at once, so that they stay in the processor's cache
_KERNEL_VALUES = 2_000_000  # in memory at once
_FAR = 1e-30  # a total weight so small that the kernel's two factors may have underflowed


class Smoothed(TreatmentEstimator):
    """Estimate P(Y, D | x, z) by Nadaraya-Watson regression of the four indicators,

        sum_i K(w_i, w) 1(Y_i = y, D_i = d) / sum_i K(w_i, w),    w = (x, z),

    where K is the product kernel of Li and Racine (2003) for discrete and continuous regressors.
    All four share their bandwidths, so they sum to one. Bootstrap draws keep the sample's
    bandwidths.
    """

    bandwidths: dict[str, float] | None = option(
        None, "A bandwidth for each regressor, in place of least-squares cross-validation."
    )

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if self.bandwidths is not None:
            check_bandwidths(sample, self.bandwidths)

    def model(self, sample: Sample, layout: Layout) -> "Smoother":
        return Smoother(Space(sample), layout, choose_bandwidths(sample, self.bandwidths))

    def fit(self, sample: Sample) -> KernelFit:
        return KernelFit(**vars(super().fit(sample)))


@dataclass(frozen=True)
class Smoother:
    """Smoothed counts `[draw, 2 d + y, centre]`, at the layout's centres, as probabilities."""

    space: Space
    layout: Layout
    bandwidths: Floats

    def estimate(self) -> Tables:
        return self.redraw(self.space.sample.counts[None])

    def redraw(self, counts: Floats) -> Tables:
        smoothed = np.empty((len(counts), 4, len(self.layout.centres)))
        if self.space.on_grid:
            self._smooth_on_grid(counts, smoothed)
        else:
            smoothed[:] = self._smooth_by_factors(counts)
            self._smooth_far_centres(counts, smoothed)
        return frequencies(smoothed.reshape(len(counts), 4, len(self.layout.instruments), -1))

    def _smooth_on_grid(self, counts: Floats, smoothed: Floats) -> None:
        """Put the counts on the full grid of levels, smooth them there, and read the centres."""
        space = self.space
        points = int(space.levels.prod())
        place_of_row = 4 * space.grid_place(space.values) + outcomes_of(space.sample)
        places_read = (4 * space.grid_place(self.layout.centres) + np.arange(4)[:, None]).ravel()
        ratios = space.ratios(self.bandwidths)
        draws_at_once = max(_GRID_VALUES // (4 * points), 1)
        for start in range(0, len(counts), draws_at_once):
            batch = slice(start, start + draws_at_once)
            draws = len(counts[batch])
            # The draws are innermost, and are padded so that each point fills whole blocks.
            grid = lane_zeros(points, 4 * draws).reshape(4 * points, -1)
            grid[:, :draws] = sum_by(place_of_row, 4 * points, counts[batch]).T
            grid_smoothing.smooth(grid.ravel(), space.levels, ratios)
            smoothed[batch] = grid[places_read, :draws].T.reshape(draws, 4, -1)

    def _smooth_by_factors(self, counts: Floats) -> Floats:
        """A weight is the covariates' factor times the instruments', so few need to be computed."""
        cells = self.layout.cells
        values = self.layout.instruments
        covariate_axes = slice(cells.shape[1])
        instrument_axes = slice(cells.shape[1], None)
        sums = np.zeros((4, len(counts) * len(values), len(cells)))
        rows_at_once = max(_KERNEL_VALUES // max(sums.shape[1:]), 16)
        for outcome, rows in enumerate(self._rows_by_outcome):
            for part in np.split(rows, range(rows_at_once, len(rows), rows_at_once)):
                by_value = self._weights(part, values, instrument_axes)
                by_cell = self._weights(part, cells, covariate_axes)
                weighted = np.take(counts, part, axis=1)[:, None] * by_value
                sums[outcome] += weighted.reshape(sums.shape[1], len(part)) @ by_cell.T
        return sums.reshape(4, len(counts), -1).transpose(1, 0, 2)

    def _smooth_far_centres(self, counts: Floats, smoothed: Floats) -> None:
        """Redo the centres that are far from every row, with weights that cannot underflow."""
        all_rows = np.concatenate(self._rows_by_outcome)
        ends = np.cumsum([len(rows) for rows in self._rows_by_outcome])
        centres_at_once = max(_KERNEL_VALUES // len(all_rows), 1)
        for start in range(0, len(self._far_centres), centres_at_once):
            far = self._far_centres[start : start + centres_at_once]
            weights = self._weights(all_rows, self.layout.centres[far], slice(None), rescale=True)
            for outcome, part in enumerate(np.hsplit(weights, ends[:-1])):
                smoothed[:, outcome, far] = counts[:, self._rows_by_outcome[outcome]] @ part.T

    def _weights(self, rows: Ints, centres: Floats, axes: slice, rescale: bool = False) -> Floats:
        """The kernel's weights `[centre, row]`, along these axes alone."""
        space = self.space
        rates = space.rates(self.bandwidths)
        cloud = neighbours.make_cloud(space.values[rows, axes], space.discrete[axes], rates[axes])
        return neighbours.weight_rows(cloud, centres, rescale)

    @cached_property
    def _rows_by_outcome(self) -> list[Ints]:
        """For each 2 d + y, the rows that have observations."""
        sample = self.space.sample
        outcomes = outcomes_of(sample)
        return [np.flatnonzero((sample.counts > 0) & (outcomes == each)) for each in range(4)]

    @cached_property
    def _far_centres(self) -> Ints:
        total_weight = self._smooth_by_factors(self.space.sample.counts[None])[0].sum(axis=0)
        return np.flatnonzero(total_weight < _FAR)
