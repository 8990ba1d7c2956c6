"""Bootstrap draws as count vectors: of observations, whole clusters, or units within strata."""

import copy
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from mcsim.core.arrays import MANY_ROWS, Floats
from mcsim.core.errors import InputError
from mcsim.core.protocols import Bounds, Fit
from mcsim.core.sample import Sample
from mcsim.inference.strata import PrimaryUnits
from mcsim.kernels.multinomial import Resampler

_BATCH_VALUES = 4_000_000  # counts in one batch of draws, which take 32 MB
_DRAWS_IN_A_GROUP = 25
_ROWS_TRIED_FIRST = 64


class SampleResampler:
    """Draws resamples of one sample, under its design. Several threads may use it at once.

    Replicate weights give no resamples. `replicates.replicate_evidence` takes their place.
    """

    def __init__(self, sample: Sample) -> None:
        if sample.replicates is not None:
            raise InputError(
                "This region draws resamples of its own, which replicate weights cannot give. "
                "Choose another region, or give the design by --strata and --cluster."
            )
        self._sample = sample
        self._of_thread = threading.local()
        self._units: PrimaryUnits | Resampler
        if sample.strata is not None:
            self._units = PrimaryUnits(sample, sample.strata)
        elif sample.clusters is not None:
            self._units = Resampler(np.ones(sample.clusters.max() + 1, np.int64))
        else:
            self._units = Resampler(sample.observations)

    def draw(self, draws: int, rng: np.random.Generator) -> Floats:
        """`[draw, row]` counts for `draws` resamples."""
        if isinstance(self._units, PrimaryUnits):
            return self._units.draw_counts(draws, rng)
        return self._row_counts(self._units.draw(draws, rng))

    def draw_in_groups(self, draws: int, rng: np.random.Generator) -> Iterator[Floats]:
        """The same counts, a few draws at a time if the rows are many.

        A group is valid until this thread takes the next. Fresh memory for each would take longer
        to get than to fill.
        """
        if isinstance(self._units, PrimaryUnits) or len(self._sample.counts) <= MANY_ROWS:
            yield self.draw(draws, rng)
            return
        size = min(draws, _DRAWS_IN_A_GROUP)
        if len(getattr(self._of_thread, "memory", ())) < size:
            self._of_thread.memory = np.empty((size, self._units.rows))
        for times in self._units.draw_into(self._of_thread.memory[:size], draws, rng):
            yield self._row_counts(times)

    def _row_counts(self, times: Floats) -> Floats:
        """The rows' counts, from how many times each cluster or each row was drawn."""
        sample = self._sample
        if sample.clusters is not None:
            counts = times[:, sample.clusters]
            counts *= sample.counts
            return counts
        if sample.weights is not None:
            times *= sample.weights
        return times

    def set_aside(self, rng: np.random.Generator) -> np.random.Generator:
        """A generator for one batch that is to be drawn later, perhaps by another thread.

        `rng` moves on as if the batch had been drawn from it now: by one number for each stratum.
        """
        for_batch = copy.deepcopy(rng)
        strata = self._sample.strata
        rng.bit_generator.random_raw(1 if strata is None else len(strata.sizes))
        return for_batch


def draw_counts(sample: Sample, draws: int, rng: np.random.Generator) -> Floats:
    """`[draw, row]` counts for `draws` resamples, under the sample's design."""
    return SampleResampler(sample).draw(draws, rng)


def refit_nonempty(fit: Fit, counts: Floats) -> Bounds:
    """Refit on `counts[draw, row]`, giving no estimate for a draw that has no observations.

    A resample under a survey's design can miss a small subpopulation altogether.
    """
    filled = counts[:, :_ROWS_TRIED_FIRST].sum(axis=1) > 0
    if not filled.all():
        filled = counts.sum(axis=1) > 0
    if filled.all():
        return fit.refit(counts)
    bounds = Bounds.of(*np.full((2, len(counts), len(fit.targets)), np.nan))
    if filled.any():
        found = fit.refit(counts[filled])
        bounds.lower[filled] = found.lower
        bounds.upper[filled] = found.upper
        bounds.status[filled] = found.status
    return bounds


def batch_sizes(
    sample: Sample, draws: int, most: int = _BATCH_VALUES, fewest: int = 1
) -> list[int]:
    """Cut the draws into batches of bounded memory, by a rule that knows only the sample.

    Each batch has its own random stream, so who computes it does not matter. To reach the
    `fewest` draws, a batch may take five times the usual memory.
    """
    rows = len(sample.counts)
    usual = _BATCH_VALUES // rows
    stretched = min(fewest, 5 * _BATCH_VALUES // rows)
    size = max(min(max(usual, stretched), most), 1)
    return [min(size, draws - start) for start in range(0, draws, size)]


def join_batches(batches: Sequence[Bounds], targets: int) -> Bounds:
    """Stack batches of draws, each `[draw, target]`, into one."""
    if not batches:
        return Bounds.of(np.empty((0, targets)), np.empty((0, targets)))
    if len(batches) == 1:
        return batches[0]
    return Bounds(
        np.concatenate([batch.lower for batch in batches]),
        np.concatenate([batch.upper for batch in batches]),
        np.concatenate([batch.status for batch in batches]),
    )
