"""Cross-validation over pairs of distinct points, for regressors that make no small grid.

Every point always serves as a neighbour. With many points, the search first leaves out only a few,
and then all of them, up to `MOST_LEFT_OUT`. Beyond that number its cost is linear in the points.

The search moves a *position* for each regressor. For a discrete one that is log(ratio + offset), as
in `grid_search`. For a continuous one, with a bandwidth of h standard deviations, it is
-log(1 / h^2 + offset) / 2. With an offset, a regressor that does not matter reaches its widest
bandwidth in a step or two.
"""

from typing import NamedTuple

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints, group_rows
from mcsim.core.sample import unit_weights
from mcsim.inference.long_work import in_parts
from mcsim.problems.treatment.smoothing import grid_search
from mcsim.problems.treatment.smoothing.leave_one_out import PSEUDO_COUNT, Neighbours
from mcsim.problems.treatment.smoothing.space import Space

STARTS = (0.05, 0.5)
"""The ratios at which searches start. The criterion can have more than one minimum."""

MOST_LEFT_OUT = 20_000

_MANY_POINTS = 3000
_FIRST_LEFT_OUT = 1500
_WIDEST = 7  # the log of the widest bandwidth in standard deviations, and minus the narrowest's
_OFFSET = 0.1
_SECONDS_FOR_A_PAIR = 1e-9
_LEAST_GAIN = 2e-7  # about the mean squared change in the fitted probabilities still to come


class Criterion(NamedTuple):
    """The mean squared error, its gradient, and the diagonal of its Gauss-Newton Hessian."""

    value: float
    gradient: Floats
    hessian_diagonal: Floats


