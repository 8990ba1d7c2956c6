"""The estimator `local-qmle`: a kernel-weighted copula fit for each (x, z), read at that point."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from mcsim.core.arrays import Floats, group_rows
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import option
from mcsim.core.protocols import Status
from mcsim.core.sample import Sample
from mcsim.inference.long_work import in_parts
from mcsim.kernels.vectors.lanes import lane_copy, lane_zeros
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.local.bandwidths import NARROWING, likelihood_bandwidths
from mcsim.problems.treatment.copula.local.fits import LocalFitter
from mcsim.problems.treatment.copula.maximum import status_of_eta
from mcsim.problems.treatment.copula.refits import Refitter
from mcsim.problems.treatment.estimators.base import KernelFit
from mcsim.problems.treatment.estimators.layout import Layout, Tables
from mcsim.problems.treatment.estimators.qmle import CopulaEstimator
from mcsim.problems.treatment.smoothing import neighbours
from mcsim.problems.treatment.smoothing.bandwidths import check_bandwidths, choose_bandwidths
from mcsim.problems.treatment.smoothing.space import Space

_INFLUENCE_VALUES = 1_000_000  # in memory at once
_SECONDS_FOR_A_POINT = 2e-7  # in one fit, roughly
_NARROWING_BY_RULE = {"likelihood": 0, "likelihood-narrow": NARROWING}
_POOLED = 1e-12  # a kernel's rate for a discrete regressor that is zero but for rounding


class LocalQmle(CopulaEstimator):
    """Estimate P(Y, D | x, z) by the copula model, fitted anew around each w = (x, z).

    The fit at w maximises

        sum_i K(w_i, w) log P(Y_i, D_i | w_i; theta)  -  ridge |theta - theta_0|^2 / 2,

    where K is the product kernel of `smoothed`, scaled so that K(w, w) = 1, and theta_0 is the
    global fit of `qmle`. The distance is the mean squared change, over the sample, of the indices
    a, b and eta. So it does not depend on units or base categories, and `ridge = 1` weighs about as
    much as one observation.

    Examples
    --------
    >>> from mcsim.problems.treatment.processes.anhs import Anhs
    >>> sample = Anhs(n=5000, r2_vz=0.2).build().draw(np.random.default_rng(0))
    >>> LocalQmle(bandwidths="likelihood").bandwidths_for(sample)[-2:]  # the instruments are pooled
    array([0.5, 0.5])
    """

    bandwidths: dict[str, float] | str | None = option(
        None,
        "`likelihood`, which is recommended, cross-validates this model's own likelihood. "
        "`likelihood-narrow` then gives other cells a quarter of the weight, so that regions cover "
        "single cells more often. A table gives each regressor's bandwidth. The default is the "
        "bandwidths of `smoothed`, which are noisy here.",
    )
    refit: Literal["one-step", "full"] = option(
        "one-step", "Whether a bootstrap draw takes one Newton step, or gets a `full` fit."
    )
    ridge: Annotated[float, Field(gt=0)] = option(
        1.0, "The pull toward the global fit, in observations."
    )

    @field_validator("bandwidths")
    @classmethod
    def _check_rule(cls, given: object) -> object:
        if isinstance(given, str) and given not in _NARROWING_BY_RULE:
            hint = suggest(given, _NARROWING_BY_RULE)
            raise InputError(f"bandwidths = '{given}' is not known. {hint}")
        return given

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if isinstance(self.bandwidths, dict):
            check_bandwidths(sample, self.bandwidths)

    def bandwidths_for(self, sample: Sample) -> Floats:
        """The bandwidth of each covariate, and then of each instrument."""
        if not isinstance(self.bandwidths, str):
            return choose_bandwidths(sample, self.bandwidths)
        narrowing = _NARROWING_BY_RULE[self.bandwidths]
        return likelihood_bandwidths(self.maximum(sample), self.link(), self.ridge, narrowing)

    def model(self, sample: Sample, layout: Layout) -> "LocalModel":
        return LocalModel(self, sample, layout)

    def fit(self, sample: Sample) -> KernelFit:
        return KernelFit(**vars(super().fit(sample)))


class LocalModel:
    """The local fits of one sample.

    A *site* is where a fit is read: a pair of cell and instrument value, or a whole cell if the
    kernel pools over the instruments. Sites that differ only in pooled regressors share a fit.

    Attributes
    ----------
    sites : array `[site, regressor]`
    values_at_a_site : int
        How many instrument values are read at each site: all of them, or one.
    centres : array `[fit, regressor]`
    fit_of : array `[site]`
    params : array `[fit, parameter]`
        Padded to whole blocks, and NaN where a fit failed.
    indices : array `[index, site]`
        The index a at each of the site's instrument values, then b at d = 0 and d = 1, and eta.
    index_maps : array `[site, index, parameter]`
        The linear maps from parameters to those indices.
    """

    def __init__(self, options: LocalQmle, sample: Sample, layout: Layout) -> None:
        """Choose the sites, and make each fit."""
        self.options = options
        self.sample = sample
        self.layout = layout
        self.maximum = options.maximum(sample)
        self.design = self.maximum.design
        self.space = Space(sample)
        self.bandwidths = options.bandwidths_for(sample)

        is_local = self.space.rates(self.bandwidths) > _POOLED * self.space.discrete
        pools_instruments = not is_local[len(sample.roles.covariates) :].any()
        self.values_at_a_site = len(layout.instruments) if pools_instruments else 1
        self.sites = layout.centres[: len(layout.centres) // self.values_at_a_site]
        self.fit_of, first_sites = group_rows(list(self.sites.T[is_local]), len(self.sites))
        self.centres = self.sites[first_sites]
        self.index_maps = self._index_maps()

        self.params = lane_zeros(len(self.centres), self.design.size)
        self.params[:, : self.design.size] = np.nan
        if self.maximum.status < Status.NO_DATA:
            self.params[:] = self._in_parts(self._fit_centres, len(self.centres), "Local fits")
        self.indices = np.einsum("kip,kp->ik", self.index_maps, self.params[self.fit_of])

    def estimate(self) -> Tables:
        return self._tables(self.indices[None], self.sample.counts[None])

    def redraw(self, counts: Floats) -> Tables:
        indices = np.full((len(counts), *self.indices.shape), np.nan)
        has_fit = self.maximum.status < Status.NO_DATA
        if has_fit and self.options.refit == "full":
            self._refit_fully(counts, indices)
        elif has_fit:
            self._refit_by_one_step(counts, indices)
        return self._tables(indices, counts)

    def _index_maps(self) -> Floats:
        by_cell, by_instrument = self.design.index_maps(self.layout)
        a = by_cell[0] + by_instrument[:, None]
        a = a.reshape(self.values_at_a_site, -1, self.design.size)
        others = np.tile(by_cell[1:], (1, len(by_instrument) // self.values_at_a_site, 1))
        return lane_copy(np.concatenate([a, others]).swapaxes(0, 1))

    def _fitter(self) -> LocalFitter:
        """A new fitter. It is not kept, since its link holds only in this process."""
        design = self.design
        objective = design.objective()
        objective.centre[:] = self.maximum.search.params
        rates = self.space.rates(self.bandwidths)
        cloud = neighbours.make_cloud(design.regressors, self.space.discrete, rates)
        link = self.options.link()
        return LocalFitter(
            link, objective, design.search(), cloud, design.counts, self.options.ridge
        )

    @cached_property
    def _sensitivities(self) -> Floats:
        """`[site, index, parameter]`: how each site's indices respond to its fit's score."""
        params = np.nan_to_num(self.params[self.fit_of])

        def of_sites(part: slice) -> list[Floats]:
            fitter = self._fitter()
            return list(
                map(fitter.sensitivities, self.sites[part], params[part], self.index_maps[part])
            )

        return self._in_parts(of_sites, len(self.sites), "Preparing the draws")

    def _fit_centres(self, part: slice) -> list[Floats]:
        fitter = self._fitter()
        return [fitter.fit(centre) for centre in self.centres[part]]

    def _in_parts(self, compute: Callable[[slice], list[Floats]], fits: int, label: str) -> Floats:
        """An array with a row for each of some fits, computed on every core that may be used."""
        seconds_each = _SECONDS_FOR_A_POINT * len(self.design.treated)
        return np.concatenate(in_parts(compute, fits, seconds_each, label))

    def _refit_by_one_step(self, counts: Floats, indices: Floats) -> None:
        """Take one Newton step with the sample's information: for all draws, a matrix product."""
        whole = self._fitter()
        params = np.nan_to_num(self.params[self.fit_of])
        per_site = len(self.indices)
        indices[:] = self.indices
        for span, change in self.design.changes_in_counts(counts):
            fitter = whole.on_points(span)
            places = change.shape[1]
            at_once = max(_INFLUENCE_VALUES // (per_site * places), 128 // per_site, 1)
            for start in range(0, len(self.sites), at_once):
                part = slice(start, start + at_once)
                influences = fitter.influences(
                    self.sites[part], params[part], self._sensitivities[part]
                )
                moves = change @ influences.reshape(-1, places).T
                indices[:, :, part] += moves.reshape(len(counts), per_site, -1)

    def _refit_fully(self, counts: Floats, indices: Floats) -> None:
        """Refit each neighbourhood to every draw, starting from its fit to the sample."""
        fitter = self._fitter()
        for fit in np.flatnonzero(~np.isnan(self.params[:, 0])):
            fitter.move_to(self.centres[fit], self.params[fit])
            refitter = Refitter(
                fitter.link, fitter.objective, fitter.search, self.design.place_of_row
            )
            params, _ = refitter.refit(counts, fitter.cloud.weights, fitter.ridge)
            for site in np.flatnonzero(self.fit_of == fit):
                indices[:, :, site] = params @ self.index_maps[site, :, : self.design.size].T

    def _tables(self, indices: Floats, counts: Floats) -> Tables:
        """The tables of `indices[draw, index, site]`. A cell fails if any of its fits does."""
        link = self.options.link()
        draws = len(indices)
        cells = len(self.layout.cells)
        status = status_of_eta(link, indices[:, -1]).reshape(draws, -1, cells).max(axis=1)
        status[self.design.lacks_data(self.layout, counts)] = Status.NO_DATA

        # Each pair of instrument value and cell has indices of its own, so each counts as a cell.
        by_pair = np.empty((draws, 4, self.values_at_a_site, len(self.sites)))
        by_pair[:, 0] = indices[:, :-3]
        by_pair[:, 1:] = indices[:, -3:, None]
        np.clip(by_pair[:, 3], link.lowest, link.highest, out=by_pair[:, 3])
        if (status >= Status.NO_DATA).any():
            by_pair[np.isnan(by_pair)] = 0
        table = joint.tabulate(link, by_pair.reshape(draws, 4, -1), np.zeros((draws, 1)))
        return table.reshape(draws, 4, -1, cells), status
