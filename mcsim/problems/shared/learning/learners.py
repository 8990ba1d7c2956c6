"""Learn the odds of a binary response, by a built-in logit or a scikit-learn classifier.

The odds depend on a *point*, which is a distinct row of the covariates, and on an *arm*, which is
whatever else is conditioned on, such as the instrument's value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from mcsim.core.arrays import Floats, Ints
from mcsim.core.errors import InputError
from mcsim.problems.shared.learning.features import Features
from mcsim.problems.shared.learning.weighted import GOLDEN_RATIO, group_sums

Odds = Callable[[Ints, Ints], Floats]
"""The odds at arrays of points and of arms, which broadcast."""

NO_ARMS = Features(np.zeros((1, 0)), np.zeros(0), plain=0)
"""For a response that depends on the covariates alone. Its one arm is numbered 0."""

# Distinct rows behind a logit's Hessian, and behind a scikit-learn model. More add only time.
_HESSIAN_ROWS = 4_000
_SCIKIT_ROWS = 100_000

_INTERCEPT_SD = 3.0  # of its prior
_LONGEST_STEP = 3.0  # in any row's log odds
_MOST_STEPS = 50
_RIDGE = 1e-10  # for each observation, so that no count is large enough to drown the priors
_SUREST = 0.99  # of a classifier's probabilities, since they are divided by


@dataclass(frozen=True)
class Trials:
    """Binomial data: at each `point` and `arm`, a `weight` of observations with `successes`."""

    point: Ints
    arm: Ints
    weight: Floats
    successes: Floats

    @classmethod
    def of(cls, point: Ints, arm: Ints, weight: Floats, response: np.ndarray) -> "Trials":
        """From records sorted by point. Neighbours with one point and one arm are joined."""
        kept = np.flatnonzero(weight > 0)
        point = point[kept]
        arm = arm[kept]
        weight = weight[kept]
        starts_run = (np.diff(point, prepend=-1) != 0) | (np.diff(arm, prepend=-1) != 0)
        run = np.cumsum(starts_run) - 1
        successes = group_sums(run, weight * response[kept])
        return cls(point[starts_run], arm[starts_run], group_sums(run, weight), successes)

    def thinned(self, most: int) -> "Trials":
        """About `most` of the trials, evenly spread, and weighted to count for as much as all."""
        size = len(self.weight)
        if size <= most:
            return self
        kept = np.sort(np.arange(most) * GOLDEN_RATIO % 1 * size).astype(np.int64)
        scale = size / most
        weight = scale * self.weight[kept]
        return Trials(self.point[kept], self.arm[kept], weight, scale * self.successes[kept])


class Learner(Protocol):
    """One response's model, which is fitted again as the training folds grow."""

    def learn(self, trials: Trials, covariates: Features, arms: Features) -> Odds: ...


class Logit:
    """A logit that is additive in the features of the point and of the arm, with normal priors.

    Each fit starts from the coefficients of the one before.
    """

    def __init__(self) -> None:
        self._coefficients = np.zeros(0)

    def learn(self, trials: Trials, covariates: Features, arms: Features) -> Odds:
        point_index, arm_index = self.indices(trials, covariates, arms)
        point_odds = np.exp(point_index)
        arm_odds = np.exp(arm_index)
        return lambda point, arm: point_odds[point] * arm_odds[arm]

    def indices(self, trials: Trials, covariates: Features, arms: Features) -> list[Floats]:
        """Each point's and each arm's part of the log odds, at the posterior mode."""
        point_columns = covariates.columns
        arm_columns = np.column_stack([np.ones(len(arms.columns)), arms.columns])
        precision = np.concatenate([covariates.prior_sd, [_INTERCEPT_SD], arms.prior_sd]) ** -2.0
        precision += _RIDGE * trials.weight.sum()
        if len(self._coefficients) != len(precision):
            self._coefficients = np.zeros(len(precision))

        # Fit on the points that have trials, numbered afresh.
        starts_point = np.diff(trials.point, prepend=-1) != 0
        trained_columns = point_columns
        if np.count_nonzero(starts_point) < len(point_columns):
            trained_columns = point_columns.take(trials.point[starts_point], axis=0)
        renumbered = replace(trials, point=np.cumsum(starts_point) - 1)
        self._coefficients = _posterior_mode(
            renumbered, trained_columns, arm_columns, precision, self._coefficients
        )
        parts = _index_parts(point_columns, arm_columns, self._coefficients)
        return [part.clip(-15, 15) for part in parts]


