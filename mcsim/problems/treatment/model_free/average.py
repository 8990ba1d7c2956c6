"""The interval for `average`: the mean scores of its bounds, widened by their standard errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import stdtrit

from mcsim.core.arrays import Floats
from mcsim.core.sample import Sample, unit_weights
from mcsim.inference.strata import degrees_of_freedom
from mcsim.kernels.portable import seed_from
from mcsim.problems.shared.learning.folds import Fold, in_stages, mean_and_error, split, thinned
from mcsim.problems.shared.learning.learners import Classifier, Learner, Logit
from mcsim.problems.shared.learning.records import Records
from mcsim.problems.shared.learning.weighted import effective_size
from mcsim.problems.shared.moments import robust_root
from mcsim.problems.treatment.bounds import limits
from mcsim.problems.treatment.bounds.cells import Sign, usable_pieces
from mcsim.problems.treatment.bounds.families import Family
from mcsim.problems.treatment.estimators.layout import outcomes_of
from mcsim.problems.treatment.model_free.scoring import FoldScorer

_SIGN_RISK = 0.1  # the size of each test of a sign, as a share of the region's own risk
_MANY_RECORDS = 100_000  # with more, the folds are read in one order only
_UNSEEN = 2.0  # observations' worth of standard error: an event never seen may still occur


@dataclass(frozen=True)
class AverageRegion:
    """The region of `average`, with what a reader is told of it.

    Attributes
    ----------
    lower, upper
        Its ends.
    used
        The number of observations behind it.
    signs
        The signs of the effect that it spans, if the data chose them.
    signs_differ
        Whether the data show a rise in some cells and a fall in others.
    groups
        The number of groups into which the instruments were cut, or zero if they were not.
    """

    lower: float
    upper: float
    used: int
    signs: tuple[int, ...] = ()
    signs_differ: bool = False
    groups: int = 0


def average_region(
    sample: Sample,
    family: Family,
    sign: Sign,
    level: float,
    rng: np.random.Generator,
    classifier: Any = None,
) -> AverageRegion:
    """A region that holds the identified set of `average` with probability `level`.

    `classifier` is a scikit-learn classifier to use in place of the built-in logit.
    """
    sample = thinned(sample, rng)
    folds = split(sample, rng)
    size = effective_size(sample) / _design_effect(sample)
    new_learner: Callable[[], Learner] = Logit
    if classifier is not None:
        new_learner = partial(Classifier, classifier, int(seed_from(rng)) % 2**31)
    risk = 1 - level
    freedom = max(degrees_of_freedom(sample), 1)
    critical, sign_critical = stdtrit(freedom, [1 - risk / 2, 1 - _SIGN_RISK * risk])

    # Estimate the bounds of each piece of the family: one piece for each sign of the effect.
    records = Records.of(sample, outcomes_of(sample), outcomes=4, for_logit=classifier is None)
    pieces = usable_pieces(family, sign)
    scorer = FoldScorer(sample, records, pieces, sign, size, critical, new_learner)
    mean, error = _mean_scores(scorer, folds)
    margin = critical * np.hypot(error, _UNSEEN / size)
    ends = [
        (mean[lower] - margin[lower], mean[lower + 1] + margin[lower + 1])
        for lower in range(0, len(mean) - 1, 2)
    ]
    groups = scorer.values.count if records.needs_groups else 0

    if scorer.knows_each_sign:
        least = -float(np.any(np.less(sign, 0)))
        most = float(np.any(np.greater_equal(sign, 0)))
        lower, upper = ends[0]
        return AverageRegion(max(lower, least), min(upper, most), sample.n, groups=groups)

    # Join the pieces whose sign the data do not reject.
    kept: Sequence[bool] = [True] * len(pieces)
    signs: tuple[int, ...] = ()
    signs_differ = False
    if scorer.tests_signs:
        kept, signs_differ = _test_signs(mean[-3:], sign_critical * error[-3:])
        signs = tuple(piece.sign for piece in compress(pieces, kept))
    lower, upper = limits.hull(pieces, ends[: len(pieces)], list(np.array(kept)))
    return AverageRegion(float(lower), float(upper), sample.n, signs, signs_differ, groups)


def _mean_scores(scorer: FoldScorer, folds: list[Fold]) -> Floats:
    """`[2, score]`: the scores' means, and their standard errors.

    Read backward, the folds give a second valid answer, with other errors in learning. The mean of
    two estimates errs by no more than their mean standard error, and leans less on the seed.
    """
    orders = [folds]
    if len(scorer.records.weight) <= _MANY_RECORDS:
        orders.append(folds[::-1])
    answers = []
    for order in orders:
        stages = in_stages(order)
        answers.append(mean_and_error(scorer.sample, stages[1:], scorer.scores(stages)))
    return np.mean(answers, axis=0)


def _test_signs(rise: Floats, margin: Floats) -> tuple[list[bool], bool]:
    """Whether a positive and a negative effect are kept, and whether the cells differ in sign.

    `rise` is the mean of `Scores.rises`: over all points, over those where a rise was learned, and
    over those where a fall was.
    """
    rises = rise > margin
    falls = rise < -margin
    return [not falls[0], not rises[0]], bool(rises[1] and falls[2])


def _design_effect(sample: Sample) -> float:
    """How far clusters inflate the variance of the instruments' contrasts. It tunes learning."""
    if sample.clusters is None and sample.replicates is None:
        return 1.0
    roles = sample.roles
    share = sample.counts / sample.counts.sum()
    values = sample.matrix([roles.outcome, str(roles.treatment), *roles.instruments])
    centred = values - share @ values
    # The influence functions of the covariances of Y and of D with each instrument.
    products = (centred[:, :2, None] * centred[:, None, 2:]).reshape(len(centred), -1)
    products -= share @ products
    if_independent = (sample.counts * unit_weights(sample)) @ products**2
    under_design = (robust_root(sample, products, None) ** 2).sum(axis=0)
    return max(float(np.mean(under_design / np.maximum(if_independent, 1e-300))), 1.0)
