"""Find where the instruments turn abruptly on two covariates at once, as eligibility rules do.

Splines and bumps smooth over such a corner. If the outcome has the same one, both models err there
together, and that biases the scores. The search reads no outcome and no treatment.

Throughout, a *gain* is the fall in squared error when each of some groups gets its own mean, and
`residuals` are `[response, point]`, already multiplied by the points' weights.
"""

from itertools import combinations_with_replacement

import numpy as np

from mcsim.core.arrays import Bools, Floats, row_spans

_MOST_CORNERS = 6
_ROWS_A_CORNER = 300
# A needless corner costs a little width and time, and a missed one coverage. So the first is taken
# untested, and the others if they gain this much for each unit of log(corners tried).
_GAIN_BY_CHANCE = 1.5
_MOST_SEARCHED = 12  # covariates
_BINS = 24  # of each covariate, in the rough search
_KNOTS = 0.6  # for each unit of the cube root of n
_MOST_KNOTS = 20
_MOST_COLUMNS = 3 + _MOST_KNOTS  # of one corner: its steps and its spline
_PRIOR_ROWS = 10.0  # in each quadrant, so that a few odd rows make no corner
_DIGITS = 6  # of a gain, so that rounding errors do not choose between equal corners


def corner_columns(covariates: Floats, weight: Floats, known: Floats, responses: Floats) -> Floats:
    """`[point, column]`: the features of some corners, chosen by forward selection.

    They explain what the features `known[point, column]` leave of `responses[response, point]`,
    which have unit variance. `covariates` is `[covariate, point]`.
    """
    axes = [_Axis(values, weight) for values in covariates]
    axes.sort(key=lambda axis: -axis.gain_alone(responses * weight))
    planes = [_Plane(*pair) for pair in combinations_with_replacement(axes[:_MOST_SEARCHED], 2)]
    least_gain = _GAIN_BY_CHANCE * np.log(len(planes) * _BINS**2) + len(responses)
    most_corners = min(int(weight.sum() / _ROWS_A_CORNER + 0.9), _MOST_CORNERS)

    # There is room for every corner from the start, since adding rows would copy all the others.
    first_corner = 1 + known.shape[1]
    room = np.empty((first_corner + most_corners * _MOST_COLUMNS, len(weight)))
    room[0] = 1
    room[1:first_corner] = known.T
    basis = room[:first_corner]
    gram = np.zeros((0, 0))
    weighted_responses = responses * weight
    for taken in range(most_corners):
        # Regress the responses on the features so far, with a small ridge.
        gram = _extended_gram(gram, basis, weight)
        slopes = np.linalg.solve(gram + np.eye(len(gram)), basis @ weighted_responses.T)
        residuals = (responses - slopes.T @ basis) * weight

        # Add the corner that explains most of what is left.
        gains = [plane.gains(residuals).max() for plane in planes]
        if taken and max(gains) < least_gain:
            break
        corner = planes[int(np.argmax(gains))].corner(residuals)
        np.stack(corner, out=room[len(basis) : len(basis) + len(corner)])
        basis = room[: len(basis) + len(corner)]
    return basis[first_corner:].T


def _extended_gram(gram: Floats, basis: Floats, weight: Floats) -> Floats:
    """The weighted cross-products of the rows of `basis`, given those of its first rows."""
    done = len(gram)
    new_rows = np.zeros((len(basis) - done, len(basis)))
    for span in row_spans(len(weight)):
        new_rows += (basis[done:, span] * weight[span]) @ basis[:, span].T
    old_rows = np.hstack([gram, new_rows[:, :done].T])
    return np.vstack([old_rows, new_rows])


