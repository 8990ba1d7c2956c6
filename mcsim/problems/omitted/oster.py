"""Oster's (2019) bounding set for the coefficient b in Y = X b + W'd + U, where U is unobserved.

The user declares delta, the selection on U as a multiple of that on the compared controls, and
Rmax, the R-squared that the regression would have with U in it. The bias of the controlled slope
then solves the cubic equation in `cubic`. The bounding set runs from the controlled slope to the
slope that one root gives, which is called the adjusted slope.
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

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
from mcsim.core.protocols import ROUNDING, Bounds, Interval, StandardErrors, Status, Truth
from mcsim.core.sample import Sample
from mcsim.inference.clr import covariance_root
from mcsim.inference.jackknife import LeftOutUnits
from mcsim.inference.strata import degrees_of_freedom
from mcsim.kernels.portable import normals
from mcsim.problems.omitted.cubic import BiasEquation, RootRule, real_roots
from mcsim.problems.omitted.inversion import Inversion
from mcsim.problems.shared.linear_arguments import ABSORB_KEY, needs_jackknife, recommend_for_linear
from mcsim.problems.shared.moments import errors_and_correlation, robust_root
from mcsim.problems.shared.partialling import Partialling

TIED = 0.05
"""If the p-value of the test `tied_roots` is above this, the chosen root is in doubt."""
_SIMULATIONS = 1000
_STEP = 1e-4  # of a standard error, for a derivative
_MOMENTS = [(stage, i, j) for stage in range(3) for i, j in ((0, 0), (0, 1), (1, 1))]
"""The distinct covariances of X and Y, in each of the three stages."""


def _as_r_max(value: Any) -> str:
    """Rmax as text, such as `0.8` or `1.3x`, in one spelling for each value."""
    text = str(value).strip().lower()
    suffix = "x" if text.endswith("x") else ""
    try:
        number = float(text.removesuffix("x"))
    except ValueError:
        number = np.nan
    allowed = 1 <= number < np.inf if suffix else 0 < number <= 1
    if not allowed:
        raise InputError(
            f"r_max = {value!r} is not allowed. Give an R-squared above 0 and at most 1, or a "
            "multiple of at least 1 of that with all controls, as in 1.3x."
        )
    return repr(number).removesuffix(".0") + suffix


class Oster(BuiltinEstimator, Identifies, HasStandardErrors, HasOwnRegions, HasTests, Recommends):
    """The estimator `omitted`.

    The sample's covariates are the compared controls, except for those named in `always`.
    """

    version: ClassVar[str] = "2"
    own_regions: ClassVar[Mapping[str, OwnRegion]] = {"inversion": OwnRegion("the parameter")}

    always: Names = option((), "The covariates that are in every regression, and not compared.")
    absorb: Names = option((), ABSORB_KEY)
    delta: float = option(
        1.0,
        "Selection on the unobservables, as a multiple of that on the compared controls.",
        "X",
        grid=True,
    )
    r_max: Annotated[str, BeforeValidator(_as_r_max)] = option(
        "1",
        "The R-squared that the regression would have with the unobservables in it. A text such as "
        "1.3x is that multiple of the R-squared with all controls, and at most 1.",
        "R",
        grid=True,
    )
    r2: Literal["within", "overall"] | None = option(
        None,
        "Which R-squared is meant. overall is a share of the outcome's whole variance. within is a "
        "share of what the absorbed effects leave of it, or with none, of what the controls in "
        "`always` leave. The default is within if effects are absorbed, and otherwise overall.",
        "KIND",
    )
    root: RootRule = option(
        "direction",
        "Which root ends the bounds. direction takes the nearest one that moves the slope the way "
        "the controls did, as Oster and psacalc do. nearest takes the nearest of all.",
        "RULE",
    )

    @property
    def within(self) -> bool:
        """Whether R-squared is a share of the outcome's variance within some controls."""
        return self.r2 == "within" or (self.r2 is None and bool(self.absorb))

    def check(self, sample: Sample) -> None:
        fit = self.fit(sample)
        if fit.r_max_too_low:
            raise InputError(
                f"r_max = {self.r_max} is below {fit.equation.r1[0]:.6f}, the R-squared that the "
                "controls already reach. Give a larger one, or a multiple such as 1.3x."
            )

    def tests(self) -> tuple[str, ...]:
        return ("tied_roots",)

    def fit(self, sample: Sample) -> "OsterFit":
        return OsterFit(self, sample)

    def recommend(self, fit: "OsterFit", sample: Sample) -> Recommendation:
        usual = Recommendation("imbens-manski", "the chosen root stands well apart from the others")
        choice = recommend_for_linear(sample, fit.partialling.controls, usual)
        if fit.inversion.is_needed():
            reason = "a standard error understates how far the adjusted slope could be off"
            choice = Recommendation("inversion", reason)
        if fit.tied_roots_p > TIED:
            reason = "sampling error could well put another root in the place of the chosen one"
            return Recommendation(choice.region, reason, holds=False)
        return choice

    def identify(self, population: Sample, default: Truth) -> Truth:
        self.check(population)
        bounds = self.fit(population).bounds
        no_share = np.array([np.nan])
        return Truth(
            ("effect",), bounds.lower, bounds.upper, default.parameter[:1], no_share, "effect"
        )


