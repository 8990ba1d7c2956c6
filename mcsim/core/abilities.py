"""What a process or an estimator can do beyond its protocol.

A class declares an ability by inheriting from it. An attribute that merely has the same name is the
class's own business, and the engine leaves it alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcsim.core.arrays import MANY_ROWS
from mcsim.core.protocols import Interval, Process, StandardErrors, Truth
from mcsim.core.sample import Sample


class HoldsFixed(ABC):
    """A process with a part that stays the same in all replications, such as its regressors.

    Examples
    --------
    >>> import copy, mcsim
    >>> class Line(mcsim.HoldsFixed):
    ...     def hold_fixed(self, rng):
    ...         fixed = copy.copy(self)
    ...         fixed.x = rng.normal(size=20)
    ...         return fixed
    ...     def draw(self, rng):
    ...         return mcsim.Sample.of(x=self.x, y=self.x + rng.normal(size=20))
    ...     def truth(self):
    ...         return mcsim.Truth.of(1)
    >>> results = mcsim.simulate(Line, lambda sample: sample["x"].max(), replications=5, jobs=1)
    >>> results.estimates().lower.nunique()
    1
    """

    @abstractmethod
    def hold_fixed(self, rng: np.random.Generator) -> Process:
        """The process after drawing that part. It is called once for each scenario.

        Parameters
        ----------
        rng : numpy.random.Generator
            The scenario's own stream.

        Returns
        -------
        Process
        """

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        # Release 0.1 honoured this method undeclared, and to stop would change numbers in silence.
        if cls is HoldsFixed and callable(getattr(other, "hold_fixed", None)):
            return True
        return NotImplemented


class Describes(ABC):
    """A process that adds columns to the table of scenarios.

    Examples
    --------
    >>> import mcsim
    >>> class Noise(mcsim.Describes):
    ...     def __init__(self, sd):
    ...         self.sd = sd
    ...     def describe(self):
    ...         return {"variance": self.sd**2}
    ...     def draw(self, rng):
    ...         return mcsim.Sample.of(y=rng.normal(0, self.sd, 20))
    ...     def truth(self):
    ...         return mcsim.Truth.of(0)
    >>> def first(sample):
    ...     return sample["y"][0]
    >>> results = mcsim.simulate(Noise, first, grid={"sd": [2, 3]}, replications=2, jobs=1)
    >>> results.scenarios().variance.tolist()
    [4, 9]
    """

    @abstractmethod
    def describe(self) -> Mapping[str, object]:
        """Quantities that follow from its parameters.

        Returns
        -------
        mapping
            Numbers or text, by the column's name.
        """


class HasPopulation(ABC):
    """A process on which an estimator that `Identifies` can work out its own identified set.

    Examples
    --------
    >>> import mcsim, numpy as np
    >>> class Coin(mcsim.HasPopulation):
    ...     def population(self):
    ...         return mcsim.Sample({"y": np.array([0.0, 1.0])}, counts=np.array([0.7, 0.3]))
    >>> population = Coin().population()
    >>> float(population["y"] @ population.counts)
    0.3
    """

    @abstractmethod
    def population(self) -> Sample:
        """Rows counted by probability, on which a formula gives its true value.

        Returns
        -------
        Sample
        """


class Identifies(ABC):
    """An estimator whose identified set depends on its assumptions.

    Examples
    --------
    >>> import mcsim, numpy as np
    >>> class WorstCase(mcsim.Identifies):
    ...     def identify(self, population, default):
    ...         ends = [np.nan_to_num(population["y"], nan=end) for end in (0, 1)]
    ...         return mcsim.Truth.of(default.parameter[0], *(ends @ population.counts))
    >>> answers = mcsim.Sample({"y": np.array([0, 1, np.nan])}, np.array([0.5, 0.25, 0.25]))
    >>> WorstCase().identify(answers, mcsim.Truth.of(0.3)).upper.tolist()
    [0.5]
    """

    @abstractmethod
    def identify(self, population: Sample, default: Truth) -> Truth:
        """The identified set on a process's population.

        Parameters
        ----------
        population : Sample
            From a process that `HasPopulation`.
        default : Truth
            The process's own.

        Returns
        -------
        Truth
        """


class HasStandardErrors:
    """An estimator with analytic standard errors, so that normal regions need no bootstrap.

    Examples
    --------
    >>> import mcsim, numpy as np, types
    >>> class Mean(mcsim.HasStandardErrors):
    ...     def standard_errors(self, fit):
    ...         se = np.array([fit.sd / fit.n**0.5])
    ...         return mcsim.StandardErrors(se, se, correlation=np.ones(1))
    >>> Mean().standard_errors(types.SimpleNamespace(sd=2, n=100)).lower.tolist()
    [0.2]
    """

    def standard_errors(self, fit: Any) -> StandardErrors:
        """By default, those of the fit's method of this name.

        Parameters
        ----------
        fit : Fit
            What the estimator's ``fit`` returned.

        Returns
        -------
        StandardErrors
        """
        return fit.standard_errors()


@dataclass(frozen=True)
class OwnRegion:
    """A region that an estimator computes itself.

    Parameters
    ----------
    covers : str, default "the set"
        What it is meant to cover, for the notes.
    version : str, default "1"
        Raise it when the region's numbers change.
    needs_draws : bool, default False
        Whether it is left out at ``bootstrap = 0``.
    corrected : bool, default False
        Whether it also gives bias-corrected bounds.
    caveat : str, optional
        Follows its name in reports.
    can_wait : bool, default False
        Whether it is asked for only after the bootstrap, so that it may be computed beside it.

    Examples
    --------
    >>> import mcsim
    >>> mcsim.OwnRegion(covers="the parameter").needs_draws
    False
    """

    covers: str = "the set"
    version: str = "1"
    needs_draws: bool = False
    corrected: bool = False
    caveat: str = ""
    can_wait: bool = False


class HasOwnRegions:
    """An estimator with regions that need more of a fit than its bounds and their draws.

    Attributes
    ----------
    own_regions : mapping of str to OwnRegion
        By the name that a design asks for.

    Examples
    --------
    >>> import mcsim, numpy as np, types
    >>> class Share(mcsim.HasOwnRegions):
    ...     own_regions = {"hoeffding": mcsim.OwnRegion(covers="the parameter")}
    ...     def own_region(self, fit, name, level, draws, rng):
    ...         margin = np.sqrt(np.log(2 / (1 - level)) / (2 * fit.n))
    ...         return mcsim.Interval(fit.bounds.lower - margin, fit.bounds.upper + margin)
    >>> fit = types.SimpleNamespace(bounds=mcsim.Bounds.of(0.5, 0.5), n=200)
    >>> Share().own_region(fit, "hoeffding", 0.95, 0, None).upper.round(3).tolist()
    [0.596]
    """

    own_regions: ClassVar[Mapping[str, OwnRegion]] = {}

    def own_region(
        self, fit: Any, name: str, level: float, draws: int, rng: np.random.Generator
    ) -> Interval:
        """One of `own_regions`. By default, from the fit's method of this name.

        Parameters
        ----------
        fit : Fit
            What the estimator's ``fit`` returned.
        name : str
            Which region.
        level : float
            The coverage that is wanted.
        draws : int
            The design's ``bootstrap``.
        rng : numpy.random.Generator
            The region's own stream.

        Returns
        -------
        Interval
        """
        return fit.own_region(name, level, draws, rng)


@dataclass(frozen=True)
class Recommendation:
    """The confidence region to report for one sample, and why.

    `reason` continues the sentence "Report this region, because ...", without a full stop. Where
    no region is known to keep its level, `holds` is false, `region` is the least bad one, and
    `reason` continues "No region is known to keep its level here, because ...".
    """

    region: str
    reason: str
    holds: bool = True


class FitsEstimates(ABC):
    """An estimator whose input is a set of estimates with their covariance.

    Such a sample has no observations to resample, so the estimator has only regions of its own.
    """

    @abstractmethod
    def offered_regions(self) -> Mapping[str, OwnRegion]:
        """Those of its `own_regions` that apply under its options."""


class Recommends(ABC):
    """An estimator that chooses the region to report, from the design and the data."""

    @abstractmethod
    def recommend(self, fit: Any, sample: Sample) -> Recommendation:
        """Choose among the estimator's regions. It runs in every replication, so keep it quick."""


