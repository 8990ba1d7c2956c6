"""Conley, Hansen and Rossi's (2012) bounds on b in Y = X b + Z g + W'd + U.

For a given g, 2SLS of Y - Z g on X gives b(g) = b(0) - a'g, where a holds the 2SLS slopes of each
instrument on X. Its robust standard error is the length of a vector that is linear in g, and so
convex. Over a box for g, the estimates and their intervals therefore reach furthest at corners.

In place of a box, g may have a normal prior with mean m and variances s^2. That is their "local to
zero" form: b is then normal, with mean b(m) and the variance of b(0) plus the sum of (a s)^2.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, model_validator
from scipy.special import ndtri

from mcsim.analysis.settings import Names
from mcsim.core.abilities import (
    HasOwnRegions,
    HasStandardErrors,
    Identifies,
    OwnRegion,
    Recommendation,
    Recommends,
    RefitsInThreads,
)
from mcsim.core.arrays import Floats
from mcsim.core.errors import InputError
from mcsim.core.options import BuiltinEstimator, option
from mcsim.core.protocols import Bounds, Interval, StandardErrors, Truth
from mcsim.core.sample import Sample
from mcsim.inference.recommendation import effective_clusters
from mcsim.problems.plausible_iv.anderson_rubin import anderson_rubin, no_region
from mcsim.problems.plausible_iv.reduced_form import ReducedForm
from mcsim.problems.shared.columns import Expansion
from mcsim.problems.shared.linear_arguments import ABSORB_KEY, needs_jackknife, recommend_for_linear
from mcsim.problems.shared.linear_checks import WEAK_F
from mcsim.problems.shared.moments import errors_and_correlation, robust_root
from mcsim.problems.shared.pairs import Pair, as_pairs
from mcsim.problems.shared.partialling import NOTHING_LEFT, Partialling

MOST_UNCERTAIN = 14
"""Instruments whose direct effect has a range. Each doubles the corners."""
_FEW_CLUSTERS = 30


def strong_f(instruments: int) -> float:
    """The first-stage F from which the normal intervals of 2SLS keep their level.

    With one instrument that takes about 100 (Lee, McCrary, Moreira and Porter 2022). With k, the
    bias of 2SLS can be (k - 1) / sqrt(k F) standard errors, which this keeps below a quarter.
    """
    return max(100, 16 * (instruments - 1) ** 2 / instruments)


def _as_box(value: Any) -> tuple[Pair, ...] | None:
    """The declared ranges, each with its lower end first."""
    if value is None:
        return None
    box = as_pairs(value, "direct", "-0.1,0.1")
    for low, high in box:
        if low > high:
            raise InputError(f"direct = {low:g},{high:g} falls. Put the lower end first.")
    return box


def _as_prior(value: Any) -> tuple[Pair, ...] | None:
    """The declared means and standard deviations."""
    if value is None:
        return None
    priors = as_pairs(value, "direct_prior", "0,0.1")
    for mean, sd in priors:
        if sd < 0:
            raise InputError(
                f"direct_prior = {mean:g},{sd:g} has a negative standard deviation. Give the mean, "
                "and then the standard deviation."
            )
    return priors


class Conley(BuiltinEstimator, Identifies, HasStandardErrors, HasOwnRegions, Recommends):
    """The estimator `plausible-iv`.

    `direct` and `direct_prior` each hold one pair for every instrument, or one for each.
    """

    own_regions: ClassVar[Mapping[str, OwnRegion]] = {
        "union": OwnRegion("the parameter"),
        "anderson-rubin": OwnRegion("the parameter, however weak the instruments"),
        "local-to-zero": OwnRegion("the parameter, on average over the prior"),
    }

    direct: Annotated[tuple[Pair, ...] | None, BeforeValidator(_as_box)] = option(
        None,
        "The range of the direct effect, in units of the outcome per unit of the instrument. Give "
        "one range for all instruments, or one for each in their order. 0,0 trusts an instrument.",
        "LO,HI",
        repeatable=True,
    )
    direct_prior: Annotated[tuple[Pair, ...] | None, BeforeValidator(_as_prior)] = option(
        None,
        "In place of a range, the mean and standard deviation of a normal prior for the direct "
        "effect. Give one for all instruments, or one for each. The priors are independent.",
        "MEAN,SD",
        repeatable=True,
    )
    absorb: Names = option((), ABSORB_KEY)

    @model_validator(mode="after")
    def _check_assumption(self) -> Self:
        if self.direct is None and self.direct_prior is None:
            raise InputError(
                "'direct' is missing. Give the direct effect's range, as in --direct -0.1,0.1, or "
                "its prior's mean and standard deviation, as in --direct-prior 0,0.05."
            )
        if self.direct is not None and self.direct_prior is not None:
            raise InputError("--direct-prior takes the place of --direct. Give only one of them.")
        return self

    def fit(self, sample: Sample) -> "ConleyFit":
        return ConleyFit(self, sample)

    def recommend(self, fit: "ConleyFit", sample: Sample) -> Recommendation:
        f = fit.reduced_form.first_stage_f()
        if self.direct_prior is not None:
            return _recommend_under_prior(f, sample)
        usual = Recommendation("union", "the instruments are strong")
        needed = strong_f(len(fit.instruments))
        if f >= needed:
            return recommend_for_linear(sample, fit.partialling.controls, usual)
        reason = f"the others need a first-stage F of about {needed:.0f} to keep their level"
        return Recommendation("anderson-rubin", reason)

    def identify(self, population: Sample, default: Truth) -> Truth:
        bounds = self.fit(population).bounds
        no_share = np.array([np.nan])
        return Truth(
            ("effect",), bounds.lower, bounds.upper, default.parameter[:1], no_share, "effect"
        )


class ConleyFit(RefitsInThreads):
    """Conley, Hansen and Rossi's bounds in one sample.

    Attributes
    ----------
    instruments : tuple of str
        The names of the columns of Z, after categories have become dummies.
    box : ndarray
        The range of each direct effect, as `[instrument, end]`. Under a prior, both are its mean.
    prior_sd : ndarray or None
        The prior's standard deviation for each instrument.
    slopes : ndarray
        The 2SLS slopes on X of Y and then of each instrument: b(0), followed by a.
    partialling : Partialling
        Takes the covariates out of X, Y and the instruments, in that order.
    """

    targets = ("effect",)

    def __init__(self, options: Conley, sample: Sample) -> None:
        """Match the declared direct effects to the instruments, and run both stages."""
        self.options = options
        self.sample = sample
        roles = sample.roles
        # A direct effect is per unit, so two numbers stay as they are, and do not become a dummy.
        numbers = [name for name in roles.instruments if _two_numbers(sample.levels.get(name, ()))]
        expand = Expansion.of(sample, roles.instruments, numbers)
        self.instruments = expand.names
        self.prior_sd: Floats | None = None
        if options.direct_prior is None:
            self.box = _box_for(options.direct or (), self.instruments)
        else:
            mean, self.prior_sd = _one_each(options.direct_prior, self.instruments, "priors").T
            self.box = np.column_stack([mean, mean])

        x_and_y = sample.matrix([str(roles.treatment), roles.outcome])
        z = expand(sample.matrix(roles.instruments))
        values = np.hstack([x_and_y, z])
        self.partialling = Partialling(sample, values, roles.covariates, absorbed=options.absorb)
        slopes, first_stage = self._two_stages(sample.counts[None])
        self.slopes = slopes[0]
        self._first_stage = first_stage[0]
        self.bounds = self._bounds(slopes)[0]

    def refit(self, counts: Floats) -> Bounds:
        slopes, _ = self._two_stages(counts)
        return self._bounds(slopes)

    def standard_errors(self) -> StandardErrors:
        """Those of 2SLS at the two corners of the box that give the bounds."""
        if self.prior_sd is not None:
            error = np.array([self.error_under_prior()])
            return StandardErrors(error, error, np.ones(1))
        least, most = self.box.T
        raises_estimate = self.slopes[1:] < 0
        lowest_corner = np.where(raises_estimate, least, most)
        highest_corner = np.where(raises_estimate, most, least)
        lower = self.covariance_root @ np.append(1, -lowest_corner)[:, None]
        upper = self.covariance_root @ np.append(1, -highest_corner)[:, None]
        return StandardErrors(*errors_and_correlation(lower, upper))

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """`local-to-zero` needs a prior, and the others a box. Without it there is no region."""
        has_prior = self.prior_sd is not None
        lower = upper = np.nan
        if name == "anderson-rubin":
            if has_prior or np.isnan(self.slopes[0]):
                return no_region()
            jackknife = needs_jackknife(self.sample, self.partialling.controls)
            return anderson_rubin(self.reduced_form, self.box, level, jackknife)
        if name == "union" and not has_prior:
            lower, upper = self.union(corners_of(self.box), level)
        if name == "local-to-zero" and has_prior:
            margin = ndtri((1 + level) / 2) * self.error_under_prior()
            lower = self.bounds.lower[0] - margin
            upper = self.bounds.upper[0] + margin
        return Interval(np.array([lower]), np.array([upper]))

    def error_under_prior(self, multiple: float = 1.0) -> float:
        """The standard deviation of b, if the prior's are `multiple` times those declared."""
        assert self.prior_sd is not None
        from_sampling = np.linalg.norm(self.covariance_root[:, 0])
        from_prior = multiple * np.linalg.norm(self.slopes[1:] * self.prior_sd)
        return float(np.hypot(from_sampling, from_prior))

    def at(self, direct: Floats) -> tuple[Floats, Floats]:
        """The estimate b(g) and its standard error, for each g in `direct[point, instrument]`."""
        combinations = np.column_stack([np.ones(len(direct)), -direct])
        errors = np.linalg.norm(combinations @ self.covariance_root.T, axis=1)
        return combinations @ self.slopes, errors

    def union(self, direct: Floats, level: float) -> Pair:
        """The hull of the normal intervals for each g in `direct[point, instrument]`."""
        estimates, errors = self.at(direct)
        margins = ndtri((1 + level) / 2) * errors
        return float(np.min(estimates - margins)), float(np.max(estimates + margins))

    @cached_property
    def covariance_root(self) -> Floats:
        """A small matrix whose cross-product is the robust covariance of `slopes`."""
        unknown = np.full((1, len(self.slopes)), np.nan)
        if np.isnan(self.slopes[0]):
            return unknown
        x = self.residuals[:, :1]
        y_and_z = self.residuals[:, 1:]
        standard_z = self.residuals[:, 2:] / self.partialling.scales[2:]
        fitted_x = standard_z @ self._first_stage[:, None]
        influence = fitted_x * (y_and_z - x * self.slopes) / (self.sample.counts @ (fitted_x * x))
        root = robust_root(self.sample, influence, self._parameters(1))
        if not np.isfinite(root).all():
            return unknown
        # The triangular factor has the same cross-product, in far fewer rows.
        return np.asarray(np.linalg.qr(root, "r"))

    @cached_property
    def residuals(self) -> Floats:
        """X, Y and each instrument less their fit on the covariates, in their own units."""
        return self.partialling.residuals() * self.partialling.scales

    @cached_property
    def reduced_form(self) -> ReducedForm:
        return ReducedForm(self.sample, self.partialling, self._parameters(len(self.instruments)))

    def _parameters(self, slopes: int) -> int | None:
        """The coefficients that count in a standard error, in a regression with so many `slopes`.

        With only numeric controls none does, which gives the HC0 of Stata's `ivregress`. Dummies
        can be a large share of the rows, so with them all count, as in `reghdfe`.
        """
        controls = self.partialling.controls
        return controls.parameters + slopes if controls.has_categories else None

    def _two_stages(self, counts: Floats) -> tuple[Floats, Floats]:
        """For each draw: `slopes`, and the first stage's coefficients in standard units."""
        covariances = self.partialling.covariances(counts)[:, -1]
        var_x = covariances[:, 0, :1]
        var_z = covariances[:, 2:, 2:]
        inverse = np.linalg.pinv(var_z, rcond=NOTHING_LEFT, hermitian=True)
        first_stage = (inverse @ covariances[:, 2:, :1])[..., 0]

        # The covariance of the fitted X with each of X, Y and the instruments.
        with_fitted = np.einsum("dz,dzv->dv", first_stage, covariances[:, 2:])
        identified = with_fitted[:, :1] > NOTHING_LEFT**2
        identified &= np.einsum("dzz->d", var_z)[:, None] > NOTHING_LEFT
        identified &= var_x > NOTHING_LEFT
        slopes = with_fitted[:, 1:] / np.where(identified, with_fitted[:, :1], np.nan)
        scales = self.partialling.scales
        return slopes * scales[1:] / scales[0], first_stage

    def _bounds(self, slopes: Floats) -> Bounds:
        """The least and the greatest b(0) - a'g over the box, for `slopes[draw]`."""
        shifts = slopes[:, 1:, None] * self.box
        lower = slopes[:, 0] - shifts.max(axis=2).sum(axis=1)
        upper = slopes[:, 0] - shifts.min(axis=2).sum(axis=1)
        return Bounds.of(lower[:, None], upper[:, None])