class _Axis:
    """A covariate, with each point's rank in it and its `bin` for the rough search."""

    def __init__(self, values: Floats, weight: Floats) -> None:
        self.weight = weight
        self._order = np.argsort(values, kind="stable")
        self._distinct, self._rank = np.unique(values, return_inverse=True)
        self._last_of_rank = np.cumsum(np.bincount(self._rank)) - 1
        rank_weight = np.bincount(self._rank, weight)
        self._share_below = (np.cumsum(rank_weight) - rank_weight / 2) / weight.sum()
        bins = (_BINS - 1e-6) * self._share_below // 1
        self.bin = np.unique(bins, return_inverse=True)[1][self._rank]

    def spline(self) -> Floats:
        """`[knot, point]`: a linear spline's basis, with knots at even quantiles."""
        count = int(min(_KNOTS * self.weight.sum() ** (1 / 3) + 0.5, _MOST_KNOTS))
        places = np.searchsorted(self._share_below, np.linspace(0.005, 0.995, count) - 1e-9)
        knots = self._distinct[np.unique(places.clip(max=len(self._distinct) - 1))]
        spline = np.empty((len(knots), len(self._rank)))
        for row, peak in zip(spline, np.eye(len(knots)), strict=True):
            row[:] = np.interp(self._distinct, knots, peak)[self._rank]
        return spline

    def gain_alone(self, residuals: Floats) -> float:
        """The gain of its bins, beyond what noise would give."""
        totals = np.array([np.bincount(self.bin, each) for each in residuals])
        bin_weight = np.bincount(self.bin, self.weight)
        return round(float((totals**2 / (bin_weight + 1) - 1).sum()), _DIGITS)

    def best_step(self, other_step: Bools, residuals: Floats) -> Bools:
        """Which points lie above the best cut in this covariate, given a step in the other.

        Every value is tried, since rows on the wrong side of a cut are a bias.
        """
        ordered = np.vstack([self.weight, residuals])[:, self._order]
        gains = 0.0
        for side in (other_step[self._order], ~other_step[self._order]):
            below = np.cumsum(ordered * side, axis=1)[:, self._last_of_rank]
            above = below[:, -1:] - below
            for quadrant in (below, above):
                gains += (quadrant[1:] ** 2).sum(axis=0) / (quadrant[0] + _PRIOR_ROWS)
        return self._rank > np.argmax(np.round(gains, _DIGITS))


class _Plane:
    """Two covariates. Each pair of cuts between their bins makes four quadrants."""

    def __init__(self, first: _Axis, second: _Axis) -> None:
        self._first = first
        self._second = second
        self._square = first.bin * _BINS + second.bin
        self._inverse_weight = 1 / (self._quadrant_sums(first.weight) + _PRIOR_ROWS)

    def gains(self, residuals: Floats) -> Floats:
        """`[first cut, second cut]`: the gain of the four quadrants."""
        squares = np.sum([self._quadrant_sums(each) ** 2 for each in residuals], axis=0)
        return (squares * self._inverse_weight).sum(axis=0).round(_DIGITS)

    def corner(self, residuals: Floats) -> list[Floats]:
        """Its columns: two steps, their product, and one step times a spline in the other."""
        rough_step = self._second.bin > self.gains(residuals).argmax() % _BINS
        first_step = self._first.best_step(rough_step, residuals)
        second_step = self._second.best_step(first_step, residuals)
        steps = np.array([first_step, second_step, first_step ^ second_step]) - 0.5

        def gain(edge: Floats) -> float:
            sizes = np.einsum("kp,kp,p->k", edge, edge, self._first.weight) + _PRIOR_ROWS
            return round(float(((residuals @ edge.T) ** 2 / sizes).sum()), _DIGITS)

        edges = [self._second.spline(), self._first.spline()]
        edges[0] *= steps[0]
        edges[1] *= steps[1]
        return [*steps, *max(edges, key=gain)]

    def _quadrant_sums(self, values: Floats) -> Floats:
        """`[quadrant, first cut, second cut]`, from a table of cumulative sums."""
        table = np.bincount(self._square, values, _BINS**2).reshape(_BINS, _BINS)
        below_both = table.cumsum(axis=0).cumsum(axis=1)
        below_first = below_both[:, -1:] - below_both
        below_second = below_both[-1:] - below_both
        below_neither = below_both[-1, -1] - below_both - below_first - below_second
        return np.array([below_both, below_first, below_second, below_neither])
