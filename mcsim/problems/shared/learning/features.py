"""Variables as a learner's columns, each with the prior standard deviation of its coefficient.

A point is a distinct row of the variables, and its weight is in effective observations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mcsim.core.arrays import Floats, Ints, row_spans
from mcsim.core.sample import Sample
from mcsim.problems.shared.learning.weighted import GOLDEN_RATIO, group_sums, quantiles

# Prior standard deviations of a logit's coefficients.
_MAIN_SD = 0.5
_SPLINE_SD = 0.4
_PRODUCT_SD = 0.15
_BUMP_SD = 2.0

_MOST_BUMPS = 50
_BUMP_WIDTH = 0.7
_MOST_MULTIPLIED = 10  # variables, which make 45 products
_MOST_DUMMIES = 100  # of one variable. Its rarer levels are left to the cells' own frequencies


@dataclass(frozen=True)
class Features:
    """The columns that a learner sees.

    Attributes
    ----------
    columns
        `[point, feature]`.
    prior_sd
        The prior standard deviation of each feature's coefficient.
    plain
        How many of the first columns are the variables themselves. The rest let a linear model
        bend, and a scikit-learn model does not get them.
    numeric
        How many of the first plain columns are standardised numbers. The others are dummies.
    """

    columns: Floats
    prior_sd: Floats
    plain: int
    numeric: int = 0

    def extended(self, columns: Floats, prior_sd: float, dtype: type = float) -> "Features":
        """These features, followed by `columns[point, feature]`."""
        return replace(
            self,
            columns=np.hstack([self.columns, columns], dtype=dtype),
            prior_sd=np.append(self.prior_sd, [prior_sd] * columns.shape[1]),
        )


def features_of(sample: Sample, names: Sequence[str], rows: Ints, weight: Floats) -> Features:
    """Standardised numbers, dummies, linear splines, and the numbers' products in pairs.

    `rows` has one row of the sample for each point. A binary variable counts as a number.
    """
    share = weight / weight.sum()
    numbers: list[Floats] = []
    dummies: list[Floats] = []
    splines: list[Floats] = []
    for name in names:
        values = sample[name][rows]
        if len(sample.levels.get(name, ())) > 2:
            dummies += _dummies(values, weight)
            continue
        if name not in sample.levels:
            knots = _knots(values, weight)
            if len(knots) > 1:  # so that an outlier cannot set the scale
                values = np.clip(values, knots[0], knots[-1])
            splines += [np.interp(values, knots, peak) for peak in np.eye(len(knots))[1:-1]]
        if np.ptp(values[weight > 0]) > 0:
            centred = values - share @ values
            numbers.append(centred / np.sqrt(share @ centred**2))

    products = []
    if len(numbers) <= _MOST_MULTIPLIED:
        products = [first * second for first, second in combinations(numbers, 2)]
    columns = _side_by_side([*numbers, *dummies, *splines, *products], len(rows))
    plain = len(numbers) + len(dummies)
    prior_sd = np.repeat([_MAIN_SD, _SPLINE_SD, _PRODUCT_SD], [plain, len(splines), len(products)])
    return Features(columns, prior_sd, plain, len(numbers))


def with_bumps(features: Features, weight: Floats, dtype: type = float) -> Features:
    """Add Gaussian bumps about some of the points, which can follow any smooth interaction.

    All the columns are then kept as numbers of the type `dtype`.
    """
    if features.numeric < 2:
        return features
    numbers = features.columns[:, : features.numeric]
    count = int(min(weight.sum() ** 0.5, _MOST_BUMPS))
    shares = (np.arange(count) + 0.5) * GOLDEN_RATIO % 1
    centres = numbers[np.searchsorted(np.cumsum(weight), shares * weight.sum())]

    # The exponent is -|x - centre|² / 2, over the squared width. It is expanded to save memory.
    extended = features.extended(np.broadcast_to(0.0, (len(numbers), count)), _BUMP_SD, dtype)
    for span in row_spans(len(numbers)):
        exponent = numbers[span] @ centres.T
        exponent -= (numbers[span] ** 2).sum(axis=1, keepdims=True) / 2
        exponent -= (centres**2).sum(axis=1) / 2
        exponent /= _BUMP_WIDTH**2 * features.numeric
        extended.columns[span, features.columns.shape[1] :] = np.exp(exponent, out=exponent)
    return extended


def _side_by_side(columns: Sequence[Floats], points: int) -> Floats:
    """`[point, column]`. It goes by runs of points, so that no whole copy is made on the way."""
    together = np.empty((points, len(columns)))
    if columns:
        for span in row_spans(points):
            together[span] = np.transpose([column[span] for column in columns])
    return together


def _dummies(codes: Floats, weight: Floats) -> list[Floats]:
    """An indicator of each of the commonest levels."""
    sizes = group_sums(codes.astype(np.int64), weight).round(6)
    commonest = np.argsort(-sizes, kind="stable")[:_MOST_DUMMIES]
    return [1.0 * (codes == level) for level in commonest]


def _knots(values: Floats, weight: Floats) -> Floats:
    """A spline's two ends and its inner knots, at even quantiles. A larger sample gets more."""
    size = weight.sum()
    if size < 10_000:
        inner_knots = 3
    elif size < 100_000:
        inner_knots = 5
    else:
        inner_knots = 7
    return np.unique(quantiles(values, weight, np.linspace(0.002, 0.998, inner_knots + 2)))