class PairwiseSearch:
    """The search for one sample, whose rows have these `outcomes` 2 d + y."""

    def __init__(self, space: Space, outcomes: Ints) -> None:
        """Group the rows that have observations into distinct points."""
        sample = space.sample
        seen = sample.counts > 0
        self.space = space
        self.outcomes = outcomes[seen]
        self.counts = sample.counts[seen]
        self.unit_weights = unit_weights(sample)[seen]

        self.point_of_row, first_rows = group_rows(list(space.values[seen].T), len(self.counts))
        self.point_counts = np.zeros((len(first_rows), 4))
        np.add.at(self.point_counts, (self.point_of_row, self.outcomes), self.counts)
        observations = np.bincount(self.point_of_row, self.counts / self.unit_weights)
        self.has_one_observation = observations < 1.5

        self.has_many_points = len(first_rows) >= _MANY_POINTS
        self.offset = _OFFSET if self.has_many_points else 0.0
        # Single precision is twice as fast, and numbers the points exactly up to 2^24.
        in_single = self.has_many_points and len(first_rows) <= 2**24
        dtype = np.float32 if in_single else np.float64
        points = space.values[seen][first_rows]
        self.neighbours = Neighbours(points, space.discrete, self.point_counts, dtype)

        centred = space.values - np.average(space.values, axis=0, weights=sample.counts)
        spread = np.sqrt(np.average(centred**2, axis=0, weights=sample.counts))
        self.spread = np.where(spread > 0, spread, 1)

    def run(self) -> tuple[float, Floats]:
        """The least mean squared error, and its bandwidths."""
        if self.has_many_points:
            _, rough = self._minimise(self._start(float(np.mean(STARTS))), _FIRST_LEFT_OUT)
            value, position = self._minimise(rough, MOST_LEFT_OUT)
        else:
            minima = [self._minimise(self._start(ratio), _MANY_POINTS) for ratio in STARTS]
            value, position = min(minima, key=lambda minimum: minimum[0])
        return value, self._bandwidths(position)

    def criterion(self, bandwidths: Floats, most: int = MOST_LEFT_OUT) -> Criterion:
        """The criterion, with derivatives in the kernel's rates.

        Each observation at about `most` of the points is left out in turn.
        """
        chosen, inclusion = self._choose_points(most)
        is_alone = self.has_one_observation[chosen]
        smoothed, slopes = self._sums_around(chosen, bandwidths, is_alone)

        # The rows at the chosen points, and each one's place among those points.
        place_of_point = np.full(len(self.point_counts), -1)
        place_of_point[chosen] = np.arange(len(chosen))
        rows = np.flatnonzero(place_of_point[self.point_of_row] >= 0)
        place = place_of_point[self.point_of_row[rows]]
        observed = np.eye(4)[self.outcomes[rows]]
        shares = self.counts[rows] / inclusion[place]
        shares /= shares.sum()

        # An observation is predicted from the other points, and from the rest of its own point.
        at_own_point = self.point_counts[chosen][place] - self.unit_weights[rows, None] * observed
        others = smoothed[place] + np.where(is_alone[place, None], 0, at_own_point) + PSEUDO_COUNT
        total = others.sum(axis=1, keepdims=True)
        fitted = others / total
        fitted_slopes = slopes[place] - fitted[..., None] * slopes.sum(axis=1)[place, None]
        fitted_slopes /= total[..., None]

        errors = fitted - observed
        return Criterion(
            value=float(shares @ (errors**2).sum(axis=1)),
            gradient=2 * np.tensordot(shares[:, None] * errors, fitted_slopes),
            hessian_diagonal=2 * shares @ (fitted_slopes**2).sum(axis=1),
        )

    def _sums_around(
        self, chosen: Ints, bandwidths: Floats, rescale: Bools
    ) -> tuple[Floats, Floats]:
        """The neighbours' sums, which are most of the work, on every core that may be used."""
        neighbours = self.neighbours.at(self.space.rates(bandwidths))

        def of_part(part: slice) -> tuple[Floats, Floats]:
            return neighbours.sums(chosen[part], rescale[part])

        seconds_each = _SECONDS_FOR_A_PAIR * len(self.point_counts)
        parts = in_parts(of_part, len(chosen), seconds_each, "Trying bandwidths")
        smoothed, slopes = zip(*parts, strict=True)
        return np.concatenate(smoothed), np.concatenate(slopes)

    def _choose_points(self, most: int) -> tuple[Ints, Floats]:
        """A systematic sample of points in proportion to size, with inclusion probabilities."""
        sizes = self.point_counts.sum(axis=1)
        if len(sizes) <= most:
            return np.arange(len(sizes)), np.ones(len(sizes))
        inclusion = np.minimum(most * sizes / sizes.sum(), 1)
        # The start is irrational, so that no running sum falls on a whole number.
        taken_so_far = np.floor(np.cumsum(inclusion) + 0.5 / np.pi)
        chosen = np.flatnonzero(np.diff(taken_so_far, prepend=0))
        return chosen, inclusion[chosen]

    def _minimise(self, start: Floats, most: int) -> tuple[float, Floats]:
        """The least criterion that L-BFGS-B reaches from this position, and the position there."""
        from scipy.optimize import minimize  # slow to import, and simulations do without

        # L-BFGS-B's first step takes the gradient at face value, so the scales matter.
        at_start = self._criterion_at(start, most)
        units = np.ones(len(start))
        factor = 1000.0
        options = {"ftol": 1e-9, "gtol": 1e-5, "maxfun": 150}
        if self.has_many_points:
            hessian = np.maximum(2 * at_start.hessian_diagonal, np.abs(at_start.gradient)) + 1e-6
            units = 1 / np.sqrt(hessian)
            factor = 1.0
            # Rounding blurs the value more than the gradient, so that alone decides when to stop.
            options |= {"ftol": 0, "gtol": np.sqrt(_LEAST_GAIN * MOST_LEFT_OUT / most)}

        def objective(move: Floats) -> tuple[float, Floats]:
            found = self._criterion_at(start + units * move, most) if move.any() else at_start
            return factor * found.value, factor * units * found.gradient

        continuous_box = -0.5 * np.log(np.exp([[2 * _WIDEST], [-2 * _WIDEST]]) + self.offset)
        discrete_box = [[grid_search.LOWEST], [grid_search.HIGHEST]]
        box = np.where(self.space.discrete, discrete_box, continuous_box)
        result = minimize(
            objective,
            np.zeros(len(start)),
            jac=True,
            method="L-BFGS-B",
            bounds=((box - start) / units).T,
            options=options,
        )
        return result.fun / factor, start + units * result.x

    def _start(self, ratio: float) -> Floats:
        """The position with this ratio, which also serves as a continuous kernel's variance."""
        continuous = -0.5 * np.log(1 / ratio + self.offset)
        return np.where(self.space.discrete, np.log(ratio + grid_search.OFFSET), continuous)

    def _bandwidths(self, position: Floats) -> Floats:
        ratios = np.clip(np.exp(position) - grid_search.OFFSET, grid_search.LEAST_RATIO, 1)
        precision = np.maximum(np.exp(-2 * position) - self.offset, np.exp(-2 * _WIDEST))
        widths = self.spread / np.sqrt(precision)
        return np.where(self.space.discrete, self.space.from_ratios(ratios), widths)

    def _criterion_at(self, position: Floats, most: int) -> Criterion:
        """The criterion, with derivatives in the position."""
        value, gradient, hessian_diagonal = self.criterion(self._bandwidths(position), most)
        ratios = np.maximum(np.exp(position) - grid_search.OFFSET, grid_search.LEAST_RATIO)
        of_discrete = -np.exp(position) / ratios
        of_continuous = -np.exp(-2 * position) / self.spread**2
        rate_by_position = np.where(self.space.discrete, of_discrete, of_continuous)
        return Criterion(value, gradient * rate_by_position, hessian_diagonal * rate_by_position**2)
