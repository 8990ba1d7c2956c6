"""Stoye's (2006) bounds on a regression whose outcome is missing or known only within an interval.

A target c'theta is linear in the outcomes. It is the sum over rows of w_i G^-1(y_i), where G^-1 is
the link, w = c'(X'PX)^-1 X'P, and P projects on the instruments, or on X itself. So its lower bound
takes the low end of y_i where w_i > 0 and the high end elsewhere, and its upper bound the reverse.
With the logit link, y_i is the mean in the row's cell. With fixed effects, X and the instruments
are first swept, and the same holds.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import expit, logit

from mcsim.analysis.settings import Names
from mcsim.core.abilities import (
    HasStandardErrors,
    Identifies,
    Recommendation,
    Recommends,
    RefitsInThreads,
)
from mcsim.core.arrays import Bools, Floats, Ints, group_rows, row_spans, sum_by
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import BuiltinEstimator, option
from mcsim.core.protocols import Bounds, StandardErrors, Truth
from mcsim.core.sample import Sample
from mcsim.inference.resampling import join_batches
from mcsim.problems.regression.linked_outcome import LinkedOutcome
from mcsim.problems.shared.columns import Expansion, with_constant
from mcsim.problems.shared.design_matrix import DesignMatrix
from mcsim.problems.shared.fixed_effects import FixedEffects
from mcsim.problems.shared.linear_arguments import ABSORB_KEY, recommend_for_linear
from mcsim.problems.shared.moments import errors_and_correlation, mean_products, robust_root
from mcsim.problems.shared.points import parse_point

_SINGULAR = 1e-10  # an eigenvalue of cross-products that would be about 1
_WEIGHT_VALUES = 1_000_000  # in memory at once
LOWER, UPPER = 0, 1


class Stoye(BuiltinEstimator, Identifies, HasStandardErrors, Recommends):
    """The estimator `stoye`."""

    link: Literal["identity", "log", "logit"] = option(
        "identity",
        "The link: identity, log or logit. The logit applies to the outcome's mean in each cell "
        "of the regressors.",
        "NAME",
    )
    contrasts: dict[str, dict[str, float]] = option(
        {}, "Further targets, each with its weights on coefficients: { gap = { x1 = 1, x2 = -1 } }."
    )
    at: tuple[str, ...] = option((), 'Points at which to predict, as in ["x1=1,x2=0"].')
    absorb: Names = option((), ABSORB_KEY)

    @model_validator(mode="after")
    def _check_absorb(self) -> Self:
        if self.absorb and self.at:
            raise InputError(
                "--at needs the fixed effects' own values, which --absorb does not estimate. To "
                "predict, give them as covariates, as in C(year)."
            )
        if self.absorb and self.link != "identity":
            raise InputError(
                f"--absorb works only with the identity link. With the {self.link} link, give the "
                "fixed effects as covariates, as in C(year)."
            )
        return self

    def check(self, sample: Sample) -> None:
        fit = self.fit(sample)
        if fit.z.shape[1] < len(fit.coefficients) or np.isnan(fit.loadings).any():
            raise InputError(
                f"There are too few instruments: ({', '.join(sample.roles.instruments)}) do not "
                f"determine the {len(fit.coefficients)} coefficients of "
                f"({', '.join(fit.coefficients)}). Add one, and list exogenous covariates too."
            )

    def fit(self, sample: Sample) -> "StoyeFit":
        return StoyeFit(self, sample)

    def recommend(self, fit: "StoyeFit", sample: Sample) -> Recommendation:
        usual = Recommendation("woutersen", "each bound is an ordinary regression estimate")
        return recommend_for_linear(sample, fit.regressors, usual)

    def identify(self, population: Sample, default: Truth) -> Truth:
        self.check(population)
        fit = self.fit(population)
        # A population also holds the outcome that its samples may hide.
        complete = replace(population.roles, outcome="y", outcome_upper=None)
        parameter = self.fit(replace(population, roles=complete)).bounds.lower
        no_share = np.full(len(parameter), np.nan)
        return Truth(
            fit.targets, fit.bounds.lower, fit.bounds.upper, parameter, no_share, default.main
        )


class StoyeFit(RefitsInThreads):
    """Stoye's bounds in one sample, on each coefficient, contrast and prediction.

    Attributes
    ----------
    regressors : DesignMatrix
    x : Basis
        An orthonormal basis of the constant and the regressors, or of the swept regressors.
    z : ndarray
        One of the instruments, as `[row, instrument]`. Without any, it is that of the regressors.
    combinations : ndarray
        Each target's c in the basis `x`, as `[target, column]`.
    loadings : ndarray
        `[target, instrument]`, such that the rows' weights are w = z @ loadings.T.
    ends : ndarray
        The outcome's interval, as `[end, row]`.
    """

    def __init__(self, options: Stoye, sample: Sample) -> None:
        """Express each target as weights on the rows, and give each row its worst outcome."""
        self.link = options.link
        self.sample = sample
        roles = sample.roles

        self.regressors = DesignMatrix(sample, [roles.covariates], options.absorb)
        expand = self.regressors.expansion
        self.coefficients = expand.names if options.absorb else ("const", *expand.names)
        self.x = self.regressors.basis
        self.z = self.x.columns
        self._instrumented = bool(roles.instruments)
        if self._instrumented:
            self.z = DesignMatrix(sample, [roles.instruments], options.absorb).basis.columns

        self.combinations = self._combinations(options, expand) @ self.x.transform
        self.targets = (*self.coefficients, *options.contrasts, *options.at)
        if len(set(self.targets)) < len(self.targets):
            twice = max(self.targets, key=self.targets.count)
            raise InputError(f"Two targets are named '{twice}'. Rename or remove one.")
        self._is_prediction = np.array([target in options.at for target in self.targets])

        self.ends = np.array([sample[roles.outcome], sample[roles.outcome_upper or roles.outcome]])
        self._spans = row_spans(len(sample.counts))
        self.loadings = self._loadings(self.z, self.x.columns, sample.counts[None])[0]
        self.bounds = self.refit(sample.counts[None])[0]

    def refit(self, counts: Floats) -> Bounds:
        """Each draw finds its own weights, and so its own worst completion."""
        if self.regressors.effects is not None:
            draws = [self._refit_swept(self.regressors.effects, weights) for weights in counts]
            return join_batches(draws, len(self.targets))
        loadings = self._loadings(self.z, self.x.columns, counts)
        rows_at_once = self._spans[0].stop if self._fixed_outcomes else len(self.z)
        step = max(_WEIGHT_VALUES // rows_at_once, 1)
        batches = [
            self._bounds(self.z, loadings[start : start + step], counts[start : start + step])
            for start in range(0, len(counts), step)
        ]
        return join_batches(batches, len(self.targets))

    def takes_low_end(self, bound: int) -> Bools:
        """`[row, target]`: where the outcome's low end attains the `LOWER` or `UPPER` bound."""
        positive = self.z @ self.loadings.T > 0
        return positive if bound == LOWER else ~positive

    def standard_errors(self) -> StandardErrors:
        """Those of the regression on the completion that attains each bound."""
        if np.isnan(self.loadings).any():
            return StandardErrors(*np.full((3, len(self.targets)), np.nan))
        parameters = self.regressors.parameters
        with np.errstate(invalid="ignore", divide="ignore"):
            lower = robust_root(self.sample, self._influence(LOWER), parameters)
            upper = robust_root(self.sample, self._influence(UPPER), parameters)
            return StandardErrors(*errors_and_correlation(lower, upper))

    def cell_means(self, counts: Floats) -> Floats:
        """`[end, draw, row]`: the mean of the outcome's end over rows with the same regressors."""
        cell = self._cell
        cells = cell.max() + 1
        with np.errstate(invalid="ignore"):
            sizes = sum_by(cell, cells, counts)
            means = [sum_by(cell, cells, counts * end) / sizes for end in self.ends]
        return np.array([by_cell[:, cell] for by_cell in means])

    @cached_property
    def _cell(self) -> Ints:
        """Each row's cell: those with the same regressors and instruments share one."""
        names = self.sample.roles.covariates + self.sample.roles.instruments
        return group_rows([self.sample[name] for name in names], len(self.sample.counts))[0]

    def _refit_swept(self, effects: FixedEffects, weights: Floats) -> Bounds:
        """One draw's bounds, with the fixed effects swept out under its own weights."""
        x = effects.sweep(self.x.columns, weights)
        z = effects.sweep(self.z, weights) if self._instrumented else x
        if np.isnan(x).any() or np.isnan(z).any():
            return Bounds.of(*np.full((2, 1, len(self.targets)), np.nan))
        return self._bounds(z, self._loadings(z, x, weights[None]), weights[None])

    def _combinations(self, options: Stoye, expand: Expansion) -> Floats:
        """Each target's weights on the coefficients, as `[target, coefficient]`."""
        rows = list(np.eye(len(self.coefficients)))
        rows += [self._contrast(name, terms) for name, terms in options.contrasts.items()]
        if options.at:
            points = np.array([parse_point(self.sample, point) for point in options.at])
            rows += list(with_constant(expand(points)))
        return np.array(rows)

    def _contrast(self, name: str, terms: dict[str, float]) -> Floats:
        for term in terms:
            if term not in self.coefficients:
                hint = suggest(term, self.coefficients)
                raise InputError(f"In the contrast '{name}', '{term}' is no coefficient. {hint}")
        return np.array([terms.get(coefficient, 0.0) for coefficient in self.coefficients])

    def _loadings(self, z: Floats, x: Floats, counts: Floats) -> Floats:
        """`loadings` for each draw, with NaN where the coefficients are not determined."""
        size = z.shape[1]
        if self._instrumented:
            means = mean_products(np.hstack([z, x]), counts)
            z_by_x = means[:, :size, size:]
            first_stage = np.linalg.pinv(means[:, :size, :size], _SINGULAR, hermitian=True) @ z_by_x
            gram = z_by_x.transpose(0, 2, 1) @ first_stage
        else:
            first_stage = np.eye(size)
            gram = mean_products(z, counts)
        singular = (np.linalg.eigvalsh(gram)[:, 0] < _SINGULAR) | ~self.x.kept.all()
        inverse = np.full_like(gram, np.nan)
        inverse[~singular] = np.linalg.inv(gram[~singular])
        by_target = self.combinations @ inverse
        if self.sample.clusters is not None and self.x.kept.all():
            by_target[singular] = self._where_estimable(gram[singular])
        return by_target @ np.swapaxes(first_stage, -1, -2)

    def _where_estimable(self, gram: Floats) -> Floats:
        """c' times a generalised inverse of each singular `gram`, or NaN if that is not unique.

        A draw that lacks a cluster lacks its dummies too, and can still estimate other slopes.
        """
        by_target = self.combinations @ np.linalg.pinv(gram, _SINGULAR, hermitian=True)
        unexplained = np.linalg.norm(by_target @ gram - self.combinations, axis=2)
        by_target[unexplained > 1e-6 * np.linalg.norm(self.combinations, axis=1)] = np.nan
        return by_target

    def _linked_ends(self, counts: Floats) -> Floats:
        """G^-1 of both ends, as `[end, draw, row]`. Only under the logit do the draws differ."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.link == "logit":
                return np.where(counts > 0, logit(np.minimum(self.cell_means(counts), 1)), 0)
            if self.link == "log":
                return np.log(self.ends)[:, None]
        return self.ends[:, None]

    def _bounds(self, z: Floats, loadings: Floats, counts: Floats) -> Bounds:
        """Each draw's bounds, as a sum over runs of rows."""
        totals = counts.sum(axis=1, keepdims=True)
        ends = np.zeros((2, len(counts), len(self.targets)))
        outcomes = self._fixed_outcomes or self._outcomes_under(counts)
        for span, outcome in zip(self._spans, outcomes, strict=True):
            ends += outcome.least_and_greatest(z[span], loadings, counts[:, span] / totals)
        return Bounds.of(self._predict(ends[LOWER]), self._predict(ends[UPPER]))

    def _outcomes_under(self, counts: Floats) -> list[LinkedOutcome]:
        """The outcome in each run of rows."""
        low, high = self._linked_ends(counts)
        return [LinkedOutcome.of(low[:, span], high[:, span]) for span in self._spans]

    @cached_property
    def _fixed_outcomes(self) -> list[LinkedOutcome]:
        """The outcomes that all draws share. Under the logit, each has its own cell means."""
        if self.link == "logit":
            return []
        return self._outcomes_under(self.sample.counts[None])

    def _predict(self, index: Floats) -> Floats:
        """Apply G, in place, to the targets of `index[draw, target]` that are predictions."""
        if self.link != "identity":
            inverse_link = np.exp if self.link == "log" else expit
            index[:, self._is_prediction] = inverse_link(index[:, self._is_prediction])
        return index

    def _influence(self, bound: int) -> Floats:
        """Each row's influence on the `LOWER` or `UPPER` bounds, as `[row, target]`."""
        counts = self.sample.counts
        share = counts / counts.sum()
        x, z = self.x.columns, self.z
        low_end = self.takes_low_end(bound)

        def completed(ends: Floats) -> Floats:
            chosen = np.where(low_end, ends[0][:, None], ends[1][:, None])
            return np.where(np.isfinite(chosen), chosen, 0)

        # The residuals of the regression on each target's completion.
        y = self.regressors.sweep(completed(self._linked_ends(counts[None])[:, 0]))
        fitted_x = z @ ((z.T * share) @ x)
        inverse = np.linalg.inv((fitted_x.T * share) @ fitted_x)
        residuals = y - x @ inverse @ ((fitted_x.T * share) @ y)

        # Surplus instruments need not fit a completion, which adds the first stage's own noise.
        fitted_residuals = z @ ((z.T * share) @ residuals)
        surplus = (x - fitted_x) @ inverse @ self.combinations.T * fitted_residuals

        # Under the logit, a row also moves the mean of its cell.
        if self.link == "logit":
            means = self.cell_means(counts[None])[:, 0]
            residuals = residuals + completed((self.ends - means) / (means * (1 - means)))

        influence = (z @ self.loadings.T * residuals + surplus) / counts.sum()
        values = self.bounds.lower if bound == LOWER else self.bounds.upper
        return np.where(np.isinf(values), 0, influence * self._derivatives(values))

    def _derivatives(self, values: Floats) -> Floats:
        """The derivative of G at each target that is a prediction, and 1 for the others."""
        if self.link == "identity":
            return np.ones(len(values))
        derivatives = values if self.link == "log" else values * (1 - values)
        return np.where(self._is_prediction, derivatives, 1)
