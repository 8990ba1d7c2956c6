"""Fit, resample and compute the regions: the steps that a replication and a user's file share."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcsim.core.abilities import (
    HasOwnRegions,
    HasStandardErrors,
    HasTests,
    OwnRegion,
    Recommendation,
    Recommends,
)
from mcsim.core.arrays import Floats
from mcsim.core.options import BuiltinEstimator
from mcsim.core.protocols import Bounds, Estimator, Fit, Interval, StandardErrors
from mcsim.core.sample import Sample
from mcsim.inference.evidence import Evidence
from mcsim.inference.function_estimator import FunctionEstimator, FunctionFit
from mcsim.inference.regions import (
    RECOMMENDED,
    EvidenceRegion,
    JackknifeRegion,
    RecommendedRegion,
    RegionKind,
    regions_of,
)

Stream = Callable[[str], np.random.Generator]
"""Gives the random numbers for a purpose. Each purpose has its own, so none disturbs another."""

Bootstrap = Callable[[Fit, Sample, int, Stream], Iterable[Bounds]]
"""Gives a fit's bounds on a number of resamples, in batches."""

_SUSPECT_DRAWS = 10  # so many draws that are all alike did not come about by chance


@dataclass(frozen=True)
class Inferred:
    """What a `Procedure` found on one sample.

    If the region `recommended` was wanted, `recommendation` says which one it stands for.
    """

    fit: Fit
    evidence: Evidence
    regions: dict[str, Interval]
    p_values: Mapping[str, float]
    recommendation: Recommendation | None


def refit_resamples(fit: Fit, sample: Sample, draws: int, stream: Stream) -> Iterator[Bounds]:
    """The bootstrap of a simulation, in this process.

    Resamples that fit in one batch are drawn once, for all the estimators that see the sample.
    """
    from mcsim.inference.resampling import SampleResampler, batch_sizes  # imports the compiler

    def all_resamples() -> Floats:
        return SampleResampler(sample).draw(draws, stream("draws 0"))

    sizes = batch_sizes(sample, draws)
    if len(sizes) == 1:
        yield fit.refit(sample.memo.get(("resamples", draws), all_resamples))
        return
    resampler = SampleResampler(sample)
    for batch, size in enumerate(sizes):
        yield fit.refit(resampler.draw(size, stream(f"draws {batch}")))


