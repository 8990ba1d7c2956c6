"""Regions for one fit, with a long bootstrap spread over the cores."""

import pickle
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from mcsim.analysis.settings import Settings
from mcsim.errors import InputError, suggest
from mcsim.inference.evidence import Evidence
from mcsim.inference.regions import REGIONS, compute_regions, gather_evidence, usable_regions
from mcsim.inference.resampling import batch_sizes, draw_counts, join_batches
from mcsim.local_workers import local_backend, worker_count
from mcsim.options import BuiltinEstimator
from mcsim.progress import progress_bar
from mcsim.protocols import Bounds, Fit, Interval
from mcsim.sample import Sample

_MOST_IN_A_BATCH = 250
_WORTH_WORKERS = 4.0  # seconds of work, since starting them takes about one
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Inferred:
    regions: dict[str, Interval]
    evidence: Evidence
    notes: list[str]
    warnings: list[str]


def stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def infer(
    estimator: BuiltinEstimator,
    fit: Fit,
    sample: Sample,
    settings: Settings,
    default: Sequence[str],
) -> Inferred:
    names = default if settings.regions is None else settings.regions
    for name in names:
        if name not in REGIONS:
            raise InputError(f"There is no region '{name}'. {suggest(name, REGIONS)}")
    kinds = usable_regions({name: REGIONS[name] for name in names}, estimator, settings.bootstrap)
    notes, warnings = [], []
    if settings.regions and (skipped := [name for name in names if name not in kinds]):
        warnings.append(f"With no bootstrap draws there is no region {' or '.join(skipped)}.")
    if sample.clusters is not None and kinds:
        warnings += _check_clusters(int(sample.clusters.max()) + 1, settings)

    def compute(evidence: Evidence, own: bool) -> dict[str, Interval]:
        chosen = {name: kind for name, kind in kinds.items() if (kind.compute is None) == own}
        return compute_regions(
            fit, evidence, chosen, settings.bootstrap, lambda name: stream(settings.seed, name)
        )

    # A fit's own regions may refuse the data, so they go before a long bootstrap.
    evidence = gather_evidence(fit, join_batches([], len(fit.targets)), settings.level)
    regions = compute(evidence, own=True)
    if any(kind.needs_bootstrap(estimator.analytic_errors) for kind in kinds.values()):
        draws = join_batches(list(_bootstrap(fit, sample, settings)), len(fit.targets))
        evidence = gather_evidence(fit, draws, settings.level)
        unit = "observations" if sample.clusters is None else "clusters"
        notes.append(
            f"The bootstrap has {settings.bootstrap:,} resamples of {unit}, seed {settings.seed}."
        )
        warnings += _count_unusable(fit, evidence, settings.bootstrap)
    regions |= compute(evidence, own=False)
    level = f"{100 * settings.level:g}%"
    notes += [f"The {level} region {name} covers {kind.covers}." for name, kind in kinds.items()]
    return Inferred({name: regions[name] for name in kinds}, evidence, notes, warnings)


def _check_clusters(clusters: int, settings: Settings) -> list[str]:
    if clusters < 2:
        raise InputError(f"'{settings.cluster}' makes one cluster. Regions need at least two.")
    few = f"'{settings.cluster}' makes only {clusters} clusters, so regions may be too narrow."
    return [few] * (clusters < _FEW_CLUSTERS)


def _count_unusable(fit: Fit, evidence: Evidence, draws: int) -> list[str]:
    lost = np.where(np.isnan(fit.bounds.lower), 0, draws - evidence.usable)
    if not lost.any():
        return []
    without = np.count_nonzero(2 * lost > draws)
    return [
        f"Bootstrap draws with no estimate were left out for {np.count_nonzero(lost)} targets: at "
        f"most {lost.max():,} of {draws:,}, for {fit.targets[lost.argmax()]}."
        + f" Past half there is no region, as for {without} of them."
        * bool(without)
    ]


def _bootstrap(fit: Fit, sample: Sample, settings: Settings) -> Iterator[Bounds]:
    """Each batch has its own stream and the same copy of the fit, wherever it is computed."""
    sizes = batch_sizes(sample, settings.bootstrap, _MOST_IN_A_BATCH)
    workers, done = worker_count(settings.jobs), 0
    fit.refit(sample.counts[None])  # compiles, and prepares what all draws share
    packed = pickle.dumps((fit, sample))
    calls = [(packed, settings.seed, batch, size) for batch, size in enumerate(sizes)]

    def seconds_left() -> float:
        return (time.perf_counter() - started) * (settings.bootstrap - done) / done

    def batches() -> Iterator[Bounds]:
        from joblib import Parallel, delayed

        for index, call in enumerate(calls):
            if index and index < len(calls) - 1 and workers > 1 and seconds_left() > _WORTH_WORKERS:
                with local_backend():
                    parallel = Parallel(workers, return_as="generator")
                    yield from parallel(delayed(_batch)(*call) for call in calls[index:])
                return
            yield _batch(*call)

    with progress_bar("Draws", settings.bootstrap, settings.progress) as advance:
        started = time.perf_counter()
        for size, found in zip(sizes, batches(), strict=True):
            done += size
            advance(size, seconds_left)
            yield found


def _batch(packed: bytes, seed: int, batch: int, size: int) -> Bounds:
    fit, sample = pickle.loads(packed)
    with threadpool_limits(1):
        return fit.refit(draw_counts(sample, size, stream(seed, f"draws {batch}")))
