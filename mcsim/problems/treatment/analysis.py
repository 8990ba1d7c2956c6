"""Bounds on the average effect of a binary treatment on a binary outcome, on a user's data."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, cast

from mcsim.analysis.comparison import BoundsComparison
from mcsim.analysis.declaration import Analysis, public_function
from mcsim.analysis.estimation import estimate
from mcsim.analysis.result import BoundsResult
from mcsim.analysis.running import run_analysis
from mcsim.analysis.settings import NameList, TextList
from mcsim.core.errors import InputError
from mcsim.core.sample import Roles, Sample
from mcsim.datafiles import Data, Loaded, read_sample
from mcsim.inference.long_work import side_work
from mcsim.problems.shared.learning.learners import check_classifier
from mcsim.problems.treatment import checks
from mcsim.problems.treatment.arguments import ESTIMATORS, AteArguments, choose_estimator
from mcsim.problems.treatment.estimators.base import TreatmentEstimator, TreatmentFit
from mcsim.problems.treatment.estimators.qmle import Qmle, has_many_rows
from mcsim.problems.treatment.estimators.raw import Raw
from mcsim.problems.treatment.model_free.on_file import (
    ModelFreeOnFile,
    model_free_on_file,
    model_free_regions,
)
from mcsim.problems.treatment.model_free.region import NAME as MODEL_FREE
from mcsim.problems.treatment.notes import describe_result, instrument_strength
from mcsim.problems.treatment.plots import with_index_figure


def analyse(data: Data, arguments: AteArguments, keys: dict[str, Any]) -> BoundsResult:
    """One analysis: read the data, drop what is redundant, estimate, and describe the result."""
    _check_learner(arguments)
    loaded, sample = _read(data, arguments)
    sample, warnings = checks.screen(sample)
    choice = choose_estimator(loaded, sample, arguments, keys)
    estimator = choice.estimator
    estimator.check(sample)

    usual_region = "posterior" if choice.kind == "shrunk-qmle" else "hausdorff"
    default_regions = [usual_region, *model_free_regions(sample, arguments)]

    def find_model_free() -> ModelFreeOnFile:
        instrument_strength(sample)  # the notes need it, and it too can be found beside the fit
        return model_free_on_file(estimator, sample, arguments, arguments.learner)

    can_overlap = _can_overlap(estimator, sample, arguments)
    with side_work(find_model_free, can_overlap) as model_free_result:
        found = estimate(estimator, sample, arguments, default_regions, ESTIMATORS)
        model_free = model_free_result()

    notes = describe_result(choice, found, model_free)
    warnings += checks.review(cast(TreatmentFit, found.fit), notes.fit, arguments.level)
    warnings += model_free.warnings
    notes = with_index_figure(replace(notes, warnings=warnings), found)
    return BoundsResult(loaded, found, notes)


ATE = Analysis(AteArguments, [Qmle, Raw], analyse)


@public_function(ATE)
def ate_bounds(
    data: Data,
    outcome: str | None = None,
    treatment: str | None = None,
    instruments: NameList = None,
    covariates: NameList = None,
    *,
    bounds: str = "chesher",
    sign: str = "estimated",
    selection: str = "positive",
    estimator: str | None = None,
    copula: str | None = None,
    rotation: int | None = None,
    margins: str | None = None,
    refit: str | None = None,
    linear: NameList = None,
    outcome_only: NameList = None,
    bandwidths: Mapping[str, float] | str | None = None,
    strict: bool | None = None,
    at: TextList = None,
    grid_rows: int | None = None,
    grid_instruments: int | None = None,
    learner: Any = None,
    outcomes: NameList = None,
    by: str | None = None,
    control: str | None = None,
    counts: str | None = None,
    weights: str | None = None,
    where: TextList = None,
    missing_values: TextList = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    categorical: NameList = None,
    continuous: NameList = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicate_weights: NameList = None,
    replicate_scale: float | str | None = None,
    regions: NameList = None,
    level: float = 0.95,
    bootstrap: int = 1000,
    check: int = 0,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = True,
) -> BoundsResult | BoundsComparison:
    """Bound the average effect of a binary treatment on a binary outcome, by instruments.

    The targets are the covariate cells, each point in `at`, and `average`. A point may also be a
    mapping, such as ``{"age": 40, "female": 1}``. The region to report for `average` is usually
    ``model-free``, which covers whether or not the estimator's model is right.

    Returns
    -------
    BoundsResult or BoundsComparison
        Bounds, a status and regions for each target. A result's `fit` has the instruments'
        strength `r2_vz`, and a copula model's coefficients and `point_effect`. With `outcomes`,
        `by` or `control`, it is a comparison of several results.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the remedy.

    References
    ----------
    Bhattacharya, J., Shaikh, A. M. and Vytlacil, E. (2012). Treatment effect bounds: an
    application to Swan-Ganz catheterization. Journal of Econometrics 168, 223-243.

    Chesher, A. (2010). Instrumental variable models for discrete outcomes. Econometrica 78,
    575-601.

    Ji, Lei and Spector (2023). Model-agnostic covariate-assisted inference on partially identified
    causal effects. arXiv:2310.08115.

    Manski, C. (1990). Nonparametric bounds on treatment effects. American Economic Review Papers
    and Proceedings 80, 319-323.

    Examples
    --------
    A trial of vitamin A, in which some of those assigned to it did not receive it:

    >>> import pandas as pd
    >>> trial = pd.DataFrame({
    ...     "assigned": [0, 0, 1, 1, 1, 1],
    ...     "received": [0, 0, 0, 0, 1, 1],
    ...     "survived": [0, 1, 0, 1, 0, 1],
    ...     "children": [74, 11514, 34, 2385, 12, 9663],
    ... })
    >>> result = ate_bounds(
    ...     trial, "survived", "received", "assigned", counts="children", bounds="manski"
    ... )
    >>> average = result.to_frame().iloc[-1]
    >>> print(f"[{average.lower:.4f}, {average.upper:.4f}]")
    [-0.1946, 0.0054]
    >>> print(f"[{average.model_free_lower:.2f}, {average.model_free_upper:.2f}]")
    [-0.20, 0.01]
    """
    return run_analysis(ATE, locals())


def _can_overlap(estimator: TreatmentEstimator, sample: Sample, arguments: AteArguments) -> bool:
    """Whether `model-free` may be computed beside the fit and its bootstrap.

    Any other bootstrap copies the sample, which must not change meanwhile. And a user's learner may
    fail, which should be known before a long bootstrap.
    """
    refits_in_threads = isinstance(estimator, Qmle) and has_many_rows(sample)
    return refits_in_threads and arguments.learner is None


def _check_learner(arguments: AteArguments) -> None:
    if arguments.learner is None:
        return
    check_classifier(arguments.learner)
    if arguments.regions is not None and not {MODEL_FREE, "recommended"} & set(arguments.regions):
        raise InputError(
            f"`learner` is for the region {MODEL_FREE}. Add that to `regions`, or remove it."
        )


def _read(data: Data, arguments: AteArguments) -> tuple[Loaded, Sample]:
    """What was read, and its sample with each column's role."""
    if not arguments.instruments:
        raise InputError("There is no instrument. Name at least one.")
    covariates = arguments.covariates
    covariates += tuple(each for each in arguments.outcome_only if each not in covariates)
    request = arguments.request(
        binary=(arguments.outcome, arguments.treatment),
        regressors=covariates + arguments.instruments,
        overlap=bool(arguments.outcome_only),
    )
    loaded = read_sample(data, request)
    roles = Roles(
        outcome=loaded.name(arguments.outcome),
        treatment=loaded.name(arguments.treatment),
        covariates=loaded.names(covariates),
        instruments=loaded.names(arguments.instruments),
    )
    _refuse_double_roles(loaded, roles)
    return loaded, replace(loaded.sample, roles=roles)


def _refuse_double_roles(loaded: Loaded, roles: Roles) -> None:
    """An instrument cannot also enter the outcome's equation, as it would within a covariate."""
    for name in roles.instruments:
        if name in roles.covariates:
            raise InputError(f"'{name}' is both a covariate and an instrument. Give it one role.")
    for covariate, instrument in product(roles.covariates, roles.instruments):
        if loaded.sources[instrument] <= loaded.sources[covariate]:
            raise InputError(
                f"The covariate '{covariate}' is made from the instrument '{instrument}'. "
                "List it among the instruments."
            )
