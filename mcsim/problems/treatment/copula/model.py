"""A fitted copula model, read at a layout's cells and instrument values."""

from functools import cached_property
from typing import Any

import numpy as np

from mcsim.core.arrays import MANY_ROWS, Codes, Floats
from mcsim.core.protocols import Status
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.likelihood import LEAST_PROBABILITY
from mcsim.problems.treatment.copula.maximum import Maximum, status_of_eta
from mcsim.problems.treatment.copula.refits import Refitter
from mcsim.problems.treatment.estimators.layout import Layout, Tables

_MANY_VALUES = 2000  # of the instruments


class CopulaModel:
    """Turns the parameters of the sample, or of bootstrap draws, into tables of probabilities.

    With `extremes_only`, a table has two instrument values: those with the least and the greatest
    z'beta. With `one_step`, a draw's parameters come from one Newton step, and not from a full fit.

    Attributes
    ----------
    columns : array `[covariate column, cell]`
        The cells' regressors, after a constant.
    maps : array `[index, covariate column, parameter]`
        See `CopulaDesign.coefficient_maps`.
    """

    def __init__(
        self,
        specification: joint.Specification,
        maximum: Maximum,
        layout: Layout,
        extremes_only: bool = False,
        one_step: bool = False,
    ) -> None:
        self.specification = specification
        self.maximum = maximum
        self.layout = layout
        self.extremes_only = extremes_only
        self.one_step = one_step
        self.design = maximum.design
        self.sample = maximum.design.sample
        self.columns = np.ascontiguousarray(self.design.covariate_columns(layout.cells).T)
        self.maps = self.design.coefficient_maps()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what holds addresses in this process, or is quicker to make than to copy."""
        remade = ("_refitter", "_by_instrument", "_instrument_reach")
        return {name: value for name, value in vars(self).items() if name not in remade}

    @property
    def link(self) -> joint.Link:
        """The specification's compiled code, in this process."""
        return joint.make_link(*self.specification)

    def estimate(self) -> Tables:
        """The sample's own table, as a batch of one."""
        status = np.array([self.maximum.status], np.int8)
        return self.tables_at(self.maximum.params[None], status, self.sample.counts[None])

    def redraw(self, counts: Floats) -> Tables:
        """The tables of `counts[draw, row]`."""
        return self.tables_at(*self.refit_parameters(counts), counts)

    def refit_parameters(self, counts: Floats) -> tuple[Floats, Codes]:
        """The parameters `[draw, parameter]` of `counts[draw, row]`, and each draw's status."""
        link = self.link
        if self.maximum.status >= Status.NO_DATA:
            params = np.full((len(counts), self.design.size), np.nan)
        elif self.one_step:
            params = self.maximum.params + (counts - self.sample.counts) @ self._influence
            params[:, -1] = np.clip(params[:, -1], link.lowest, link.highest)
        else:
            params, _ = self._refitter.refit(counts)
        return params, status_of_eta(link, params[:, -1])

    def tables_at(self, params: Floats, status: Codes, counts: Floats) -> Tables:
        """The tables at each draw's parameters. A cell fails if the draw lacks data for it."""
        table = self.probabilities(params, self.columns)
        lacking = self.design.lacks_data(self.layout, counts)
        return table, np.where(lacking, np.int8(Status.NO_DATA), status[:, None])

    def probabilities(self, params: Floats, columns: Floats) -> Floats:
        """The table `[draw, 2 d + y, instrument value, cell]` for cells with these `columns`."""
        coefficients = self.coefficients(params).reshape(4 * len(params), -1)
        by_cell = (coefficients @ columns).reshape(len(params), 4, -1)
        return joint.tabulate(self.link, by_cell, self.instrument_indices(params))

    def coefficients(self, params: Floats) -> Floats:
        """`[draw, index, covariate column]`. A failed fit gets zeros, and its status marks it."""
        flat = np.nan_to_num(params) @ self.maps.reshape(-1, self.design.size).T
        return flat.reshape(len(params), 4, -1)

    def instrument_indices(self, params: Floats) -> Floats:
        """z'beta as `[draw, instrument value]`, or only its least and greatest in each draw."""
        by_instrument = self._by_instrument
        if self.extremes_only and len(by_instrument) > _MANY_VALUES:
            by_instrument = by_instrument[self._could_be_extreme(params)]
        indices = np.nan_to_num(params) @ by_instrument.T
        if self.extremes_only:
            return np.column_stack([indices.min(axis=1), indices.max(axis=1)])
        return indices

    def indices(self) -> Floats:
        """`[index, cell]`: x'alpha, the outcome's index at d = 0 and at d = 1, and eta."""
        return self.maps @ self.maximum.params @ self.columns

    def scores(self) -> Floats:
        """`[row, parameter]`: the derivatives of one observation's log-likelihood."""
        design = self.design
        of_treatment = design.treatment_basis.columns
        of_outcome = design.outcome_basis.columns
        points = design.points_at(self.link, self.maximum.params)
        p1_slopes = np.column_stack(
            [
                of_treatment * points[joint.BY_A, :, None],
                of_outcome * points[joint.BY_B, :, None],
                points[joint.BY_ETA],
            ]
        )
        # P(Y=0, D=d) is P(D=d) less P(Y=1, D=d).
        p0_slopes = -p1_slopes
        p0_slopes[:, : of_treatment.shape[1]] += of_treatment * points[joint.MARGIN_BY_A, :, None]
        probabilities = np.maximum(points[[joint.P0, joint.P1]].T, LEAST_PROBABILITY)
        by_slot = np.stack([p0_slopes, p1_slopes], axis=1) / probabilities[:, :, None]
        has_data = design.slots >= 0
        return by_slot.reshape(-1, design.size)[design.slots] * has_data[:, None]

    def inverse_information(self) -> Floats:
        """The inverse of the whole sample's information. At its limit, eta counts as fixed."""
        inverse = self.maximum.search.inverse[:, : self.design.size]
        if self.maximum.status == Status.BOUNDARY:
            inverse = inverse - np.outer(inverse[-1], inverse[-1]) / inverse[-1, -1]
        return inverse / self.sample.counts.sum()

    def _could_be_extreme(self, params: Floats) -> np.ndarray:
        """Marks on the instrument values that could have the least or greatest index in some draw.

        By the Cauchy-Schwarz inequality, a value's index moves by at most the norm of its map times
        the norm of the change in the parameters that enter it.
        """
        fitted, norms, entering = self._instrument_reach
        changes = np.nan_to_num(params - self.maximum.params)[:, entering]
        reach = norms * np.linalg.norm(changes, axis=1).max() + 1e-9
        could_be_least = fitted - reach <= (fitted + reach).min()
        could_be_greatest = fitted + reach >= (fitted - reach).max()
        return could_be_least | could_be_greatest

    @cached_property
    def _instrument_reach(self) -> tuple[Floats, Floats, np.ndarray]:
        """Each value's fitted index, the norm of its map, and the parameters that enter it."""
        by_instrument = self._by_instrument
        fitted = by_instrument @ self.maximum.params
        return (
            fitted,
            np.linalg.norm(by_instrument, axis=1),
            np.flatnonzero(by_instrument.any(axis=0)),
        )

    @cached_property
    def _by_instrument(self) -> Floats:
        return self.design.instrument_map(self.layout)

    @cached_property
    def _refitter(self) -> Refitter:
        design = self.design
        # Tiles take each row as a point, which is a loss if many rows share one.
        in_tiles = len(design.treated) > max(MANY_ROWS, len(design.slots) / 2)
        search = self.maximum.search
        return Refitter(self.link, design.objective(), search, design.place_of_row, in_tiles)

    @cached_property
    def _influence(self) -> Floats:
        """`[row, parameter]`: how one more observation moves the parameters."""
        return self.scores() @ self.inverse_information()