class RefitsInThreads:
    """A fit whose `refit` changes nothing in it, so that threads can share it without copies."""

    sample: Sample

    @property
    def threads_help(self) -> bool:
        """Whether a refit's time goes to array operations, which release Python's lock."""
        return len(self.sample.counts) > MANY_ROWS


class RefitsInBulk:
    """A fit whose `refit` has a large fixed cost, which many draws at once should share."""


class HasTests(ABC):
    """An estimator with specification tests, whose rejection rates a run reports.

    Examples
    --------
    >>> import mcsim, types
    >>> from scipy import stats
    >>> class Model(mcsim.HasTests):
    ...     def tests(self):
    ...         return ("pearson",)
    ...     def p_values(self, fit, rng):
    ...         return {"pearson": float(stats.chi2.sf(fit.chi_squared, df=1))}
    >>> round(Model().p_values(types.SimpleNamespace(chi_squared=3.84), None)["pearson"], 3)
    0.05
    """

    @abstractmethod
    def tests(self) -> tuple[str, ...]:
        """Their names.

        Returns
        -------
        tuple of str
        """

    def p_values(self, fit: Any, rng: np.random.Generator) -> Mapping[str, float]:
        """By default, from the fit's method of this name.

        Parameters
        ----------
        fit : Fit
            What the estimator's ``fit`` returned.
        rng : numpy.random.Generator
            A stream for tests that simulate.

        Returns
        -------
        mapping of str to float
            A p-value for each of `tests`.
        """
        return fit.p_values(rng)
