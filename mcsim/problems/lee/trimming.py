"""Lee's (2009) trimming bounds, and Horowitz and Manski's (2000) worst-case bounds.

A treatment D is assigned at random, and the outcome Y is observed in a share s1 of the treated and
s0 of the controls. Suppose that treatment moves everyone's probability of being observed the same
way, say upward. Then the observed controls would all be observed under either arm: they are the
*always observed*. So is a share s0 / s1 of the observed treated, but we do not know which. At worst
they have the lowest outcomes, and at best the highest. So their mean effect lies between

    lower = (mean of the lowest s0 / s1 of the observed treated)  - (mean of the observed controls)
    upper = (mean of the highest s0 / s1 of the observed treated) - (mean of the observed controls)

If the controls are observed more often, they are trimmed instead. The row at a cut-off is split,
which makes ties and weights exact. With covariates this is done within each cell, and the cells are
averaged by how many always-observed people they hold.

The worst-case bounds are on the mean effect for everyone. They put each missing outcome at one end
of the outcome's range, and assume nothing of who is observed.

Arrays are indexed `[draw, cell, arm]`, where a draw is one vector of counts for the sample's rows.
"""

from typing import Literal, NamedTuple

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints
from mcsim.problems.lee.trimmed_sums import trimmed_sums
from mcsim.problems.shared.group_totals import group_totals
from mcsim.problems.shared.pairs import Pair

CONTROL, TREATED = 0, 1
ARM_NAMES = ("control", "treated")

Direction = Literal["cell", "common", "treated", "control"]
"""Which arm is trimmed: each cell's better observed one, the whole sample's, or a given one."""


class ArmSizes(NamedTuple):
    """`[draw, cell, arm]`: the weight of those assigned, and of those observed."""

    assigned: Floats
    observed: Floats

    @property
    def has_both_arms(self) -> Bools:
        """`[draw, cell]`. A cell that lacks an arm is left out of the bounds."""
        return self.assigned.min(axis=-1) > 0

    @property
    def rates(self) -> Floats:
        """The shares s0 and s1 that are observed. They are zero in a cell that is left out."""
        return self.observed / np.where(self.has_both_arms[..., None], self.assigned, np.inf)

    @property
    def people(self) -> Floats:
        """`[draw, cell]`: the weight of both arms, in the cells that are not left out."""
        return self.assigned.sum(axis=-1) * self.has_both_arms

    def trims_treated(self, direction: Direction) -> Bools:
        """`[draw, cell]`: whether the treated arm is the one to trim."""
        gap = self.rates[..., TREATED] - self.rates[..., CONTROL]
        if direction == "cell":
            return gap > 0
        if direction == "common":
            overall_gap = (self.people * gap).sum(axis=1, keepdims=True)
            return np.broadcast_to(overall_gap > 0, gap.shape)
        return np.full(gap.shape, direction == "treated")

    def always_observed_rate(self, direction: Direction) -> Floats:
        """`[draw, cell]`: the share who would be observed under either arm.

        That is the rate of the arm that is not trimmed. It is zero where an arm has no outcome.
        """
        rates = self.rates
        untrimmed = np.where(
            self.trims_treated(direction), rates[..., CONTROL], rates[..., TREATED]
        )
        return np.where(rates.min(axis=-1) > 0, untrimmed, 0)


class Trimmer:
    """A trial's rows, sorted once, from which the bounds follow for any counts.

    Each row has an `outcome`, which is NaN where it was not observed, an `arm` and a `cell`.
    """

    def __init__(self, outcome: Floats, arm: Ints, cell: Ints, cells: int) -> None:
        self._cells = cells
        self._group = 2 * cell + arm
        self._is_observed = ~np.isnan(outcome)

        # Sort the observed rows by cell, arm and outcome. Each group is then one run of rows.
        observed = np.flatnonzero(self._is_observed)
        self._order = observed[np.lexsort((outcome[observed], self._group[observed]))]
        self._edges = np.searchsorted(self._group[self._order], np.arange(2 * cells + 1))

        # Running sums keep more digits around the median, and an effect has no origin.
        self._origin = float(np.median(outcome[observed])) if len(observed) else 0.0
        self._sorted_outcomes = outcome[self._order] - self._origin

    def sizes(self, counts: Floats) -> ArmSizes:
        """The arms' sizes under `counts[draw, row]`."""
        sums = group_totals(counts, 2 * self._group + self._is_observed, 4 * self._cells)
        by_observation = sums.reshape(len(counts), self._cells, 2, 2)
        return ArmSizes(by_observation.sum(axis=-1), by_observation[..., 1])

    def bounds(
        self, counts: Floats, sizes: ArmSizes, direction: Direction, outcome_range: Pair | None
    ) -> Floats:
        """`[end, draw, target]`: Lee's bounds, and given a range, the worst-case bounds."""
        always_rate = sizes.always_observed_rate(direction)
        kept_rate = np.minimum(sizes.rates, always_rate[..., None])
        whole, lowest, highest = self._outcome_sums(counts, sizes.assigned * kept_rate)

        # If the direction is imposed, the arm to trim can be the less observed one in some cell.
        # It is then kept whole, and its outcomes stand for all of the cell's always observed.
        scale = always_rate[..., None] / np.where(kept_rate > 0, kept_rate, 1)
        always_observed = sizes.people * always_rate
        targets = [_effect_bounds(scale * lowest, scale * highest, sizes, always_observed)]

        if outcome_range is not None:
            least, most = outcome_range
            missing = sizes.assigned - sizes.observed
            lowest = whole + missing * (least - self._origin)
            highest = whole + missing * (most - self._origin)
            targets.append(_effect_bounds(lowest, highest, sizes, sizes.people))
        return np.transpose(targets, (1, 2, 0))

    def _outcome_sums(self, counts: Floats, kept: Floats) -> tuple[Floats, Floats, Floats]:
        """The sums of all observed outcomes, of the lowest `kept`, and of the highest `kept`."""
        by_group = kept.reshape(len(counts), -1)
        sums = trimmed_sums(counts, self._order, self._sorted_outcomes, self._edges, by_group)
        whole, lowest, highest = sums.reshape(3, *kept.shape)
        return whole, lowest, highest


def _effect_bounds(
    lowest: Floats, highest: Floats, sizes: ArmSizes, population: Floats
) -> list[Floats]:
    """Each draw's bounds on the mean effect in a `population[draw, cell]`.

    `lowest` and `highest` bound the sum of the outcomes of that population's members in each arm.
    """
    # Scale each arm up to its whole cell, and add up the cells.
    arm_to_cell = sizes.people[..., None] / np.where(sizes.assigned > 0, sizes.assigned, np.inf)
    low = (arm_to_cell * lowest).sum(axis=1)
    high = (arm_to_cell * highest).sum(axis=1)
    size = population.sum(axis=1)
    size = np.where(size > 0, size, np.nan)
    lower = (low[:, TREATED] - high[:, CONTROL]) / size
    upper = (high[:, TREATED] - low[:, CONTROL]) / size
    return [np.minimum(lower, upper), upper]  # rounding must not make a point's bounds cross