def _posterior_mode(
    trials: Trials, point_columns: Floats, arm_columns: Floats, precision: Floats, start: Floats
) -> Floats:
    """Newton's method, until a step gains less than a unit of log-likelihood.

    The Hessian is a rough one: it comes from some of the trials, and serves two steps. So all the
    trials set each step's length.
    """

    def index_at(coefficients: Floats) -> Floats:
        by_point, by_arm = _index_parts(point_columns, arm_columns, coefficients)
        return by_point[trials.point] + by_arm[trials.arm]

    some = trials.thinned(_HESSIAN_ROWS)
    some_columns = np.hstack([point_columns[some.point], arm_columns[some.arm]])
    coefficients = start
    index = index_at(start) if start.any() else np.zeros(len(trials.point))
    for steps_taken in range(_MOST_STEPS):
        # The gradient of the log posterior.
        probability = expit(index)
        residuals = trials.successes - trials.weight * probability
        by_point = group_sums(trials.point, residuals, len(point_columns))
        point_score = by_point.astype(point_columns.dtype, copy=False) @ point_columns
        arm_score = group_sums(trials.arm, residuals, len(arm_columns)) @ arm_columns
        gradient = np.concatenate([point_score, arm_score]) - precision * coefficients

        # The direction of the step.
        if steps_taken % 2 == 0:
            fitted = probability if some is trials else expit(some_columns @ coefficients)
            root = some_columns * np.sqrt(some.weight * fitted * (1 - fitted))[:, None]
            hessian = cho_factor(root.T @ root + np.diag(precision), check_finite=False)
        step = cho_solve(hessian, gradient, check_finite=False)

        # Its length maximises the quadratic approximation along that direction.
        change = index_at(step)
        slope = gradient @ step
        variance = trials.weight * probability * (1 - probability)
        second_derivative = variance @ change**2 + precision @ step**2
        longest = _LONGEST_STEP / np.abs(change).max(initial=1)
        length = min(slope / max(second_derivative, 1e-300), longest)
        coefficients = coefficients + length * step
        index = index + length * change
        if slope < 2:
            break
    return coefficients


def _index_parts(
    point_columns: Floats, arm_columns: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    split = point_columns.shape[1]
    # In the columns' own precision, or NumPy would first convert the whole matrix.
    of_points = point_columns @ coefficients[:split].astype(point_columns.dtype, copy=False)
    return of_points.astype(float, copy=False), arm_columns @ coefficients[split:]


@dataclass(frozen=True)
class Classifier:
    """A scikit-learn classifier, `template`, of which each fit makes a seeded copy."""

    template: Any
    seed: int

    def learn(self, trials: Trials, covariates: Features, arms: Features) -> Odds:
        """The classifier's odds, or a logit's if there is one class or nothing to classify by."""

        def columns(point: Ints, arm: Ints) -> Floats:
            point_columns = covariates.columns[point, : covariates.plain]
            return np.hstack([point_columns, arms.columns[arm, : arms.plain]])

        # A trial becomes two weighted rows: its failures and its successes.
        trials = trials.thinned(_SCIKIT_ROWS)
        weight = np.concatenate([trials.weight - trials.successes, trials.successes])
        kept = np.flatnonzero(weight > 1e-9)
        response, trial = np.divmod(kept, max(len(trials.weight), 1))
        if len(np.unique(response)) < 2 or covariates.plain + arms.plain == 0:
            return Logit().learn(trials, covariates, arms)

        training = columns(trials.point[trial], trials.arm[trial])
        # The first row of each class is kept, however small its weight.
        least_copies = (np.diff(response, prepend=-1) != 0).astype(np.int64)
        model = fit_copy(self.template, self.seed, training, response, weight[kept], least_copies)

        def odds(point: Ints, arm: Ints) -> Floats:
            point, arm = np.broadcast_arrays(point, arm)
            probability = model.predict_proba(columns(point.ravel(), arm.ravel()))[:, 1]
            probability = np.clip(probability, 1 - _SUREST, _SUREST).reshape(point.shape)
            return probability / (1 - probability)

        return odds


def fit_copy(
    template: Any,
    seed: int,
    columns: Floats,
    response: np.ndarray,
    weight: Floats,
    least_copies: Ints | int = 0,
) -> Any:
    """Fit a clone of a scikit-learn model to weighted rows, with any unset `random_state` seeded.

    For a model that takes no weights, each row is repeated in proportion to its weight, and at
    least `least_copies` times.
    """
    from sklearn.base import clone
    from sklearn.utils.validation import has_fit_parameter

    model = clone(template)
    unset = [key for key, value in model.get_params().items() if value is None]
    model.set_params(**{key: seed for key in unset if key.endswith("random_state")})
    try:
        if has_fit_parameter(model, "sample_weight"):
            return model.fit(columns, response, sample_weight=weight)
        # Rounding the cumulative weight carries each row's remainder forward.
        cumulative = np.cumsum(weight) * min(1, _SCIKIT_ROWS / weight.sum())
        copies = np.diff(np.floor(cumulative + 0.5), prepend=0).astype(np.int64)
        rows = np.repeat(np.arange(len(weight)), np.maximum(copies, least_copies))
        return model.fit(columns[rows], response[rows])
    except ValueError as error:
        raise InputError(
            f"The learner {type(model).__name__} failed on {len(weight):,} training rows: "
            f"{str(error).rstrip('.')}. Change its settings, or leave out `learner`."
        ) from error


def check_classifier(learner: Any) -> None:
    """Raise an `InputError` unless `learner` is a scikit-learn classifier with probabilities."""
    needed = ("fit", "predict_proba", "get_params")
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in needed):
        raise InputError(
            f"learner = {learner!r} is not a scikit-learn classifier that has predict_proba. "
            "Pass one such as HistGradientBoostingClassifier(), or leave it out."
        )
    require_scikit_learn()


def require_scikit_learn() -> None:
    """Raise an `InputError` unless scikit-learn is installed."""
    if find_spec("sklearn") is None:
        raise InputError(
            "`learner` needs scikit-learn. Install the extra: pip install 'mcsim[learn]'."
        )
