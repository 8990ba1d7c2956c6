"""Nevo and Rosen's (2008) bounds on b in Y = X b + W'd + U, from imperfect instruments.

X and each instrument Z are assumed to be correlated with U in the same direction. Each instrument
then offers two `candidates`, each of which bounds b on one side. A target's bounds are the largest
of its lower candidates and the smallest of its upper ones.
"""

from collections.abc import Mapping
from itertools import chain, product
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcsim.analysis.settings import Names
from mcsim.core.abilities import (
    HasOwnRegions,
    HasStandardErrors,
    HasTests,
    Identifies,
    OwnRegion,
    Recommendation,
    Recommends,
    RefitsInThreads,
)
from mcsim.core.arrays import Floats
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import BuiltinEstimator, option
from mcsim.core.protocols import Bounds, Interval, StandardErrors, Truth
from mcsim.core.sample import Sample
from mcsim.inference.clr import CLR, lower_limits, normal_noise
from mcsim.problems.imperfect_iv.candidates import NO_CORRELATION, Candidates
from mcsim.problems.shared.linear_arguments import ABSORB_KEY, recommend_for_linear
from mcsim.problems.shared.linear_checks import WEAK_F
from mcsim.problems.shared.moments import errors_and_correlation

_CLOSE = 2.0  # standard errors of the difference between two candidates
_OPEN = -1  # in place of a candidate's number, where none bounds that side


class NevoRosen(
    BuiltinEstimator, Identifies, HasStandardErrors, HasOwnRegions, HasTests, Recommends
):
    """The estimator `nevo-rosen`.

    `better` names the better of two instruments, Z1, and adds the instrument g Z2 - (1 - g) Z1,
    where g is `pair_weight`. The default, sd(Z1) / (sd(Z1) + sd(Z2)), assumes only that Z1 is the
    less correlated with U.
    """

    version: ClassVar[str] = "1.1"
    own_regions: ClassVar[Mapping[str, OwnRegion]] = {"clr": CLR}

    endogeneity: Literal["positive", "negative"] = option(
        "positive",
        "The sign of the correlations with the error, of the regressor and of every instrument: "
        "positive or negative.",
        "SIGN",
    )
    less_endogenous: bool = option(
        True, "Assume that no instrument is more correlated with the error than the regressor is."
    )
    better: str | None = option(
        None,
        "The better of two instruments. It adds the target weighted, from their difference.",
        "COLUMN",
    )
    pair_weight: Annotated[float, Field(gt=0, lt=1)] | None = option(
        None,
        "That difference's weight on the other instrument, between 0 and 1. The default assumes "
        "only that the better one is less correlated with the error.",
        "G",
    )
    absorb: Names = option((), ABSORB_KEY)

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.pair_weight is not None and self.better is None:
            raise InputError("pair_weight needs `better`, the name of the better instrument.")
        return self

    def version_for_options(self) -> str:
        return self.version if self.better is None else "2"

    def check(self, sample: Sample) -> None:
        if self.better is None:
            return
        instruments = sample.roles.instruments
        if len(instruments) != 2:
            raise InputError("`better` compares exactly two instruments. Give two, or remove it.")
        if self.better not in instruments:
            hint = suggest(self.better, instruments)
            raise InputError(f"better = '{self.better}' is not an instrument. {hint}")

    def tests(self) -> tuple[str, ...]:
        return ("intersection",)

    def fit(self, sample: Sample) -> "NevoRosenFit":
        return NevoRosenFit(self, sample)

    def recommend(self, fit: "NevoRosenFit", sample: Sample) -> Recommendation:
        usual = Recommendation("woutersen", "each bound clearly comes from one estimate")
        if fit.has_close_candidates():
            usual = Recommendation("clr", "it allows for a bound that several estimates could set")
        choice = recommend_for_linear(sample, fit.candidates.controls, usual)
        if (fit.candidates.first_stage_f() < WEAK_F).any():
            reason = "an instrument is so weak that even the side that it bounds is uncertain"
            return Recommendation(choice.region, reason, holds=False)
        return choice

    def identify(self, population: Sample, default: Truth) -> Truth:
        self.check(population)
        fit = self.fit(population)
        parameter = np.full(len(fit.targets), default.parameter[0])
        no_share = np.full(len(fit.targets), np.nan)
        return Truth(
            fit.targets, fit.bounds.lower, fit.bounds.upper, parameter, no_share, default.main
        )


