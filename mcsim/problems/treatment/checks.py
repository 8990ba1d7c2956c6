"""What can be wrong with data for treatment effects: `screen` before the fit, `review` after it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcsim.core.errors import InputError
from mcsim.core.protocols import ROUNDING, Status
from mcsim.core.sample import Sample
from mcsim.output.wording import some
from mcsim.problems.shared.columns import Expansion, orthonormal, with_constant
from mcsim.problems.treatment.bounds.cells import cell_bounds
from mcsim.problems.treatment.copula.families import COPULAS
from mcsim.problems.treatment.estimators.base import TreatmentFit
from mcsim.problems.treatment.estimators.layout import PLOTTED

WEAK = 0.1
"""The R²_VZ below which instruments count as weak. The bundled designs simulate none weaker."""


def screen(sample: Sample) -> tuple[Sample, list[str]]:
    """The sample without the regressors that add nothing, and warnings about its columns."""
    for name in (sample.roles.outcome, str(sample.roles.treatment)):
        if np.ptp(sample[name]) == 0:
            raise InputError(
                f"'{name}' is {sample[name][0]:.0f} in every row that is used. It must take both "
                "values: check the column and any filter."
            )
    sample, warnings = _drop_redundant(sample)
    return sample, [*warnings, *_separations(sample)]


def review(fit: TreatmentFit, facts: Mapping[str, Any], level: float) -> Iterator[str]:
    """Warnings about the result. `facts` are the numbers that `notes` has gathered."""
    if facts["r2_vz"] < WEAK:
        yield (
            f"The instruments are weak: R2_VZ = {facts['r2_vz']:.4f} is below {WEAK}. Expect wide "
            "bounds, and do not lean on a model's point effect or dependence."
        )
    yield from _failed_targets(fit)
    if facts.get("status") == Status.BOUNDARY.label:
        yield _boundary_warning(facts)
    if fit.family.signed and fit.estimator.sign in ("estimated", "either"):
        yield from _sign_in_doubt(fit)
    if facts.get("lack_of_fit_p", 1) <= 1 - level + ROUNDING:
        yield _lack_of_fit_warning(fit, facts["lack_of_fit_p"])


def _drop_redundant(sample: Sample) -> tuple[Sample, list[str]]:
    """Drop each regressor that is a linear function of the constant and the earlier regressors.

    A categorical one stays whole if any of its dummies adds something, since it also makes cells.
    """
    roles = sample.roles
    regressors = roles.covariates + roles.instruments
    expand = Expansion.of(sample, regressors)
    columns = with_constant(expand(sample.matrix(regressors)))
    column_adds = orthonormal(columns, sample.counts).kept[1:]
    useful = {source for source, adds in zip(expand.sources, column_adds, strict=True) if adds}

    def fault(name: str) -> str:
        return "is constant" if np.ptp(sample[name]) == 0 else "is determined by earlier columns"

    if not useful & set(roles.instruments):
        name = roles.instruments[0]
        raise InputError(
            f"The instrument '{name}' {fault(name)}, so it says nothing about the effect. Check "
            "the columns and any filter."
        )
    warnings = []
    for name in regressors:
        if name not in useful:
            warnings.append(f"'{name}' {fault(name)}, so it was dropped.")
    for name, source, adds in zip(expand.names, expand.sources, column_adds, strict=True):
        if source in useful and not adds:
            warnings.append(
                f"The dummy '{name}' is determined by earlier columns, so a model leaves it out."
            )
    kept_roles = replace(
        roles,
        covariates=tuple(name for name in roles.covariates if name in useful),
        instruments=tuple(name for name in roles.instruments if name in useful),
    )
    return replace(sample, roles=kept_roles), warnings


def _separations(sample: Sample) -> Iterator[str]:
    """Warn of each regressor that predicts the treatment or the outcome perfectly in some rows."""
    roles = sample.roles
    treatment = str(roles.treatment)
    regressors_of = {
        treatment: roles.covariates + roles.instruments,
        roles.outcome: (*roles.covariates, treatment),
    }
    for response, regressors in regressors_of.items():
        for regressor in regressors:
            findings = _perfect_predictions(sample, response, regressor)
            if findings:
                yield (
                    f"{some(findings)}. The probabilities there are at 0 or 1, where the bootstrap "
                    "shows no uncertainty and a model's coefficient has no finite value."
                )


def _perfect_predictions(sample: Sample, response: str, regressor: str) -> list[str]:
    """The levels at which the response never varies, or else a threshold that separates it."""
    binary = sample[response]
    column = sample[regressor]
    if regressor in sample.levels:
        codes = column.astype(np.int64)
        means = np.bincount(codes, binary) / np.bincount(codes)
        return [
            f"{response} is always {mean:.0f} where {regressor} = {level}"
            for level, mean in zip(sample.levels[regressor], means, strict=True)
            if mean in (0, 1)
        ]
    if any(column[binary == value].max() <= column[binary != value].min() for value in (0, 1)):
        return [f"{regressor} alone separates the values of {response}"]
    return []


def _failed_targets(fit: TreatmentFit) -> Iterator[str]:
    """Warn of the targets whose bounds cross, or that have none."""

    def having(status: Status) -> list[str]:
        pairs = zip(fit.targets, fit.bounds.status, strict=True)
        return [name for name, own in pairs if own == status and not name.startswith(PLOTTED)]

    crossed = having(Status.CROSSED)
    if crossed:
        yield (
            f"The data refute the instrument, or the other assumptions, for {some(crossed)}: the "
            "bounds cross, on the effect or on a potential outcome. In a small cell that can be "
            "chance; the region 'exact' allows for it."
        )
    without_data = having(Status.NO_DATA)
    if without_data:
        remedy = "Check that both treatments occur among rows with the same covariates."
        if not hasattr(fit.estimator, "copula"):
            remedy = "The estimator qmle can borrow from other cells."
        yield f"There are too few data to estimate {some(without_data)}. {remedy}"
    not_converged = having(Status.NOT_CONVERGED)
    if not_converged:
        yield (
            f"The fit did not converge for {some(not_converged)}. Try another copula, or report "
            "the average's region 'model-free', which needs no fit."
        )
    left_out = 0 if fit.bounds.left_out is None else fit.bounds.left_out[-1]
    if 0 < left_out < 1:
        yield f"The average leaves out cells with no estimate: {left_out:.2%} of the sample."


def _boundary_warning(facts: Mapping[str, Any]) -> str:
    copula = COPULAS[facts["copula"]]
    at_independence = facts["dependence"] <= copula.theta(0) + 1e-9
    if copula.one_sided and at_independence:
        return (
            f"The {facts['copula']} copula allows only positive dependence, and the fit ended at "
            "the boundary, at independence. Change the copula to gaussian or frank."
        )
    return (
        "The dependence is at the boundary of its range, or the data do not determine it. The "
        "fitted probabilities are usable, but the point effect is not. Compare another copula."
    )


def _sign_in_doubt(fit: TreatmentFit) -> Iterator[str]:
    """Warn if, in some cells, the data refute neither a positive nor a negative effect."""
    table, status = fit.tables
    allows_both = status[0] < Status.NO_DATA
    for sign in ("positive", "negative"):
        allows_both &= ~cell_bounds(table, fit.family, sign).refuted[0]
    share = np.average(allows_both, weights=fit.layout.weights(fit.sample.counts[None])[0])
    if share > 0:
        part = "less than 0.1%" if share < 0.001 else f"{share:.1%}"
        extent = "" if allows_both.all() else f" for {part} of the sample"
        warning = f"The sign of the effect is in doubt{extent}: the data refute neither sign."
        if fit.estimator.sign == "estimated":
            warning += (
                " The estimated sign is used. It is right, but for chance, if the instruments move "
                "everyone's treatment the same way. If you doubt that, use sign 'either'."
            )
        yield warning


def _lack_of_fit_warning(fit: TreatmentFit, p: float) -> str:
    better = "raw with 'clr' or 'exact'"
    if len(fit.layout.cells) > 1:
        better = "shrunk-qmle with the region 'posterior'"
    return (
        f"The lack-of-fit test rejects this model (p = {p:.3f}). Its bounds are biased, and a "
        f"region around them is too narrow. Use the estimator {better}, or for the average the "
        "region 'model-free'."
    )
