"""The test that the mean outcome never falls as the treatment rises, as MTR and MTS imply."""

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.core.sample import Sample
from mcsim.kernels.portable import normals
from mcsim.problems.shared.group_totals import sizes_and_sums
from mcsim.problems.shared.grouping import MOST_VALUES, Grouping
from mcsim.problems.shared.variation import inequality_p_value, sampling_errors

_MOST_PAIRS = 5000


class OrderedMeans:
    """Compares the mean outcomes of every two treatments, within each cell.

    With a `sign` of 1 the means must never fall, and with -1 never rise. A treatment with many
    values is first cut into levels, whose means must be in order too. A *group* is one level in
    one cell.
    """

    def __init__(self, sample: Sample, cells: Grouping, sign: int) -> None:
        """Find each group's mean, and how far each pair of groups is out of order."""
        self.sample = sample
        self.cells = cells
        self._sign = sign
        most_levels = int(np.clip(np.sqrt(2 * _MOST_PAIRS / len(cells)), 2, MOST_VALUES))
        self.levels = Grouping.of(sample, [str(sample.roles.treatment)], most_levels)
        self._group = cells.of_row * len(self.levels) + self.levels.of_row

        outcome = sample[sample.roles.outcome]
        self._origin = np.average(outcome, weights=sample.counts)
        self._outcome = outcome - self._origin
        self._outcome_sd = np.sqrt(np.average(self._outcome**2, weights=sample.counts))
        observations, _ = self._totals(sample.observations[None].astype(float))
        self._observations = observations[0]
        self._means = self._means_under(sample.counts[None])[0]

        # Pair each group that has observations with each higher one in its cell.
        present = self._observations.reshape(len(cells), -1) > 0
        both_present = present[:, :, None] & present[:, None]
        cell, low_level, high_level = np.nonzero(np.triu(both_present, 1))
        self._low = cell * len(self.levels) + low_level
        self._high = cell * len(self.levels) + high_level
        self._breaches = sign * (self._means[self._low] - self._means[self._high])

    @property
    def in_order(self) -> bool:
        """Whether no pair is out of order by more than rounding."""
        return not (self._breaches > 1e-11 * self._outcome_sd).any()

    def p_value(self, draws: int, rng: np.random.Generator) -> float:
        if self.in_order:
            return 1.0
        noise = sampling_errors(self._means_under, self.sample, draws, rng)
        # Resamples of one row, or of a few equal ones, would pass its mean off as exact.
        noise += self._outcome_sd / np.maximum(self._observations, 1) * normals(rng, noise.shape)
        return inequality_p_value(self._breaches, noise[:, self._low] - noise[:, self._high])

    def clearest_breach(self) -> str:
        """In words, the pair that is furthest out of order for the number of its observations."""
        scale = np.sqrt(1 / self._observations[self._low] + 1 / self._observations[self._high])
        pair = np.argmax(self._breaches / scale)
        low = int(self._low[pair])
        high = int(self._high[pair])
        verb = "falls" if self._sign > 0 else "rises"
        text = (
            f"the mean of {self.sample.roles.outcome} {verb} from {self._describe_mean(low)} "
            f"to {self._describe_mean(high)}"
        )
        if len(self.cells) > 1:
            text += f", where {self.cells.names[low // len(self.levels)]}"
        return text

    def _describe_mean(self, group: int) -> str:
        level = self.levels.names[group % len(self.levels)]
        return f"{self._means[group] + self._origin:.4g} at {level}"

    def _totals(self, counts: Floats) -> tuple[Floats, Floats]:
        """`[draw, group]`: the sums of `counts[draw, row]`, and of the outcome."""
        groups = len(self.cells) * len(self.levels)
        return sizes_and_sums(counts, self._outcome, self._group, groups)

    def _means_under(self, counts: Floats) -> Floats:
        """`[draw, group]`, with NaN for an empty group."""
        sizes, sums = self._totals(counts)
        return sums / np.where(sizes > 0, sizes, np.nan)
