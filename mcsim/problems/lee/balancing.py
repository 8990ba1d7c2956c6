"""Reweight a trial whose treated share differs between strata, such as blocks or covariate cells.

Each row is weighted by one over twice its arm's share of its stratum. A stratum then keeps its
total weight, and each arm has half of it. So a difference between the pooled arms is the average of
the differences within strata, by the strata's sizes. A stratum that lacks an arm gets no weight.
"""

from dataclasses import dataclass

import numpy as np

from mcsim.core.arrays import Floats, Ints
from mcsim.problems.shared.group_totals import group_totals
from mcsim.problems.shared.learning.weighted import group_sums

_WHOLE = 1 - 1e-9  # a share that is one, but for rounding


@dataclass(frozen=True)
class Balancing:
    """Each row's `stratum`, of `strata` in all, and its `arm`."""

    stratum: Ints
    arm: Ints
    strata: int

    @property
    def group(self) -> Ints:
        """Each row's stratum and arm, as one number."""
        return 2 * self.stratum + self.arm

    def of_rows(self, rows: Ints) -> "Balancing":
        return Balancing(self.stratum[rows], self.arm[rows], self.strata)

    def arm_sizes(self, counts: Floats) -> Floats:
        """`[draw, stratum, arm]`, from `counts[draw, row]`."""
        return group_totals(counts, self.group, 2 * self.strata).reshape(len(counts), -1, 2)

    def balanced(self, counts: Floats) -> Floats:
        """The reweighted `counts[draw, row]`. Each draw has its own shares."""
        factors = _factors(self.arm_sizes(counts)).reshape(len(counts), -1)
        return counts * factors.take(self.group, axis=1)

    def influence_before(
        self, influence: Floats, counts: Floats, observations: Floats, clusters: Ints | None
    ) -> Floats:
        """An estimate's `influence[estimate, row]` on the balanced counts, as one on `counts`.

        The shares are estimated, so by the chain rule a row acts in two ways: through its distance
        from its arm's mean in its stratum, and through its stratum's size. The first part is scaled
        up for the degrees of freedom that those means use. `observations` says how many each row
        stands for, and the sampling units are the `clusters`, or else those observations.
        """
        sizes = self.arm_sizes(counts[None])[0]
        sums = np.array([self.arm_sizes((counts * each)[None])[0] for each in influence])
        arm_means = sums / np.where(sizes > 0, sizes, np.inf)
        between = arm_means.mean(axis=2)[:, self.stratum]
        own_mean = arm_means.reshape(len(influence), -1)[:, self.group]
        within = _factors(sizes).ravel()[self.group] * (influence - own_mean)

        # A unit's leverage is its share of its arm in its stratum.
        leverage = _unit_shares(self.group, counts, observations, clusters)
        unexplained = np.maximum(1 - leverage, 1 - _WHOLE)
        if clusters is None:
            # This makes the variance unbiased, given the noise that `between` adds to it.
            correction = np.sqrt((1 - leverage / 2) / unexplained)
        else:
            correction = 1 / unexplained  # as leaving out one cluster at a time would
        usual = correction * within + between

        # Where an arm has one unit, as in matched pairs, its spread cannot be seen. The stratum's
        # whole deviation then stands for it, shared between the stratum's units. The arms get
        # opposite signs, so that centring within a survey's strata cannot cancel it.
        has_lone_unit = np.bincount(self.stratum, leverage > _WHOLE, self.strata) > 0
        if has_lone_unit.any():
            share = _unit_shares(self.stratum, counts, observations, clusters)
            sign = np.where(share > _WHOLE, 1, 2 * self.arm - 1)
            shared_out = sign * between / np.sqrt(np.where(share > 0, share, 1))
            usual = np.where(has_lone_unit[self.stratum], shared_out, usual)
        return usual * (sizes.min(axis=1) > 0)[self.stratum]


def _factors(sizes: Floats) -> Floats:
    """`[..., stratum, arm]`: the factor on each arm's weights, from the arms' sizes."""
    has_both_arms = sizes.min(axis=-1, keepdims=True) > 0
    return sizes.mean(axis=-1, keepdims=True) / np.where(has_both_arms, sizes, np.inf)


def _unit_shares(
    group: Ints, counts: Floats, observations: Floats, clusters: Ints | None
) -> Floats:
    """For each row, the share of its group's weight that its sampling unit holds."""
    if clusters is None:
        unit_weight = counts / np.maximum(observations, 1)
    else:
        _, piece = np.unique(clusters * (group.max() + 1) + group, return_inverse=True)
        unit_weight = group_sums(piece, counts)[piece]
    total = group_sums(group, counts)[group]
    return unit_weight / np.where(total > 0, total, np.inf)
