"""Copula fits to kernel-weighted neighbourhoods, and how they respond to one more observation."""

from dataclasses import dataclass, replace

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.kernels.jit import traced_kernel
from mcsim.kernels.vectors.lanes import blocks, lane_copy, lane_zeros, load, store
from mcsim.kernels.vectors.tracing import loop
from mcsim.problems.treatment.copula import joint
from mcsim.problems.treatment.copula.joint import Link
from mcsim.problems.treatment.copula.likelihood import (
    Objective,
    move_to,
    private_copy,
    probabilities,
    set_indices,
)
from mcsim.problems.treatment.copula.newton import maximise, renew
from mcsim.problems.treatment.copula.passes import weigh_counts
from mcsim.problems.treatment.copula.steps import Search
from mcsim.problems.treatment.smoothing.neighbours import Cloud, weigh, weights_around


@dataclass(frozen=True)
class LocalFitter:
    """Fits the model around one centre at a time.

    Attributes
    ----------
    link, objective, search
        The model, and room to fit it. The objective's `centre` is the global fit.
    cloud : Cloud
        The objective's points, with the kernel that weighs them.
    counts : array `[y, point]`
        The sample's counts, before they are weighted.
    ridge : float
        The pull toward the global fit, in observations.
    """

    link: Link
    objective: Objective
    search: Search
    cloud: Cloud
    counts: Floats
    ridge: float

    def fit(self, centre: Floats) -> Floats:
        """The padded parameters of the fit around this centre, or NaN if it fails."""
        scaled_ridge = self._weigh_around(centre)
        self.search.params[:] = self.objective.centre
        value = maximise(self.link, self.objective, self.search, scaled_ridge)
        params = self.search.params.copy()
        if np.isnan(value):
            params[: self.objective.size] = np.nan
        return params

    def move_to(self, centre: Floats, params: Floats) -> float:
        """Put the search at a centre's fit, with the information there. Return the scaled ridge."""
        scaled_ridge = self._weigh_around(centre)
        self.search.params[:] = params
        renew(self.link, self.objective, self.search, scaled_ridge)
        return scaled_ridge

    def sensitivities(self, centre: Floats, params: Floats, index_maps: Floats) -> Floats:
        """`[index, parameter]`: how a fit's indices respond to its weighted score.

        `index_maps[index, parameter]` turns parameters into those indices.
        """
        scaled_ridge = self.move_to(centre, params)
        inverse = self.search.inverse
        last = self.objective.size - 1
        response = index_maps[:, : last + 1] @ inverse
        if not self.link.lowest < params[last] < self.link.highest:  # at its limit, eta stays put
            response -= np.outer(response[:, last] / inverse[last, last], inverse[last])
        return response * (scaled_ridge / self.ridge)  # undoes the scaling of the counts

    def influences(self, centres: Floats, params: Floats, sensitivities: Floats) -> Floats:
        """`[index, centre, y, point]`: how one more observation moves an index in a Newton step."""
        out = np.empty((sensitivities.shape[1], len(centres), *self.counts.shape))
        _influences(self.link, self.objective, self.cloud, centres, params, sensitivities, out)
        return out

    def on_points(self, span: slice) -> "LocalFitter":
        """This fitter on some whole blocks of its points, for their `influences`."""
        design = self.objective.design[:, span]
        if design.shape == self.objective.design.shape:
            return self
        treated = lane_copy(self.objective.treated[span])
        objective = private_copy(self.objective._replace(design=lane_copy(design), treated=treated))
        cloud = self.cloud._replace(
            coordinates=lane_copy(self.cloud.coordinates[:, span]),
            size=min(self.cloud.size, span.stop) - span.start,
            weights=lane_zeros(len(treated)),
        )
        return replace(self, objective=objective, cloud=cloud, counts=self.counts[:, span])

    def _weigh_around(self, centre: Floats) -> float:
        weights = weights_around(self.cloud, centre)
        self.objective.counts[:], scaled_ridge = weigh_counts(self.counts, weights, self.ridge)
        return scaled_ridge


@traced_kernel
def _influences(
    link: Link,
    objective: Objective,
    cloud: Cloud,
    centres: Floats,
    params: Floats,
    sensitivities: Floats,
    out: Floats,
) -> None:
    """An influence is the point's weight times its score in the direction of the sensitivities."""
    points = objective.work.points
    direction = objective.work.scores[0]
    for centre in loop(centres.shape[0]):
        weigh(cloud, centres[centre], cloud.weights, rescale=False)
        move_to(link, objective, params[centre])
        for index in loop(sensitivities.shape[1]):
            set_indices(objective, sensitivities[centre, index], direction)
            for i in blocks(points):
                along_a = load(direction, (joint.A, i))
                p1_change = along_a * load(points, (joint.BY_A, i))
                p1_change += load(direction, (joint.B, i)) * load(points, (joint.BY_B, i))
                p1_change += load(direction, (joint.ETA, i)) * load(points, (joint.BY_ETA, i))
                margin_change = along_a * load(points, (joint.MARGIN_BY_A, i))
                p0, p1 = probabilities(points, i)
                scale = load(cloud.weights, i) / (p0 * p1)
                store(out, (index, centre, 0, i), scale * p1 * (margin_change - p1_change))
                store(out, (index, centre, 1, i), scale * p0 * p1_change)
