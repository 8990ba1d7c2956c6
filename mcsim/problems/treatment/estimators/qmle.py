"""The estimator `qmle`: the probabilities of a recursive copula model, by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from mcsim.core.abilities import HasTests, RefitsInThreads
from mcsim.core.arrays import Codes, Floats
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import option
from mcsim.core.protocols import Bounds, Status
from mcsim.core.sample import Sample
from mcsim.problems.treatment.bounds.cells import (
    append_average,
    bounds_by_cell,
    cell_bounds,
    status_of_average,
)
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.design import CopulaDesign
from mcsim.problems.treatment.copula.families import check_copula
from mcsim.problems.treatment.copula.large_average import LargeAverage
from mcsim.problems.treatment.copula.maximum import Maximum, find_maximum
from mcsim.problems.treatment.copula.model import CopulaModel
from mcsim.problems.treatment.estimators import lack_of_fit
from mcsim.problems.treatment.estimators.base import TreatmentEstimator, TreatmentFit
from mcsim.problems.treatment.estimators.layout import Layout, Resolution, Tables

MANY_CELLS = 5000
"""With more cells than this that enter only the average, a bootstrap draw gets no table."""


def has_many_rows(sample: Sample) -> bool:
    """Whether nearly all of a refit's time is spent in compiled code, so that threads help."""
    return len(sample.counts) > MANY_CELLS


class CopulaEstimator(TreatmentEstimator):
    """What the estimators share that start from the copula model's maximum likelihood fit."""

    copula: str = option(
        "gaussian",
        "The copula of a model's two errors: `gaussian` (the default), `frank`, `joe`, `clayton` "
        "or `gumbel`.",
        "NAME",
    )
    rotation: Literal[0, 180] = option(
        0, "The rotation of the Joe, Clayton or Gumbel copula, in degrees.", "0|180"
    )
    margins: Literal["probit", "logit"] = option(
        "probit", "The margins of a copula model: `probit` (the default) or `logit`.", "NAME"
    )
    linear: tuple[str, ...] = option(
        (), "Categorical regressors that enter a copula model as numbers, and not as dummies."
    )
    outcome_only: tuple[str, ...] = option(
        (), "Covariates that a copula model leaves out of the treatment's equation."
    )

    @model_validator(mode="after")
    def _check_copula(self) -> Self:
        check_copula(self.copula, self.rotation)
        return self

    def check(self, sample: Sample) -> None:
        super().check(sample)
        covariates = sample.roles.covariates
        regressors = covariates + sample.roles.instruments
        for name in self.linear:
            if name not in regressors:
                raise InputError(f"linear: '{name}' is no regressor. {suggest(name, regressors)}")
        for name in self.outcome_only:
            if name not in covariates:
                raise InputError(
                    f"outcome_only: '{name}' is no covariate, so list it among the covariates too. "
                    f"{suggest(name, covariates)}".strip()
                )

    @property
    def specification(self) -> joint.Specification:
        """The copula with its margins."""
        return joint.Specification(self.copula, self.rotation, self.margins)

    def link(self) -> joint.Link:
        """The specification's compiled code."""
        return joint.make_link(*self.specification)

    def maximum(self, sample: Sample) -> Maximum:
        """The fit, which is made once for all the estimators that share the model and sample."""
        design = CopulaDesign.of(sample, self.linear, self.outcome_only)
        key = (self.specification, self.linear, self.outcome_only)
        return sample.memo.get(key, lambda: find_maximum(design, self.link()))


