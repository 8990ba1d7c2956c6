"""What the estimators of treatment effects share: from a table of probabilities to bounds.

An estimator supplies only a `Model`, which gives the table P(Y, D | x, z) of a sample and of its
bootstrap draws. The bounds, the targets and the regions come from here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Protocol, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from mcsim.core.abilities import (
    HasOwnRegions,
    Identifies,
    OwnRegion,
    Recommendation,
    Recommends,
    RefitsInBulk,
)
from mcsim.core.arrays import Codes, Floats
from mcsim.core.errors import InputError
from mcsim.core.options import BuiltinEstimator, option
from mcsim.core.protocols import Bounds, Interval, Status, Truth
from mcsim.core.sample import Sample
from mcsim.inference.long_work import finish_side_work
from mcsim.inference.resampling import join_batches
from mcsim.problems.treatment.bounds.cells import Sign, cell_bounds, true_bounds, with_average
from mcsim.problems.treatment.bounds.families import (
    FAMILIES,
    NEGATIVELY_SELECTED,
    Family,
    FamilyName,
    SelectionName,
    SignName,
)
from mcsim.problems.treatment.estimators import count_regions
from mcsim.problems.treatment.estimators.layout import (
    Layout,
    Resolution,
    Tables,
    count_table,
    layout_of,
)
from mcsim.problems.treatment.estimators.recommendation import region_to_report
from mcsim.problems.treatment.model_free import region as model_free

_TABLE_VALUES = 2_000_000  # in memory at once


class Model(Protocol):
    """Probabilities that are fitted to one sample."""

    def estimate(self) -> Tables:
        """The sample's own table, as a batch of one."""

    def redraw(self, counts: Floats) -> Tables:
        """The tables of `counts[draw, row]`, which are other counts on the sample's rows."""


class TreatmentEstimator(BuiltinEstimator, Identifies, HasOwnRegions, Recommends):
    """An estimator of bounds on E[Y_1 - Y_0], in each covariate cell and on average.

    The options `bounds`, `sign` and `selection` are the assumptions. The others say at which
    covariate and instrument values the probabilities are read. A subclass defines `model`.
    """

    version: ClassVar[str] = "1.1"
    own_regions: ClassVar[Mapping[str, OwnRegion]] = {
        "exact": OwnRegion(),
        model_free.NAME: model_free.MODEL_FREE,
    }

    bounds: FamilyName = option(
        "chesher",
        "The assumptions. `manski` and `balke-pearl` assume only valid instruments. `chesher`, or "
        "`shaikh-vytlacil`, adds that the effect has one sign within a cell. `chesher-mts`, or "
        "`bsv`, also adds monotone treatment selection.",
        "NAME",
    )
    sign: SignName = option(
        "estimated",
        "The sign of the effect, for the bounds that need one: `positive`, `negative`, "
        "`estimated` from the data, or `either`, which spans each sign that the data allow. A "
        "simulation may also use `known`.",
        "NAME",
    )
    selection: SelectionName = option(
        "positive",
        "For `chesher-mts`: whether the treated would have the outcome at least as often as others "
        "under either treatment (`positive`), or at most as often (`negative`).",
        "NAME",
    )
    at: tuple[str, ...] = option(
        (), "A further covariate point to report, such as `age=40,female=1`.", "A=1,B=2"
    )
    grid_instruments: Annotated[int, Field(ge=2)] = option(
        10,
        "Where continuous instruments are read on a grid, the number of their values. The default "
        "is 10.",
        "N",
    )
    grid_rows: Annotated[int, Field(ge=1)] = option(
        200,
        "Where continuous covariates are read on a grid, the number of rows behind the average. "
        "The default is 200.",
        "N",
    )
    grid_seed: Annotated[int, Field(ge=0)] = option(0, "The seed that draws those rows.")

    _learner: Any = PrivateAttr(None)

    @model_validator(mode="after")
    def _check_selection(self) -> Self:
        if self.selection == "negative" and self.bounds not in NEGATIVELY_SELECTED:
            raise InputError(
                f"The bounds {self.bounds} assume nothing about selection. Remove 'selection', or "
                f"choose the bounds {' or '.join(NEGATIVELY_SELECTED)}."
            )
        return self

    def with_learner(self, learner: Any) -> Self:
        """A copy whose region `model-free` learns its probabilities by this classifier."""
        copied = self.model_copy()
        copied._learner = learner
        return copied

    @property
    def family(self) -> Family:
        """The bounds that the assumptions lead to."""
        families = NEGATIVELY_SELECTED if self.selection == "negative" else FAMILIES
        return families[self.bounds]

    def model(self, sample: Sample, layout: Layout) -> Model:
        """Fit the probabilities, to be read at the layout's cells and instrument values."""
        raise NotImplementedError

    def resolution(self) -> Resolution:
        """How this estimator reads continuous regressors."""
        return Resolution("grid", self.at, self.grid_instruments, self.grid_rows, self.grid_seed)

    def check(self, sample: Sample) -> None:
        """Refuse options that do not fit the sample's variables."""
        layout_of(sample, self.resolution())

    def fit(self, sample: Sample) -> "TreatmentFit":
        layout = layout_of(sample, self.resolution())
        sign = self.sign_for(sample)
        # A fit is copied to workers, and a user's learner may not allow that.
        estimator = self if self._learner is None else self.with_learner(None)
        return TreatmentFit(estimator, sample, layout, estimator.model(sample, layout), sign)

    def own_region(
        self, fit: "TreatmentFit", name: str, level: float, draws: int, rng: np.random.Generator
    ) -> Interval:
        if name == model_free.NAME:
            return fit.model_free_region(level, rng, self._learner)
        return fit.own_region(name, level, draws, rng)

    def recommend(self, fit: "TreatmentFit", sample: Sample) -> Recommendation:
        return region_to_report(sample, fit.layout)

    def identify(self, population: Sample, default: Truth) -> Truth:
        """The population's own bounds under these assumptions, which a simulation judges by."""
        if self.at:
            raise InputError("'at' is for a user's own data. A simulation reports every cell.")
        self.check(population)
        layout = layout_of(population, Resolution())
        joint = count_table(population, layout, population.counts[None])[0]
        true = true_bounds(joint, self.family, self.sign_for(population), len(layout.names))
        return replace(default, lower=true.lower, upper=true.upper)

    def sign_for(self, sample: Sample) -> Sign:
        """The option `sign`, with `known` replaced by each cell's true sign."""
        if self.sign != "known":
            return self.sign
        if sample.known is None:
            raise InputError(
                "sign = 'known' is for simulations, which know the true sign. "
                "Use positive, negative, estimated or either."
            )
        return sample.known.signs