@dataclass(frozen=True)
class Procedure:
    """An estimator with the regions that are wanted of it, their level and the bootstrap's size."""

    estimator: Estimator
    wanted: Mapping[str, RegionKind]
    level: float
    draws: int

    def apply(
        self, sample: Sample, stream: Stream, bootstrap: Bootstrap = refit_resamples
    ) -> Inferred:
        """Fit one sample, and compute its regions and tests."""
        estimator = self.estimator
        if isinstance(estimator, FunctionEstimator) and estimator.takes_rng:
            keys = {**estimator.keys, "rng": stream("estimator's own")}
            estimator = replace(estimator, keys=keys)
        fit = estimator.fit(sample)

        # The fit decides which region is recommended, and so whether a bootstrap is needed.
        recommendation = None
        procedure = self
        if isinstance(self.wanted.get(RECOMMENDED), RecommendedRegion):
            assert isinstance(estimator, Recommends)
            recommendation = estimator.recommend(fit, sample)
            procedure = self.with_recommended(recommendation.region)
        evidence, regions = procedure._compute_regions(fit, sample, stream, bootstrap)
        if recommendation is not None:
            regions[RECOMMENDED] = _as_recommended(regions.get(recommendation.region), fit)

        p_values: Mapping[str, float] = {}
        if self.tests and isinstance(estimator, HasTests):
            p_values = estimator.p_values(fit, stream("tests"))
        in_order = {name: regions[name] for name in self.regions}
        return Inferred(fit, evidence, in_order, p_values, recommendation)

    def with_recommended(self, name: str) -> "Procedure":
        """This procedure with the region `name` in the place of `recommended`."""
        wanted: dict[str, RegionKind] = {}
        for each, kind in self.wanted.items():
            if isinstance(kind, RecommendedRegion):
                wanted[name] = regions_of(self.estimator)[name]
            else:
                wanted[each] = kind
        return replace(self, wanted=wanted)

    @cached_property
    def regions(self) -> dict[str, RegionKind]:
        """The wanted regions, less those that need bootstrap draws if there are none."""
        return {
            name: kind
            for name, kind in self.wanted.items()
            if self.draws or self._works_without_draws(kind)
        }

    @cached_property
    def resamples(self) -> int:
        """How many bootstrap draws the regions need."""
        if any(self._needs_bootstrap(kind) for kind in self.regions.values()):
            return self.draws
        return 0

    def uses_draws(self, region: str) -> bool:
        """Whether the named region is computed from the bootstrap's draws."""
        return region in self.regions and self._needs_bootstrap(self.regions[region])

    @cached_property
    def tests(self) -> tuple[str, ...]:
        """The names of the estimator's specification tests."""
        return self.estimator.tests() if isinstance(self.estimator, HasTests) else ()

    def _compute_regions(
        self, fit: Fit, sample: Sample, stream: Stream, bootstrap: Bootstrap
    ) -> tuple[Evidence, dict[str, Interval]]:
        """The draws and standard errors, and each region by name."""

        def own_region(name: str) -> Interval:
            assert isinstance(self.estimator, HasOwnRegions)
            return self.estimator.own_region(fit, name, self.level, self.draws, stream(name))

        # These regions may refuse the data, so they go before a long bootstrap.
        regions: dict[str, Interval] = {}
        for name, kind in self.regions.items():
            if isinstance(kind, OwnRegion) and not kind.can_wait:
                regions[name] = own_region(name)
            elif isinstance(kind, JackknifeRegion):
                from mcsim.inference.jackknife import jackknife

                regions[name] = jackknife(fit, sample, self.level)

        evidence = self._evidence(fit, sample, stream, bootstrap)
        for name, kind in self.regions.items():
            if isinstance(kind, EvidenceRegion):
                regions[name] = _region_from(evidence, kind)
            elif isinstance(kind, OwnRegion) and kind.can_wait:
                regions[name] = own_region(name)
        return evidence, regions

    def _evidence(self, fit: Fit, sample: Sample, stream: Stream, bootstrap: Bootstrap) -> Evidence:
        """The estimate with its draws and standard errors, under the sample's design."""
        if sample.replicates is not None:
            from mcsim.inference.replicates import replicate_evidence

            return replicate_evidence(fit, sample, self.level, self.resamples, stream("draws"))

        no_draws = np.empty((0, len(fit.targets)))
        draws = Bounds(no_draws, no_draws, no_draws.astype(np.int8))
        if self.resamples:
            from mcsim.inference.resampling import join_batches

            batches = list(bootstrap(fit, sample, self.resamples, stream))
            draws = join_batches(batches, len(fit.targets))
            if not isinstance(self.estimator, BuiltinEstimator):
                _warn_if_constant(draws)
        return Evidence(fit.bounds, draws, self.level, self._analytic_errors(fit, sample))

    def _analytic_errors(self, fit: Fit, sample: Sample) -> StandardErrors | None:
        if isinstance(self.estimator, HasStandardErrors):
            return self.estimator.standard_errors(fit)
        # A function's own errors may know nothing of clusters or strata, and the draws do.
        if isinstance(fit, FunctionFit) and (sample.independent or not self.resamples):
            return fit.errors
        return None

    def _works_without_draws(self, kind: RegionKind) -> bool:
        if isinstance(kind, OwnRegion):
            return not kind.needs_draws
        if not isinstance(kind, EvidenceRegion):
            return True
        has_errors = isinstance(self.estimator, HasStandardErrors | FunctionEstimator)
        return kind.needs == "unknown" or (kind.needs == "errors" and has_errors)

    def _needs_bootstrap(self, kind: RegionKind) -> bool:
        if not isinstance(kind, EvidenceRegion):
            return False
        return kind.needs != "errors" or not isinstance(self.estimator, HasStandardErrors)


def _as_recommended(chosen: Interval | None, fit: Fit) -> Interval:
    """The chosen region, or no region if it needs bootstrap draws and there are none."""
    if chosen is not None:
        return chosen
    missing = np.full(len(fit.targets), np.nan)
    return Interval(missing, missing)


def _warn_if_constant(draws: Bounds) -> None:
    """Warn if a user's estimator gives the same value on every resample."""
    ends = np.hstack([draws.lower, draws.upper])
    if len(ends) >= _SUSPECT_DRAWS and np.isfinite(ends).any() and (ends == ends[0]).all():
        warnings.warn(
            "Every bootstrap draw gave the same value, so the regions have no width. A draw "
            "differs only in `sample.counts`: weight by them, or use `sample.to_frame()`.",
            RuntimeWarning,
            stacklevel=1,
        )


def _region_from(evidence: Evidence, kind: EvidenceRegion) -> Interval:
    """Compute one region. A target with no estimate, or with one end missing, has no region."""
    estimates = evidence.estimate.lower
    try:
        lower, upper = (np.broadcast_to(end, len(estimates)) for end in kind.compute(evidence))
    except Exception as error:
        # Only a user's own region is forgiven, and only if it may have failed for lack of draws.
        if kind.needs != "unknown" or len(evidence.draws.lower):
            raise
        cause = f"{type(error).__name__}: {error}"
        message = f"With no bootstrap draws a region is left out, after {cause}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        lower = upper = np.full(len(estimates), np.nan)
    missing = np.isnan(estimates) | np.isnan(lower) | np.isnan(upper)
    return Interval(np.where(missing, np.nan, lower), np.where(missing, np.nan, upper))
