"""The bootstrap of one data set, with a progress bar, and on every core if it is long.

Each batch of draws has its own random stream and starts from the same copy of the fit. So the
result does not depend on which process or thread computes a batch.
"""

import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from mcsim.analysis.settings import Settings
from mcsim.core.abilities import RefitsInBulk, RefitsInThreads
from mcsim.core.local_workers import local_backend, worker_count
from mcsim.core.protocols import Bounds, Fit
from mcsim.core.sample import Sample
from mcsim.inference.long_work import free_cores
from mcsim.inference.procedure import Stream
from mcsim.inference.resampling import (
    SampleResampler,
    batch_sizes,
    join_batches,
    refit_nonempty,
)
from mcsim.output.progress import Advance, progress_bar

_MOST_IN_A_BATCH = 250
_FEWEST_IN_A_BATCH = 100  # to share a batch's fixed cost, which grows with the rows
_BULK_VALUES = 100_000_000  # the most counts for a fit that takes several batches at once: 800 MB
_WORTH_WORKERS = 4.0  # seconds of work, since starting workers takes about one


class _Clock:
    """Counts the draws that are done, shows them, and forecasts the time that the others will take.

    Several threads may use it at once.
    """

    def __init__(self, draws: int, advance: Advance) -> None:
        self._draws = draws
        self._advance = advance
        self._done = 0
        self._started = time.perf_counter()
        self._lock = Lock()

    def count(self, bounds: Bounds) -> Bounds:
        """Count these draws as done, and pass them on."""
        with self._lock:
            self._done += len(bounds.lower)
            self._advance(len(bounds.lower), self.seconds_left)
        return bounds

    def seconds_left(self) -> float:
        return (time.perf_counter() - self._started) * (self._draws - self._done) / self._done


def bootstrap_on_all_cores(
    settings: Settings, fit: Fit, sample: Sample, draws: int, stream: Stream
) -> Iterator[Bounds]:
    """The bounds of `draws` resamples, in batches. Workers start only if the work is long."""
    sizes = batch_sizes(sample, draws, _MOST_IN_A_BATCH, _FEWEST_IN_A_BATCH)
    workers = worker_count(settings.jobs)
    fit.refit(sample.counts[None])  # compiles, and prepares what all draws share
    with progress_bar("Draws", draws, settings.progress) as advance:
        clock = _Clock(draws, advance)
        if isinstance(fit, RefitsInThreads) and fit.threads_help:
            yield from _in_threads(fit, sample, stream, sizes, workers, clock)
        else:
            yield from map(clock.count, _in_processes(fit, sample, stream, sizes, workers, clock))


def bootstrap_in_this_process(
    settings: Settings, fit: Fit, sample: Sample, draws: int, stream: Stream
) -> Iterator[Bounds]:
    """The same batches for a user's own estimator, which it may not be possible to copy."""
    sizes = batch_sizes(sample, draws, _MOST_IN_A_BATCH, _FEWEST_IN_A_BATCH)
    resampler = SampleResampler(sample)
    with progress_bar("Draws", draws, settings.progress) as advance:
        clock = _Clock(draws, advance)
        for batch, size in enumerate(sizes):
            yield clock.count(refit_nonempty(fit, resampler.draw(size, stream(f"draws {batch}"))))


def _in_threads(
    fit: Fit, sample: Sample, stream: Stream, sizes: list[int], workers: int, clock: _Clock
) -> Iterator[Bounds]:
    """Each batch's bounds, from threads that share the fit."""
    resampler = SampleResampler(sample)
    cores = free_cores(workers)

    def refit(batch: int, size: int) -> Bounds:
        refits = []
        for counts in resampler.draw_in_groups(size, stream(f"draws {batch}")):
            with cores:
                refits.append(clock.count(refit_nonempty(fit, counts)))
        return join_batches(refits, len(fit.targets))

    with threadpool_limits(1), ThreadPoolExecutor(workers) as threads:
        yield from threads.map(refit, range(len(sizes)), sizes)


def _in_processes(
    fit: Fit, sample: Sample, stream: Stream, sizes: list[int], workers: int, clock: _Clock
) -> Iterator[Bounds]:
    """The batches' bounds from copies of the fit: here, until the rest is seen to need workers."""
    together = 1
    if isinstance(fit, RefitsInBulk):
        draws_at_once = min(_FEWEST_IN_A_BATCH, _BULK_VALUES // len(sample.counts))
        together = max(draws_at_once // sizes[0], 1)
    pickled = pickle.dumps((fit, sample))
    batches = list(enumerate(sizes))
    starts = range(0, len(batches), together)
    calls = [(pickled, stream, batches[start : start + together]) for start in starts]
    for index, call in enumerate(calls):
        can_share = workers > 1 and 0 < index < len(calls) - 1
        if can_share and clock.seconds_left() > _WORTH_WORKERS:
            from joblib import Parallel, delayed

            with local_backend():
                parallel = Parallel(workers, return_as="generator")
                yield from parallel(delayed(_refit_copy)(*each) for each in calls[index:])
            return
        yield _refit_copy(*call)


def _refit_copy(pickled: bytes, stream: Stream, batches: list[tuple[int, int]]) -> Bounds:
    """Refit a new copy of the fit to some batches, each given by its number and its size."""
    fit, sample = pickle.loads(pickled)
    resampler = SampleResampler(sample)
    drawn = (resampler.draw(size, stream(f"draws {batch}")) for batch, size in batches)
    if len(batches) == 1:
        counts = next(drawn)
    else:
        counts = np.empty((sum(size for _, size in batches), len(sample.counts)))
        filled = 0
        for batch_counts in drawn:
            counts[filled : filled + len(batch_counts)] = batch_counts
            filled += len(batch_counts)
    with threadpool_limits(1):
        return refit_nonempty(fit, counts)
