"""Bootstrap draws as count vectors: of observations, whole clusters, or units within strata."""

import copy
import threading
from collections.abc import Sequence

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.core.errors import InputError
from mcsim.core.protocols import Bounds, Fit
from mcsim.core.sample import Sample
from mcsim.inference.strata import PrimaryUnits
from mcsim.kernels.multinomial import Resampler

_BATCH_VALUES = 4_000_000  # counts in one batch of draws, which take 32 MB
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

    def draw(self, draws: int, rng: np.random.Generator, out: Floats | None = None) -> Floats:
        """`[draw, row]` counts for `draws` resamples. It may put them in `out`."""
        sample = self._sample
        if isinstance(self._units, PrimaryUnits):
            return self._units.draw_counts(draws, rng)
        if sample.clusters is not None:
            times = self._units.draw(draws, rng)
            return times[:, sample.clusters] * sample.counts
        counts = self._units.draw(draws, rng, out)
        if sample.weights is not None:
            counts *= sample.weights
        return counts

    def draw_in_place(self, draws: int, rng: np.random.Generator) -> Floats:
        """The same counts, in memory that this thread's next call overwrites.

        For a large batch, getting fresh memory takes longer than the drawing does.
        """
        memory = getattr(self._of_thread, "memory", None)
        if memory is None or len(memory) < draws:
            memory = self._of_thread.memory = np.empty((draws, len(self._sample.counts)))
        return self.draw(draws, rng, memory[:draws])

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