class Qmle(CopulaEstimator, HasTests):
    """Estimate P(Y, D | x, z) by the recursive copula model of Han and Vytlacil (2017),

        D = 1 if x'alpha + z'beta > e,    Y = 1 if x'gamma + g D > v,

    where the errors e and v have probit or logit margins, joined by a copula. With the Gaussian
    copula and probit margins, that is the recursive bivariate probit.

    The model serves only to smooth the probabilities, which then go into the same bounds as any
    other estimator's. It need not be true, so this is a quasi maximum likelihood estimator.
    """

    refit: Literal["full", "one-step"] = option(
        "full",
        "How a copula model is fitted to each bootstrap draw: `full` converges, and `one-step` "
        "takes one Newton step. The default is `full` for `qmle`, and `one-step` for `local-qmle`.",
        "NAME",
    )
    lack_of_fit: bool = option(
        False, "Also store the p-value of a test of the model against the cells' own frequencies."
    )

    def tests(self) -> tuple[str, ...]:
        return ("lack_of_fit",) if self.lack_of_fit else ()

    def resolution(self) -> Resolution:
        # With two instrument values to read, every row is affordable. Otherwise a grid stands in.
        return Resolution("rows", self.at) if self.family.monotone else super().resolution()

    def model(self, sample: Sample, layout: Layout) -> CopulaModel:
        return CopulaModel(
            self.specification,
            self.maximum(sample),
            layout,
            extremes_only=self.family.monotone,
            one_step=self.refit == "one-step",
        )

    def fit(self, sample: Sample) -> "QmleFit":
        return QmleFit(**vars(super().fit(sample)))


@dataclass(frozen=True)
class QmleFit(TreatmentFit, RefitsInThreads):
    """A fit of `qmle`. It adds the test of fit, and a faster bootstrap for very many cells."""

    estimator: Qmle
    model: CopulaModel

    @property
    def threads_help(self) -> bool:
        return has_many_rows(self.sample)

    def refit(self, counts: Floats) -> Bounds:
        unreported = len(self.layout.cells) - len(self.layout.names)
        if self.model.extremes_only and unreported > MANY_CELLS:
            return self._refit_streamed(counts)
        return super().refit(counts)

    def p_values(self, rng: np.random.Generator) -> Mapping[str, float]:
        """The p-value of the test in `lack_of_fit`, or NaN where it does not apply."""
        if not lack_of_fit.can_test(self.sample, self.layout):
            return {"lack_of_fit": np.nan}

        def refit(sample: Sample, counts: Floats) -> Tables:
            maximum = self.estimator.maximum(sample)
            return CopulaModel(self.estimator.specification, maximum, self.layout).redraw(counts)

        return {"lack_of_fit": lack_of_fit.p_value(self.sample, self.layout, refit, rng)}

    def _refit_streamed(self, counts: Floats) -> Bounds:
        """The result of `TreatmentFit.refit`, with a table for the reported cells alone."""
        model = self.model
        reported = len(self.layout.names)
        params, status = model.refit_parameters(counts)
        lacking = model.design.lacks_data(self.layout, counts)

        table = model.probabilities(params, model.columns[:, :reported])
        fitted = np.where(lacking[:, :reported], np.int8(Status.NO_DATA), status[:, None])
        fitted = np.maximum(fitted, self.failures[:, :reported])
        each = bounds_by_cell(cell_bounds(table, self.family, self.sign), fitted)

        average, kept_weight = self._streamed_average(params, status, counts, lacking)
        bounds = append_average(each, reported, average)

        # A draw with no average is rare, and the plain way finds the reason for it.
        for draw in np.flatnonzero((kept_weight == 0) | (status >= Status.NO_DATA)):
            one = slice(draw, draw + 1)
            table, fitted = model.tables_at(params[one], status[one], counts[one])
            plain = self.bounds_of(table, np.maximum(fitted, self.failures), counts[one])
            for whole, part in zip(vars(bounds).values(), vars(plain).values(), strict=True):
                whole[one] = part
        return bounds

    def _streamed_average(
        self, params: Floats, status: Codes, counts: Floats, lacking: np.ndarray
    ) -> tuple[Bounds, Floats]:
        """Each draw's average, and the weight of the cells in it."""
        if self.failures.any():
            lacking = lacking | (self.failures > 0)
        mean, kept_weight = self._averager.of_draws(params, counts, lacking)
        mean_status = status_of_average(mean, at_boundary=status == Status.BOUNDARY)
        with np.errstate(invalid="ignore"):
            left_out = np.maximum(1 - kept_weight / counts.sum(axis=1), 0)
        return Bounds(mean.lower, mean.upper, mean_status, left_out), kept_weight

    @cached_property
    def _averager(self) -> LargeAverage:
        return LargeAverage(self.model, self.estimator.bounds, self.estimator.sign)
