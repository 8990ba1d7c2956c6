"""The estimator `lee`: its options, its fit to one sample, and its choice of a region.

`trimming` has the formulas of the bounds, and `model_free` those of the region of that name.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from mcsim.analysis.settings import Names
from mcsim.core.abilities import (
    HasOwnRegions,
    Identifies,
    OwnRegion,
    Recommendation,
    Recommends,
    RefitsInThreads,
)
from mcsim.core.arrays import Floats
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import BuiltinEstimator, Whole, option
from mcsim.core.protocols import Bounds, Interval, Truth
from mcsim.core.sample import Sample
from mcsim.inference.recommendation import recommend_for_design
from mcsim.problems.lee import model_free
from mcsim.problems.lee.trial import Trial
from mcsim.problems.lee.trimming import ArmSizes, Direction, Trimmer
from mcsim.problems.shared.grouping import GroupCount
from mcsim.problems.shared.learning.regressions import as_regressor, describe_regressor
from mcsim.problems.shared.pairs import Pair, as_range, refuse_outside

_SMALL_BLOCK = 5  # observations in the smaller arm, on average

Regressor = Annotated[Any, BeforeValidator(as_regressor), PlainSerializer(describe_regressor)]


class Lee(BuiltinEstimator, Identifies, HasOwnRegions, Recommends):
    """Lee's bounds. The sample's outcome is NaN where it was not observed."""

    own_regions: ClassVar[Mapping[str, OwnRegion]] = {
        model_free.NAME: OwnRegion(covers="the parameter")
    }

    range: Annotated[Pair | None, BeforeValidator(as_range)] = option(
        None,
        "The least and the greatest value that the outcome can take. It adds the target "
        "`worst-case`, which is the effect on everyone.",
        "LO,HI",
    )
    groups: GroupCount | None = option(
        None,
        "Cut each numeric covariate that has more than this many values into this many groups of "
        "about equal size. Without it, a covariate with more than 30 values is continuous.",
        "N",
    )
    blocks: str | None = option(
        None,
        "The column of the blocks within which the treatment was assigned at random, perhaps at "
        "different rates. Blocks set the rows' weights, and are never cells.",
        "COLUMN",
    )
    direction: Direction = option(
        "cell",
        "Which arm is trimmed. With `cell`, each cell of the covariates trims its better observed "
        "arm. With `common`, all cells trim that of the whole sample. `treated` and `control` fix "
        "the arm.",
        "NAME",
    )
    learner: Regressor = option(
        None,
        "A scikit-learn regressor that predicts the outcome from the covariates, for the region "
        "`model-free`. Its class may be named as `sklearn.ensemble:RandomForestRegressor`. The "
        "default is a ridge regression on splines.",
        "MODULE:CLASS",
    )
    continuous: Names = option(
        (), "Covariates that count as continuous even where they have 30 values or fewer."
    )
    split_seed: Annotated[Whole, Field(ge=0)] = option(
        0, "Changes the random split of the region `model-free`. An analysis uses its `seed`."
    )

    def check(self, sample: Sample) -> None:
        refuse_outside(sample, self.range)
        if self.blocks is not None and self.blocks not in sample.columns:
            hint = suggest(self.blocks, sample.columns)
            raise InputError(f"blocks = '{self.blocks}' is no column of the sample. {hint}")

    def fit(self, sample: Sample) -> "LeeFit":
        return LeeFit(self, sample)

    def identify(self, population: Sample, default: Truth) -> Truth:
        self.check(population)
        fit = self.fit(population)
        effects = dict(zip(default.targets, default.parameter, strict=True))
        parameter = np.array([effects.get(target, np.nan) for target in fit.targets])
        share = np.full_like(parameter, np.nan)
        return Truth(fit.targets, fit.bounds.lower, fit.bounds.upper, parameter, share, "effect")

    def recommend(self, fit: "LeeFit", sample: Sample) -> Recommendation:
        """`model-free` where the bootstrap is known to fail, and otherwise the usual region."""
        flaw = _bootstrap_flaw(fit.trial)
        if not flaw:
            usual = Recommendation(
                "imbens-manski", "the outcome has few ties and there are no cells"
            )
            return recommend_for_design(sample, usual)
        lacking = model_free.obstacle(fit.trial)
        if not lacking:
            return Recommendation(model_free.NAME, flaw)
        reason = f"{flaw}, and the region {model_free.NAME} {lacking}"
        fallback = recommend_for_design(sample, Recommendation("imbens-manski", reason))
        return Recommendation(fallback.region, reason, holds=False)


def _bootstrap_flaw(trial: Trial) -> str:
    """Why the regions that refit the trimmed means are not to be trusted here, if they are not."""
    if trial.continuous:
        return "it allows for learning the cut-offs from continuous covariates"
    if len(trial.cells) > 1:
        return "trimming within cells biases the bounds inward, which the other regions ignore"
    if trial.largest_tie() >= model_free.HEAVY_TIE:
        return "the other regions can be too narrow when many outcomes are tied"
    if trial.blocks is not None and trial.sample.clusters is None:
        observations = trial.sample.observations[None].astype(float)
        smaller_arm = trial.blocks.arm_sizes(observations)[0].min(axis=1)
        if smaller_arm.sum() < _SMALL_BLOCK * np.count_nonzero(smaller_arm):
            return "resamples of such small blocks often lack an arm, which distorts the bootstrap"
    return ""


class LeeFit(RefitsInThreads):
    """The bounds on one sample: of the target `effect`, and given a range, of `worst-case`.

    With continuous covariates there are no cells to trim within. The bounds of `effect` are then
    the mean scores of `model_free`, and a resample reweights those scores without learning again.
    """

    def __init__(self, options: Lee, sample: Sample) -> None:
        trial = Trial.of(sample, options.blocks, options.groups, options.continuous)
        self.options = options
        self.sample = sample
        self.trial = trial
        self.targets = ("effect",) if options.range is None else ("effect", "worst-case")
        self._trimmer = Trimmer(trial.outcome, trial.arm, trial.cells.of_row, len(trial.cells))
        self._row_scores = None
        if trial.continuous:
            _refuse_continuous(trial)
            self._row_scores = self.dual_scores.row_scores()
        self.bounds = self.refit(sample.counts[None])[0]

    @cached_property
    def dual_scores(self) -> model_free.DualScores:
        options = self.options
        return model_free.DualScores(
            self.trial, options.direction, options.learner, options.split_seed
        )

    def refit(self, counts: Floats) -> Bounds:
        """The bounds under each of `counts[draw, row]`.

        Each draw finds its own treated shares and observed rates. A block or a cell that lacks an
        arm is left out, and `left_out` gives their share of the draw.
        """
        options = self.options
        balanced = self.trial.balanced_in_blocks(counts)
        sizes = self._trimmer.sizes(balanced)
        ends = self._trimmer.bounds(balanced, sizes, options.direction, options.range)
        if self._row_scores is not None:
            ends[:, :, 0] = _bounds_from_scores(self._row_scores, self.trial.balanced(counts))
        found = Bounds.of(*ends)
        if not self.sample.roles.covariates and options.blocks is None:
            return found

        total = counts.sum(axis=1)
        lost = (sizes.assigned.sum(axis=2) * ~sizes.has_both_arms).sum(axis=1)
        if options.blocks is not None:
            lost += (counts * (balanced == 0)).sum(axis=1)
        left_out = np.repeat((lost / total)[:, None], len(self.targets), axis=1)
        return Bounds(found.lower, found.upper, found.status, left_out)

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """The region `model-free`."""
        missing = np.full(len(self.targets), np.nan)
        lacking = model_free.obstacle(self.trial)
        if lacking:
            return Interval(missing, missing, warning=f"The region {name} {lacking}.")
        ends = [self.dual_scores.region(level)]
        if self.options.range is not None:
            ends.append(model_free.worst_case_region(self.trial, self.options.range, level))
        lower, upper = np.where(np.isnan(self.bounds.lower), np.nan, np.transpose(ends))
        return Interval(lower, upper)

    def sizes(self, counts: Floats) -> ArmSizes:
        """The arms' sizes in each cell under `counts[draw, row]`, once the blocks are balanced."""
        return self._trimmer.sizes(self.trial.balanced_in_blocks(counts))

    def observations(self) -> ArmSizes:
        """The numbers of observations in each cell and arm, whatever their weight."""
        return self._trimmer.sizes(self.sample.observations[None].astype(float))


def _bounds_from_scores(row_scores: Floats, balanced: Floats) -> Floats:
    """`[end, draw]`: the mean scores under `balanced[draw, row]`, over their denominator."""
    lower, upper, always_observed = row_scores @ balanced.T
    # Where little is trimmed, chance differences in the arms' covariates can make the two cross.
    # That contradicts no assumption, so they then meet in the middle.
    middle = (lower + upper) / 2
    ends = np.array([np.minimum(lower, middle), np.maximum(upper, middle)])
    return ends / np.where(always_observed > 0, always_observed, np.nan)


def _refuse_continuous(trial: Trial) -> None:
    """Raise an `InputError` if the sample is too small to learn from continuous covariates."""
    lacking = model_free.obstacle(trial)
    if lacking:
        name = trial.continuous[0]
        raise InputError(
            f"'{name}' has many values, and learning from such a covariate {lacking}. If it names "
            f"the blocks of the randomisation, give --blocks {name}. If it is a measurement, leave "
            "it out, which only widens the bounds."
        )
