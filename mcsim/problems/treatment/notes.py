"""What a referee would ask about treatment-effect bounds: assumptions, strength and fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from mcsim.analysis.estimation import Estimation
from mcsim.analysis.notes import Notes
from mcsim.core.sample import Sample
from mcsim.output.table import Table
from mcsim.problems.treatment.arguments import Choice
from mcsim.problems.treatment.copula.model import CopulaModel
from mcsim.problems.treatment.estimators.base import TreatmentFit
from mcsim.problems.treatment.estimators.layout import count_values, has_few_values
from mcsim.problems.treatment.estimators.probit import treatment_probit
from mcsim.problems.treatment.estimators.qmle import CopulaEstimator
from mcsim.problems.treatment.estimators.qmle_summary import summarise
from mcsim.problems.treatment.model_free.on_file import ModelFreeOnFile
from mcsim.problems.treatment.processes.instruments import veall_zimmermann
from mcsim.problems.treatment.smoothing.pairwise_search import MOST_LEFT_OUT
from mcsim.problems.treatment.smoothing.space import Space

_SIGNS = {
    "estimated": "The sign is that of the outcome's change from the instrument value with the "
    "fewest treated to the one with the most.",
    "either": "The sign is left open: the bounds span each sign that the data allow.",
    "positive": "The effect is assumed to be positive or zero.",
    "negative": "The effect is assumed to be negative or zero.",
}

_CHESHER = "Chesher (2010), Econometrica 78, 575-601"
_BSV = "Bhattacharya, Shaikh and Vytlacil (2012), Journal of Econometrics 168, 223-243"
_SOURCES = {
    "chesher": [_CHESHER],
    "shaikh-vytlacil": ["Shaikh and Vytlacil (2011)", _CHESHER],
    "chesher-mts": [_CHESHER, _BSV],
    "bsv": [_BSV],
    "manski": ["Manski (1990), American Economic Review Papers and Proceedings 80, 319-323"],
    "balke-pearl": ["Balke and Pearl (1997), Journal of the American Statistical Association 92"],
}
_COPULA_SOURCE = "Han and Vytlacil (2017), Journal of Econometrics 199, 63-73"
_KERNEL_SOURCE = "Li and Racine (2003), Journal of Multivariate Analysis 86"
_SPLIT_SOURCE = "Ji, Lei and Spector (2023), arXiv:2310.08115"
_CLR_SOURCE = "Chernozhukov, Lee and Rosen (2013), Econometrica 81, 667-737"

# What the regions around each estimator take on trust.
_TRUSTED = {
    "raw": "large samples in each cell, and no near tie between instrument values",
    "smoothed": "smoothing that adds no bias",
    "qmle": "the model's functional form",
    "local-qmle": "the model's functional form near each point",
    "shrunk-qmle": "cells that differ from the model at random",
}


@dataclass
class _Description:
    """The parts of the `Notes`, as they are gathered."""

    sentences: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)


def describe_result(choice: Choice, found: Estimation, model_free: ModelFreeOnFile) -> Notes:
    """The notes, tables and numbers that go with the bounds. `checks` adds the warnings."""
    fit = cast(TreatmentFit, found.fit)
    description = _Description()
    _add_assumptions(description, fit)
    description.sentences += _trusting_regions(choice.kind, found, model_free)
    description.sentences += model_free.notes
    _add_estimator(description, choice, fit)
    _add_copula_model(description, choice, fit, found.p_values)
    _add_bandwidths(description, fit)

    if model_free.split:
        description.sources.append(_SPLIT_SOURCE)
    model_free_uses_clr = model_free.regions and (fit.layout.counted or not model_free.split)
    if "clr" in found.regions or model_free_uses_clr:
        description.sources.append(_CLR_SOURCE)

    quantity = f"effect of {fit.sample.roles.treatment} on {fit.sample.roles.outcome}"
    return Notes(
        title=f"Bounds on the average {quantity}",
        quantity=quantity,
        notes=description.sentences,
        warnings=[],
        fit=description.facts,
        tables=description.tables,
        headline=["average"],
        appended=model_free.regions,
        references=description.sources,
        subject=f"the average {quantity}",
        row={"R2_VZ": description.facts["r2_vz"]},
    )


def instrument_strength(sample: Sample) -> float:
    """R²_VZ, from probits of the treatment with and without the instruments."""

    def compute() -> float:
        with_instruments = treatment_probit(sample, sample.roles.instruments).mean_loglik
        without = treatment_probit(sample, ()).mean_loglik
        return max(veall_zimmermann(with_instruments, without), 0.0)

    return sample.memo.get("instrument strength", compute)


def _add_assumptions(description: _Description, fit: TreatmentFit) -> None:
    roles = fit.sample.roles
    given = f", given {', '.join(roles.covariates)}" if roles.covariates else ""
    description.sentences.append(
        f"Assumed: the instruments ({', '.join(roles.instruments)}) are independent of each "
        f"potential outcome{given}, and act only through {roles.treatment}. "
        f"Beyond that: {fit.family.assumption}."
    )
    if fit.family.signed:
        description.sentences.append(_SIGNS[fit.estimator.sign])
    description.sources += _SOURCES[fit.estimator.bounds]


def _trusting_regions(kind: str, found: Estimation, model_free: ModelFreeOnFile) -> Iterator[str]:
    """Say what the regions beside `model-free` rest on."""
    trusting = [name for name in found.regions if name not in (*model_free.regions, "exact", "clr")]
    if model_free.regions and trusting:
        subject = "region {} rests" if len(trusting) == 1 else "regions {} rest"
        yield f"The {subject.format(' and '.join(trusting))} on {_TRUSTED[kind]}."


def _add_estimator(description: _Description, choice: Choice, fit: TreatmentFit) -> None:
    """Name the estimator, and give the instruments' strength."""
    sample = fit.sample
    strength = instrument_strength(sample)
    bounds = fit.estimator.bounds
    description.facts |= {"estimator": choice.kind, "bounds": bounds, "r2_vz": strength}

    reason = f", {choice.reason}" if choice.reason else ""
    description.sentences += [
        f"Estimator: {choice.kind}{reason}. Bounds: {bounds}.",
        f"Strength of the instruments: R2_VZ = {strength:.4f}.",
        *fit.layout.notes,
    ]