class OsterFit(RefitsInThreads):
    """Oster's bounding set in one sample.

    `equation` is in units of the standard deviations of X and Y. A slope times `unit` is in the
    units of the data.
    """

    targets = ("effect",)

    def __init__(self, options: Oster, sample: Sample) -> None:
        """Run the short and the controlled regression, and solve Oster's equation."""
        self.options = options
        self.sample = sample
        roles = sample.roles
        for name in options.always:
            if name not in roles.covariates:
                hint = suggest(name, roles.covariates)
                raise InputError(f"always: '{name}' is no control. {hint}")
        self.compared = tuple(name for name in roles.covariates if name not in options.always)

        # The regressions are the same at every delta and Rmax, so a sample's fits share them.
        key = ("omitted", options.always, options.absorb, options.within)
        self.partialling, self._covariances = sample.memo.get(key, self._regressions)
        self.unit = self.partialling.scales[1] / self.partialling.scales[0]

        # A single compared control is one index by construction. Several may happen to be.
        self._one_index = self.partialling.rank(2) - self.partialling.rank(1) == 1
        self._one_index |= bool(self._equation(self._covariances).share_a_factor()[0])
        self.equation = self._equation(self._covariances)
        self.bounds = self._bounds(self.equation)[0]
        no_real_root = np.isnan(self.bounds.lower[0]) and self.has_slope
        if self.r_max_too_low or no_real_root:
            nothing = np.array([np.nan])
            self.bounds = Bounds(nothing, nothing, np.array([Status.CROSSED], np.int8))

    @property
    def has_slope(self) -> bool:
        """Whether the regressor and the outcome vary enough for the regressions to be defined."""
        return bool(np.isfinite(self.equation.b1[0]))

    @property
    def r_max_too_low(self) -> bool:
        """Whether the controls alone explain more than the declared Rmax."""
        r_max = self.options.r_max
        return not r_max.endswith("x") and bool(float(r_max) < self.equation.r1[0] - ROUNDING)

    def refit(self, counts: Floats) -> Bounds:
        """Each draw chooses its own root. One whose R-squared passes Rmax has no bias."""
        return self._bounds(self._equation(self.partialling.covariances(counts)))

    def roots(self, delta: float) -> Floats:
        """The identified set: every slope that the assumptions allow, in rising order."""
        biases = real_roots(self.equation.roots(delta))[0]
        return np.unique(self.unit * (self.equation.b1[0] - biases[~np.isnan(biases)]))

    def adjusted(self, delta: float) -> float:
        """The slope at the far end of the bounding set."""
        return float(self.unit * self.equation.slopes(delta, self.options.root)[0, 1])

    def standard_errors(self) -> StandardErrors:
        """The standard errors of the two bounds.

        The controlled and adjusted slopes may truly lie the other way round, and one is often far
        the noisier. So a bound's error is raised where two errors of the other slope reach further
        past it than two of its own.
        """
        slopes = self.unit * self._slopes(self.equation)[0]
        smaller, larger = slopes.argsort()
        root = self.covariance_root
        lower, upper, correlation = errors_and_correlation(root[:, [smaller]], root[:, [larger]])
        half_width = np.ptp(slopes) / 2
        return StandardErrors(
            np.maximum(lower, upper - half_width),
            np.maximum(upper, lower - half_width),
            correlation,
        )

    @cached_property
    def covariance_root(self) -> Floats:
        """A root of the covariance of the controlled and adjusted slopes, by the delta method."""
        # Central differences along each direction in which the covariances can be off.
        steps = _STEP * self._error_directions
        above = self._slopes(self._equation(self._covariances + steps))
        below = self._slopes(self._equation(self._covariances - steps))
        return self.unit * (above - below) / (2 * _STEP)

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """The region `inversion`."""
        ends = self.unit * self.inversion.region(level)
        if np.isnan(self.bounds.lower[0]):
            ends[:] = np.nan
        return Interval(ends[:1], ends[1:])

    @cached_property
    def inversion(self) -> Inversion:
        """The equation in the sample, and in the perturbations that show its sampling error.

        With few or uneven clusters, each leaves one cluster out. Otherwise they are small steps
        along a root of the covariances' sandwich covariance, which gives the delta method.
        """
        if needs_jackknife(self.sample, self.partialling.controls):
            units = LeftOutUnits(self.sample)
            with np.errstate(invalid="ignore", divide="ignore"):
                perturbed = [self.partialling.covariances(each) for each in units.count_batches()]
            factors = units.factors
        else:
            perturbed = [self._covariances + _STEP * self._error_directions]
            factors = np.full(len(_MOMENTS), _STEP**-2)
        equations = self._equation(np.concatenate([self._covariances, *perturbed]))
        freedom = degrees_of_freedom(self.sample)
        return Inversion(equations, factors, freedom, self.options.delta, self.options.root)

    def p_values(self, rng: np.random.Generator) -> Mapping[str, float]:
        return {"tied_roots": self.tied_roots_p}

    @cached_property
    def tied_roots_p(self) -> float:
        """Test that the chosen root is about to give way to another. A small p is the good one.

        The covariances are drawn from their normal sampling distribution. The p-value is twice the
        share of draws whose chosen root lies closer to another of the sample's roots, real or
        complex, or that have no real root. The draws are the same for every sample.
        """
        if np.isnan(self.bounds.lower[0]) or np.isnan(self._error_directions).any():
            return np.nan
        errors = np.tensordot(_fixed_shocks(), self._error_directions, 1)
        simulated = self._equation(self._covariances + errors)

        delta, rule = self.options.delta, self.options.root
        drawn = simulated.bias(delta, rule)
        to_chosen = np.abs(drawn - self.equation.bias(delta, rule))
        to_closest = np.abs(drawn[:, None] - self.equation.roots(delta)).min(axis=1)
        jumped = np.isnan(drawn) | (to_chosen > to_closest * (1 + 1e-6) + ROUNDING)
        return min(2 * float(jumped.mean()), 1.0)

    def _regressions(self) -> tuple[Partialling, Floats]:
        """The controls taken out of X and Y, and the sample's covariances in each stage."""
        sample, options = self.sample, self.options
        values = sample.matrix([str(sample.roles.treatment), sample.roles.outcome])
        blocks = (options.always, self.compared)
        partialling = Partialling(
            sample, values, *blocks, absorbed=options.absorb, within=options.within
        )
        return partialling, partialling.covariances(sample.counts[None])

    @cached_property
    def _error_directions(self) -> Floats:
        """A root of the covariances' own sandwich covariance, as `[direction, stage, 2, 2]`.

        Their sampling error is the sum of these directions, each times a standard normal.
        """
        covariances = self._covariances[0]
        residuals = [self.partialling.residuals(stage) for stage in range(3)]
        influence = np.empty((len(_MOMENTS), len(self.sample.counts)))
        for moment, (stage, i, j) in enumerate(_MOMENTS):
            products = residuals[stage][:, i] * residuals[stage][:, j]
            influence[moment] = products - covariances[stage, i, j]
        parameters = self.partialling.controls.parameters + 1
        root = robust_root(self.sample, influence.T, parameters)
        covariance = root.T @ root / self.sample.counts.sum() ** 2

        directions = np.full((len(_MOMENTS), *covariances.shape), np.nan)
        if np.isfinite(covariance).all():
            for row, (stage, i, j) in zip(covariance_root(covariance), _MOMENTS, strict=True):
                directions[:, stage, i, j] = directions[:, stage, j, i] = row
        return directions

    def _equation(self, covariances: Floats) -> BiasEquation:
        options = self.options
        if options.within and not options.absorb:
            covariances = covariances[:, [1, 1, 2]]  # the controls in `always` go first
        number = float(options.r_max.removesuffix("x"))
        return BiasEquation.of(covariances, number, options.r_max.endswith("x"), self._one_index)

    def _slopes(self, equation: BiasEquation) -> Floats:
        """The controlled and the adjusted slope, as `[draw, 2]`."""
        return equation.slopes(self.options.delta, self.options.root)

    def _bounds(self, equation: BiasEquation) -> Bounds:
        ends = self.unit * np.sort(self._slopes(equation))
        return Bounds.of(ends[:, :1], ends[:, 1:])


@cache
def _fixed_shocks() -> Floats:
    """Standard normal draws for each of the `_MOMENTS`."""
    return normals(np.random.default_rng(0), (_SIMULATIONS, len(_MOMENTS)))
