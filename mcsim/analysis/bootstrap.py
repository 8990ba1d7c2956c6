"""The bootstrap of one data set, with a progress bar, and on every core if it is long.

Each batch of draws has its own random stream and starts from the same copy of the fit. So the
result does not depend on which process or thread computes a batch.
"""

import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from mcsim.analysis.settings import Settings
from mcsim.core.abilities import RefitsInThreads
from mcsim.core.local_workers import local_backend, worker_count
from mcsim.core.protocols import Bounds, Fit
from mcsim.core.sample import Sample
from mcsim.inference.long_work import free_cores
from mcsim.inference.procedure import Stream
from mcsim.inference.resampling import (
    SampleResampler,
    batch_sizes,
    draw_counts,
    join_batches,
    refit_nonempty,
)
from mcsim.output.progress import progress_bar

_MOST_IN_A_BATCH = 250
_FEWEST_IN_A_BATCH = 100  # to share a batch's fixed cost, which grows with the rows
_WORTH_WORKERS = 4.0  # seconds of work, since starting workers takes about one


class _Clock:
    """Counts the draws that are done, to forecast the time that the others will take."""

    def __init__(self, draws: int) -> None:
        self.draws = draws
        self.done = 0
        self.started = time.perf_counter()

    def seconds_left(self) -> float:
        return (time.perf_counter() - self.started) * (self.draws - self.done) / self.done


def bootstrap_on_all_cores(
    settings: Settings, fit: Fit, sample: Sample, draws: int, stream: Stream
) -> Iterator[Bounds]:
    """The bounds of `draws` resamples, in batches. Workers start only if the work is long."""
    sizes = batch_sizes(sample, draws, _MOST_IN_A_BATCH, _FEWEST_IN_A_BATCH)
    workers = worker_count(settings.jobs)
    fit.refit(sample.counts[None])  # compiles, and prepares what all draws share
    clock = _Clock(draws)

    def in_threads() -> Iterator[Bounds]:
        resampler = SampleResampler(sample)
        cores = free_cores(workers)

        def refit(batch: int, size: int) -> Bounds:
            refits = []
            for counts in resampler.draw_in_groups(size, stream(f"draws {batch}")):
                with cores:
                    refits.append(refit_nonempty(fit, counts))
            return join_batches(refits, len(fit.targets))

        with threadpool_limits(1), ThreadPoolExecutor(workers) as threads:
            yield from threads.map(refit, range(len(sizes)), sizes)

    def in_processes() -> Iterator[Bounds]:
        pickled = pickle.dumps((fit, sample))
        calls = [(pickled, stream, batch, size) for batch, size in enumerate(sizes)]
        for index, call in enumerate(calls):
            can_share = workers > 1 and 0 < index < len(calls) - 1
            if can_share and clock.seconds_left() > _WORTH_WORKERS:
                from joblib import Parallel, delayed

                with local_backend():
                    parallel = Parallel(workers, return_as="generator")
                    yield from parallel(delayed(_refit_copy)(*each) for each in calls[index:])
                return
            yield _refit_copy(*call)

    batches = in_processes
    if isinstance(fit, RefitsInThreads) and fit.threads_help:
        batches = in_threads
    with progress_bar("Draws", draws, settings.progress) as advance:
        for size, bounds in zip(sizes, batches(), strict=True):
            clock.done += size
            advance(size, clock.seconds_left)
            yield bounds


def bootstrap_in_this_process(
    settings: Settings, fit: Fit, sample: Sample, draws: int, stream: Stream
) -> Iterator[Bounds]:
    """The same batches for a user's own estimator, which it may not be possible to copy."""
    sizes = batch_sizes(sample, draws, _MOST_IN_A_BATCH, _FEWEST_IN_A_BATCH)
    resampler = SampleResampler(sample)
    clock = _Clock(draws)
    with progress_bar("Draws", draws, settings.progress) as advance:
        for batch, size in enumerate(sizes):
            yield refit_nonempty(fit, resampler.draw(size, stream(f"draws {batch}")))
            clock.done += size
            advance(size, clock.seconds_left)


def _refit_copy(pickled: bytes, stream: Stream, batch: int, size: int) -> Bounds:
    fit, sample = pickle.loads(pickled)
    with threadpool_limits(1):
        return refit_nonempty(fit, draw_counts(sample, size, stream(f"draws {batch}")))