@dataclass(frozen=True)
class TreatmentFit:
    """An estimator's fit to one sample, from which its bounds and regions are read."""

    estimator: TreatmentEstimator
    sample: Sample
    layout: Layout
    model: Model
    sign: Sign

    @property
    def family(self) -> Family:
        return self.estimator.family

    @property
    def targets(self) -> tuple[str, ...]:
        return self.layout.targets

    @cached_property
    def tables(self) -> Tables:
        """The sample's own table, as a batch of one."""
        return self.model.estimate()

    @cached_property
    def bounds(self) -> Bounds:
        return self.bounds_of(*self.tables, self.sample.counts[None])[0]

    @cached_property
    def failures(self) -> Codes:
        """`[1, cell]`: the status of each cell that has no estimate, and zero for the others."""
        _, status = self.tables
        return np.where(status >= Status.NO_DATA, status, np.int8(Status.OK))

    def refit(self, counts: Floats) -> Bounds:
        """The bounds `[draw, target]` of `counts[draw, row]`, a few draws at a time."""
        draws_at_once = max(_TABLE_VALUES // self.tables[0].size, 1)
        batches = []
        for start in range(0, len(counts), draws_at_once):
            batch = counts[start : start + draws_at_once]
            table, status = self.model.redraw(batch)
            # A cell that the estimate's average left out stays out of the draws' averages.
            batches.append(self.bounds_of(table, np.maximum(status, self.failures), batch))
        return join_batches(batches, len(self.targets))

    def bounds_of(self, table: Floats, status: Codes, counts: Floats) -> Bounds:
        """The bounds `[draw, target]` of a table. The `counts` weight its cells in the average."""
        cells = cell_bounds(table, self.family, self.sign)
        return with_average(cells, status, self.layout.weights(counts), len(self.layout.names))

    def model_free_region(self, level: float, rng: np.random.Generator, learner: Any) -> Interval:
        """The region `model-free`. It reads the sample alone, so it outlives a failed fit."""
        finish_side_work()  # an analysis may be computing it already, for the sample to keep
        found = model_free.model_free(self.sample, self.family, self.sign, level, rng, learner)
        return found.at(self.layout)

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """The region `exact` or `clr`."""
        if name == "exact":
            region = count_regions.exact(self.sample, self.layout, self.family, self.sign, level)
        else:
            region = count_regions.clr(self.sample, self.layout, self.family, self.sign, level, rng)
        failed = self.bounds.status >= Status.NO_DATA
        lower, upper = np.where(failed, np.nan, [region.lower, region.upper])
        return replace(region, lower=lower, upper=upper)


@dataclass(frozen=True)
class KernelFit(TreatmentFit, RefitsInBulk):
    """The fit of a kernel estimator. Each refit weighs all rows anew, however few its draws."""