class NevoRosenFit(RefitsInThreads):
    """Nevo and Rosen's bounds in one sample: from each instrument, any pair, and all combined.

    Attributes
    ----------
    lowers, uppers : list of list of int
        For each target, the numbers of the candidates that bound it from below and from above.
    binding : ndarray
        The tightest of those, as `[end, target]`.
    pair_helps : bool
        Whether the weighted pair is used, as it is if negatively correlated with the regressor.
    """

    def __init__(self, options: NevoRosen, sample: Sample) -> None:
        """Sort each target's candidates by the side that they bound, and take the tightest."""
        self.options = options
        self.sample = sample
        self.candidates = Candidates(
            sample, options.absorb, options.less_endogenous, options.better, options.pair_weight
        )
        estimates = self.candidates.estimates
        relevance = self.candidates.relevance
        self.pair_helps = options.better is not None and relevance[-2] < -NO_CORRELATION
        pair = () if options.better is None else ("weighted",)
        self.targets = (*sample.roles.instruments, *pair, "combined")

        # The sign of cov(Q, X~) says which side a candidate bounds.
        side = relevance if options.endogeneity == "positive" else -relevance
        self.lowers: list[list[int]] = []
        self.uppers: list[list[int]] = []
        for offered in self._candidates_by_target():
            self.lowers.append([k for k in offered if side[k] < -NO_CORRELATION])
            self.uppers.append([k for k in offered if side[k] > NO_CORRELATION])
        largest = [max(some, key=lambda k: estimates[k], default=_OPEN) for some in self.lowers]
        smallest = [min(some, key=lambda k: estimates[k], default=_OPEN) for some in self.uppers]
        self.binding = np.array([largest, smallest])
        self.bounds = self._bounds(estimates[None], relevance[None])[0]

    def refit(self, counts: Floats) -> Bounds:
        """The draws keep the sample's binding candidates."""
        draws = self.candidates.refit(counts)
        return self._bounds(draws.estimates, draws.relevance)

    def standard_errors(self) -> StandardErrors:
        """Those of the binding candidates."""
        root = self.candidates.covariance_root
        root = np.column_stack([root, np.zeros(len(root))])  # an open side takes this last column
        lower, upper = self.binding
        return StandardErrors(*errors_and_correlation(root[:, lower], root[:, upper]))

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """The region `clr`, which allows for the choice among candidates."""
        root = self.candidates.covariance_root
        estimates = self.candidates.estimates
        errors = np.linalg.norm(root, axis=0)
        if not np.isfinite(errors).all():
            nothing = np.full(len(self.targets), np.nan)
            return Interval(nothing, nothing, Bounds.of(nothing, nothing))
        noise = normal_noise(root.T @ root, rng)

        # For each target: the region's limit, and the median-unbiased bound.
        lower = np.full((len(self.targets), 2), -np.inf)
        upper = np.full((len(self.targets), 2), np.inf)
        n = self.sample.n
        for target, (below, above) in enumerate(zip(self.lowers, self.uppers, strict=True)):
            # Where one side is open, the other gets the whole risk.
            shares = [(1 + level) / 2 if below and above else level, 0.5]
            if below:
                limits = lower_limits(estimates[below], noise[below], errors[below], n, shares)
                lower[target] = limits
            if above:
                limits = lower_limits(-estimates[above], noise[above], errors[above], n, shares)
                upper[target] = np.negative(limits)
        no_estimate = np.isnan(self.bounds.lower)
        lower[no_estimate] = upper[no_estimate] = np.nan
        return Interval(lower[:, 0], upper[:, 0], Bounds.of(lower[:, 1], upper[:, 1]))

    def p_values(self, rng: np.random.Generator) -> Mapping[str, float]:
        """Test that no lower candidate truly exceeds an upper one.

        The statistic is the largest t-ratio of their differences, judged as if all were zero.
        """
        root = self.candidates.covariance_root
        estimates = self.candidates.estimates
        pairs = list(product(self.lowers[-1], self.uppers[-1]))
        if not pairs or not np.isfinite(root).all():
            return {"intersection": np.nan}
        low, high = np.array(pairs).T
        errors = np.maximum(np.linalg.norm(root[:, low] - root[:, high], axis=0), 1e-12)
        noise = normal_noise(root.T @ root, rng)
        simulated = ((noise[low] - noise[high]) / errors[:, None]).max(axis=0)
        observed = np.max((estimates[low] - estimates[high]) / errors)
        return {"intersection": float(np.mean(simulated >= observed))}

    def has_close_candidates(self) -> bool:
        """Whether another candidate is within sampling error of one that binds all combined.

        The tightest of several close estimates is too tight, and its own error does not show that.
        """
        estimates = self.candidates.estimates
        root = self.candidates.covariance_root
        sides = (self.lowers[-1], self.uppers[-1])
        for binding, rivals in zip(self.binding[:, -1], sides, strict=True):
            for rival in rivals:
                error = np.linalg.norm(root[:, rival] - root[:, binding])
                if abs(estimates[rival] - estimates[binding]) < _CLOSE * error:
                    return True
        return False

    def _candidates_by_target(self) -> list[list[int]]:
        """The numbers of the candidates that each target draws on."""
        count = len(self.sample.roles.instruments)
        offered = [[1 + instrument, 1 + count + instrument] for instrument in range(count)]
        if self.options.better is not None:
            offered.append([1 + 2 * count, 2 + 2 * count] if self.pair_helps else [])
        combined = list(chain.from_iterable(offered))
        return [*offered, combined]

    def _bounds(self, estimates: Floats, relevance: Floats) -> Bounds:
        """The binding candidates among `estimates[draw, candidate]`."""
        usable = np.where(np.abs(relevance) > NO_CORRELATION, estimates, np.nan)
        below, above = self.binding
        lower = np.where(below == _OPEN, -np.inf, usable[:, below])
        upper = np.where(above == _OPEN, np.inf, usable[:, above])
        lower[np.isnan(usable[:, 0])] = np.nan  # X does not vary
        return Bounds.of(lower, upper)