def _add_copula_model(
    description: _Description, choice: Choice, fit: TreatmentFit, p_values: Mapping[str, float]
) -> None:
    """Describe the copula model, if the estimator fits one."""
    estimator = fit.estimator
    if not isinstance(estimator, CopulaEstimator):
        return
    model = CopulaModel(estimator.specification, estimator.maximum(fit.sample), fit.layout)
    description.facts |= summarise(model)
    description.sentences += _instruments_as_numbers(fit.sample)
    description.sources.append(_COPULA_SOURCE)
    if "coefficients" in description.facts:
        title = "Fit" if choice.kind == "qmle" else "Global fit"
        description.tables.append(_coefficient_table(description.facts, title))
        description.tables.append(_model_table(description.facts))

    p = p_values.get("lack_of_fit", np.nan)
    if not np.isnan(p):
        description.facts["lack_of_fit_p"] = p
        description.sentences.append(
            f"Lack of fit against the cells' own frequencies: p = {p:.3f}."
        )


def _add_bandwidths(description: _Description, fit: TreatmentFit) -> None:
    """List the kernel's bandwidths, if the estimator has a kernel."""
    bandwidths = getattr(fit.model, "bandwidths", None)
    if bandwidths is None:
        return
    space = Space(fit.sample)
    by_name = dict(zip(space.names, bandwidths.tolist(), strict=True))
    rows = [[name, f"{bandwidth:.4g}"] for name, bandwidth in by_name.items()]
    description.facts["bandwidths"] = by_name
    description.tables.append(Table.of("Bandwidths", ["regressor", "bandwidth"], rows))
    description.sources.append(_KERNEL_SOURCE)

    by_least_squares = getattr(fit.estimator, "bandwidths", None) is None
    has_many_points = not space.on_grid and count_values(fit.sample, space.names) > MOST_LEFT_OUT
    if by_least_squares and has_many_points:
        description.sentences.append(
            f"Cross-validation left out some {MOST_LEFT_OUT:,} rows in turn, smoothing over all."
        )


def _instruments_as_numbers(sample: Sample) -> Iterator[str]:
    for name in sample.roles.instruments:
        if name not in sample.levels and has_few_values(sample, [name]):
            yield (
                f"The instrument {name} has few values, and enters the model as a number. "
                "Declare it categorical to give each value its own coefficient."
            )


def _coefficient_table(facts: Mapping[str, Any], title: str) -> Table:
    treatment = facts["coefficients"]["treatment"]
    outcome = facts["coefficients"]["outcome"]
    rows = [
        [name, *_estimate_and_se(treatment.get(name)), *_estimate_and_se(outcome.get(name))]
        for name in treatment | outcome
    ]
    rotated = " rotated by 180 degrees" if facts["rotation"] else ""
    model = f"{facts['copula']} copula{rotated}, {facts['margins']} margins"
    return Table.of(f"{title}: {model}", ["term", "treatment", "SE", "outcome", "SE"], rows)


def _estimate_and_se(term: Mapping[str, float] | None) -> tuple[float | None, float | None]:
    """A coefficient that separation has driven toward infinity has no standard error to print."""
    if term is None:
        return None, None
    has_run_away = term["se"] > 1000 * max(abs(term["estimate"]) / 10, 1)
    return term["estimate"], np.nan if has_run_away else term["se"]


def _model_table(facts: Mapping[str, Any]) -> Table:
    point_effect = "point effect, resting on the functional form"
    rows: list[list[Any]] = [
        ["dependence", facts["dependence"], facts["dependence_se"]],
        ["log-likelihood", facts["loglik"], None],
        [point_effect, facts["point_effect"], facts["point_effect_se"]],
    ]
    title = f"The model (standard errors from the {facts['standard_errors']})"
    return Table.of(title, ["", "value", "SE"], rows)
