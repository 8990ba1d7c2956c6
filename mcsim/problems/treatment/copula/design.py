"""A sample as the copula likelihood sees it: distinct points (x, z, d), in an orthonormal basis.

The fit moves *parameters*, which multiply orthonormal columns. That makes it independent of units
and of base categories. `transform` turns them into the *coefficients* of the user's own regressors.
"""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints, group_rows, row_spans, sum_by
from mcsim.core.sample import Sample
from mcsim.kernels.vectors.lanes import lane_zeros
from mcsim.problems.shared.columns import Expansion, orthonormal, with_constant
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.likelihood import Objective, make_objective
from mcsim.problems.treatment.copula.steps import Search, make_search
from mcsim.problems.treatment.estimators.layout import Layout

_COMMON_LEVEL = 40  # observations: a resample lacks them all with a probability below 1e-17
_ROWS_TRIED_FIRST = 64


class CopulaDesign:
    """The points that hold data, and the way from fitted parameters back to coefficients.

    Categorical regressors enter as dummies, unless they are named in `linear`. The covariates in
    `outcome_only` are left out of the treatment equation.

    Attributes
    ----------
    regressors : array `[point, covariates and then instruments]`
    treated : array `[point]`
    counts : array `[y, point]`
        Padded to whole blocks.
    slots : array `[row]`
        Twice each row's point, plus its y. It is -1 for a row with no observations.
    treatment_basis, outcome_basis : Basis
        The two equations' orthonormal columns.
    size : int
        The number of parameters.
    transform : array `[coefficient, parameter]`
        The treatment equation's coefficients come first, then the outcome equation's, then eta.
    """

    def __init__(
        self, sample: Sample, linear: Collection[str], outcome_only: Collection[str] = ()
    ) -> None:
        """Group the rows into points, and make both equations' bases."""
        roles = sample.roles
        self.sample = sample
        self.linear = linear

        seen = np.flatnonzero(sample.counts > 0)
        variables = (*roles.covariates, *roles.instruments, str(roles.treatment))
        point, first_rows = group_rows([sample[name][seen] for name in variables], len(seen))
        values = sample.matrix(variables)[seen[first_rows]]
        self.regressors = values[:, :-1]
        self.treated = values[:, -1]

        y = sample[roles.outcome][seen].astype(np.int64)
        self.slots = np.full(len(sample.counts), -1, np.int64)
        self.slots[seen] = 2 * point + y
        self.counts = lane_zeros(2, len(first_rows))
        np.add.at(self.counts, (y, point), sample.counts[seen])

        self._expand_x = Expansion.of(sample, roles.covariates, linear)
        self._expand_z = Expansion.of(sample, roles.instruments, linear)
        in_treatment = [name not in outcome_only for name in self._expand_x.sources]
        self._in_both = np.array([True, *in_treatment])  # the constant comes first
        self._shared_columns = int(self._in_both.sum())
        self._make_bases()

    def _make_bases(self) -> None:
        covariates = len(self.sample.roles.covariates)
        x = self.covariate_columns(self.regressors[:, :covariates])
        z = self._expand_z(self.regressors[:, covariates:])
        weights = self.counts.sum(axis=0)[: len(x)]
        # The shared columns lead in both equations, so that they make the same basis in both.
        order = np.append(np.argsort(~self._in_both, kind="stable"), x.shape[1])
        self.treatment_basis = orthonormal(np.hstack([x[:, self._in_both], z]), weights)
        self.outcome_basis = orthonormal(np.column_stack([x, self.treated])[:, order], weights)

        coefficients, parameters = self.treatment_basis.transform.shape
        self.size = parameters + self.outcome_basis.transform.shape[1] + 1
        self.transform = np.zeros((coefficients + len(order) + 1, self.size))
        self.transform[:coefficients, :parameters] = self.treatment_basis.transform
        self.transform[coefficients + order, parameters:-1] = self.outcome_basis.transform
        self.transform[-1, -1] = 1

    @classmethod
    def of(
        cls, sample: Sample, linear: tuple[str, ...], outcome_only: tuple[str, ...] = ()
    ) -> "CopulaDesign":
        """The design, made once for all the estimators that see the sample."""
        key = ("design", linear, outcome_only)
        return sample.memo.get(key, lambda: cls(sample, linear, outcome_only))

    @property
    def treatment_varies(self) -> bool:
        """Whether the treatment varies given the covariates. Otherwise there is nothing to fit."""
        return bool(self.outcome_basis.kept[-1])

    @property
    def names(self) -> tuple[list[str], list[str]]:
        """The names of the coefficients in the treatment equation, and in the outcome equation."""
        covariates = ["const", *self._expand_x.names]
        of_treatment = [*compress(covariates, self._in_both), *self._expand_z.names]
        of_outcome = [*covariates, str(self.sample.roles.treatment)]
        return of_treatment, of_outcome

    @cached_property
    def place_of_row(self) -> Ints:
        """Each row's place in the flattened `counts`, or -1 if it has no observations."""
        point, y = np.divmod(self.slots, 2)
        return np.where(self.slots >= 0, y * self.counts.shape[1] + point, -1)

    def changes_in_counts(self, counts: Floats) -> Iterator[tuple[slice, Floats]]:
        """Runs of points, each with how `counts[draw, row]` differ there from the sample's.

        A difference is `[draw, place]`, with the places of the run's flattened `[y, point]`.
        """
        spans = row_spans(self.counts.shape[1])
        if len(spans) == 1:
            drawn = sum_by(self.place_of_row, self.counts.size, counts)
            yield spans[0], drawn - self.counts.ravel()
            return
        point, y = np.divmod(self.slots, 2)
        order = np.argsort(point, kind="stable")
        starts = np.searchsorted(point[order], [span.start for span in spans])
        for span, rows in zip(spans, np.split(order, starts)[1:], strict=True):
            own = self.counts[:, span]
            place = y[rows] * own.shape[1] + point[rows] - span.start
            yield span, sum_by(place, own.size, counts.take(rows, axis=1)) - own.ravel()

    def covariate_columns(self, cells: Floats) -> Floats:
        """A constant, and the columns that `cells[cell, covariate]` expand to."""
        return with_constant(self._expand_x(cells))

    def objective(self) -> Objective:
        """A new objective with the sample's counts, scaled to sum to one."""
        shared = int(self.treatment_basis.kept[: self._shared_columns].sum())
        x, z = np.hsplit(self.treatment_basis.columns, [shared])
        objective = make_objective(x, z, self.outcome_basis.columns[:, shared:], self.treated)
        objective.counts[:] = self.counts / self.counts.sum()
        return objective

    def search(self) -> Search:
        """A new search, which starts at zero."""
        return make_search(self.size, self._tolerance)

    @cached_property
    def _tolerance(self) -> float:
        # A step's gain is about a cell's share times its squared error, so rare cells tighten it.
        bases = (self.treatment_basis, self.outcome_basis)
        leverage = max((basis.columns**2).sum(axis=1).max() for basis in bases)
        return max(1.5e-11 / float(leverage), 1e-16)

    def points_at(self, link: joint.Link, params: Floats) -> Floats:
        """Each point's probabilities and derivatives, in the rows that `joint` names."""
        of_treatment = self.treatment_basis.columns
        of_outcome = self.outcome_basis.columns
        alpha, gamma, eta = np.split(params, [of_treatment.shape[1], self.size - 1])
        return joint.evaluate_at(link, of_treatment @ alpha, of_outcome @ gamma, eta, self.treated)

    def index_maps(self, layout: Layout) -> tuple[Floats, Floats]:
        """Linear maps from the parameters to each cell's indices, and to each value's z'beta.

        The first is `[index, cell, parameter]`, with the indices of `coefficient_maps`.
        """
        by_cell = self.covariate_columns(layout.cells) @ self.coefficient_maps()
        return by_cell, self.instrument_map(layout)

    def coefficient_maps(self) -> Floats:
        """`[index, covariate column, parameter]`: the map to each index's coefficients.

        The indices are x'alpha, the outcome's at d = 0 and at d = 1, and eta.
        """
        maps = np.zeros((4, len(self._in_both), self.size))
        maps[0, self._in_both] = self.transform[: self._shared_columns]
        maps[1:3] = self.transform[len(self.treatment_basis.transform) : -2]
        # The last two coefficients, of d and eta, are added to the constants of those two indices.
        maps[2:, 0] += self.transform[-2:]
        return maps

    def instrument_map(self, layout: Layout) -> Floats:
        """`[instrument value, parameter]`: the map to each value's z'beta."""
        to_beta = self.transform[self._shared_columns : len(self.treatment_basis.transform)]
        return self._expand_z(layout.instruments) @ to_beta

    def lacks_data(self, layout: Layout, counts: Floats) -> Bools:
        """`[draw, cell]`: whether a draw lacks a level whose coefficient the cell needs.

        Every cell needs both treatments and all of the instruments' levels.
        """
        roles = self.sample.roles
        needed_values = dict(zip(roles.covariates, layout.cells.T, strict=True))
        needed_values |= zip(roles.instruments, layout.instruments.T, strict=True)
        needed_values[str(roles.treatment)] = np.arange(2.0)

        lacking = np.zeros((len(counts), len(layout.cells)), bool)
        for name, level, rows in self._levels_at_risk:
            draws = _draws_without(counts, rows)
            if len(draws):
                needs_it = needed_values[name] == level
                lacking[draws] |= needs_it if name in roles.covariates else needs_it.any()
        return lacking

    @cached_property
    def _levels_at_risk(self) -> list[tuple[str, int, Ints]]:
        """The name, level and rows of each dummy that a bootstrap draw may lack."""
        sample = self.sample
        roles = sample.roles
        levels = {
            name: len(sample.levels[name])
            for name in roles.covariates + roles.instruments
            if name in sample.levels and name not in self.linear
        }
        levels[str(roles.treatment)] = 2
        at_risk = []
        for name, count in levels.items():
            codes = sample[name].astype(np.int64)
            sizes = np.bincount(codes, sample.counts, count)
            # A common level is in every draw, unless the draws are of clusters or have weights.
            for level in range(count):
                if sizes[level] < _COMMON_LEVEL or not sample.iid:
                    at_risk.append((name, level, np.flatnonzero(codes == level)))
        return at_risk


def _draws_without(counts: Floats, rows: Ints) -> Ints:
    """The draws in which none of these rows has a count. A few rows settle it for most draws."""
    few_rows = rows[:: max(len(rows) // _ROWS_TRIED_FIRST, 1)]
    in_doubt = np.flatnonzero(~counts[:, few_rows].any(axis=1))
    return in_doubt[~counts[np.ix_(in_doubt, rows)].any(axis=1)]