def corners_of(box: Floats) -> Floats:
    """The distinct corners of `box[instrument, end]`, as `[corner, instrument]`."""
    return np.array(list(product(*map(np.unique, box))))


def _recommend_under_prior(f: float, sample: Sample) -> Recommendation:
    """Only one region uses the prior, and it rests on the normal approximation to 2SLS."""
    if not f >= WEAK_F:
        reason = "local-to-zero needs strong instruments, and these are weak"
        return Recommendation("local-to-zero", reason, holds=False)
    if sample.clusters is not None and effective_clusters(sample) < _FEW_CLUSTERS:
        reason = "local-to-zero needs many clusters, and these are few or uneven"
        return Recommendation("local-to-zero", reason, holds=False)
    return Recommendation("local-to-zero", "it is the one that uses the prior")


def _box_for(direct: tuple[Pair, ...], instruments: tuple[str, ...]) -> Floats:
    """The declared ranges as `[instrument, end]`."""
    box = _one_each(direct, instruments, "ranges")
    uncertain = np.count_nonzero(box[:, 0] < box[:, 1])
    if uncertain > MOST_UNCERTAIN:
        raise InputError(
            f"{uncertain} instruments have a range for their direct effect, and the limit is "
            f"{MOST_UNCERTAIN}, since each doubles the work. Those known to have no direct effect "
            "can have the range 0,0, and do not count. A --direct-prior has no such limit."
        )
    return box


def _one_each(pairs: tuple[Pair, ...], instruments: tuple[str, ...], what: str) -> Floats:
    """Declared pairs as `[instrument, 2]`. A single pair stands for all instruments."""
    if not instruments:
        raise InputError("There are too few instruments. Name at least one.")
    if len(pairs) not in (1, len(instruments)):
        raise InputError(
            f"The direct effect has {len(pairs)} {what}, but the instruments are "
            f"{', '.join(instruments)}. Give one for all, or one for each in that order."
        )
    return np.array(np.broadcast_to(pairs, (len(instruments), 2)))


def _two_numbers(levels: tuple[str, ...]) -> bool:
    """Whether a categorical column has just two levels, both of them numbers."""
    try:
        return len(np.array(levels, float)) == 2
    except ValueError:
        return False
