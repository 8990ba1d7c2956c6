"""`monotone`: Manski's (1997) and Manski and Pepper's (2000) bounds on E[y(t)] - E[y(s)].

1. Bound E[y(t)] within each cell of the covariates and instruments (`cell_bounds`).
2. Under a monotone instrument (MIV), a cell takes the largest lower bound of the cells beneath it,
   and the least upper bound of those above it.
3. Average the cells by their sizes, which gives [L(t), U(t)].
4. The effect lies in [L(t) - U(s), U(t) - L(s)], and monotone response also gives it its sign.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from mcsim.analysis.settings import as_names
from mcsim.core.abilities import (
    HasOwnRegions,
    HasTests,
    Identifies,
    OwnRegion,
    Recommendation,
    Recommends,
    RefitsInThreads,
)
from mcsim.core.arrays import Bools, Floats
from mcsim.core.errors import InputError, suggest
from mcsim.core.options import BuiltinEstimator, option
from mcsim.core.protocols import Bounds, Interval, Truth
from mcsim.core.sample import Sample
from mcsim.inference.recommendation import effective_clusters, recommend_for_design
from mcsim.kernels.portable import normals
from mcsim.problems.monotone.cell_bounds import AT_VALUES, Moments, cell_bounds
from mcsim.problems.monotone.envelope import average_of_maxima, limits_of_average
from mcsim.problems.monotone.ordered_means import OrderedMeans
from mcsim.problems.shared.group_totals import sizes_and_sums
from mcsim.problems.shared.grouping import GroupCount, Grouping
from mcsim.problems.shared.pairs import Pair, as_pairs, as_range, refuse_outside
from mcsim.problems.shared.variation import inequality_p_value, sampling_errors

Direction = Literal["positive", "negative"]
SIGNS = {"positive": 1, "negative": -1}
RESAMPLES = 1000
"""For the tests, and the fewest for `clr`."""

_MOST_CELLS = 500
_MOST_INSTRUMENT_CELLS = 60
_CLUSTERS_FOR_CLR = 20  # effective ones. With fewer, its resamples understate the noise
_LOWER, _UPPER = 0, 1


def _as_assumptions(value: Any) -> tuple[str, ...]:
    words = {word.strip().lower() for name in as_names(value) for word in name.split("+")}
    if "miv" in words:
        raise InputError("A monotone instrument is declared by --instruments. Remove 'miv'.")
    known = ["mtr", "mts", "none"]
    unknown = sorted(words.difference(known))
    if unknown:
        raise InputError(f"'{unknown[0]}' is no assumption. {suggest(unknown[0], known)}")
    return tuple(sorted(words - {"none"}))


def _as_contrasts(value: Any) -> tuple[Pair, ...]:
    pairs = () if value is None else as_pairs(value, "contrast", "16,12")
    for t, s in pairs:
        if t == s:
            raise InputError(f"The contrast {t:g},{s:g} compares a value with itself. Change one.")
    return tuple(dict.fromkeys(pairs))


def contrast_name(t: float, s: float) -> str:
    return f"{t:.10g} vs {s:.10g}"


class ManskiPepper(BuiltinEstimator, Identifies, HasOwnRegions, HasTests, Recommends):
    """Bounds on the effects of an ordered treatment, under monotonicity assumptions.

    The sample's instruments are the monotone ones. A bound that needs the outcome's range is
    infinite without it.
    """

    own_regions: ClassVar[Mapping[str, OwnRegion]] = {"clr": OwnRegion(corrected=True)}

    contrast: Annotated[tuple[Pair, ...], BeforeValidator(_as_contrasts)] = option(
        (),
        "Two treatments, as `16,12` for the effect of 16 against 12. The first contrast is the "
        "target `effect`, and a further one is named as `14 vs 12`. The default is the highest "
        "treatment against the lowest.",
        "T,S",
        repeatable=True,
    )
    assume: Annotated[tuple[str, ...], BeforeValidator(_as_assumptions)] = option(
        (),
        "`mtr`, `mts` or both. Under `mtr`, more treatment lowers no one's outcome. Under `mts`, "
        "those who took more would do no worse on average at any one treatment.",
        "A,B",
    )
    range: Annotated[Pair | None, BeforeValidator(as_range)] = option(
        None,
        "The least and the greatest value that the outcome can take. It is needed unless `mtr` and "
        "`mts` are both assumed, in one direction.",
        "LO,HI",
    )
    response: Direction = option(
        "positive", "The direction of `mtr`: `positive` or `negative`.", "SIGN"
    )
    selection: Direction = option(
        "positive", "The direction of `mts`: `positive` or `negative`.", "SIGN"
    )
    instrument_direction: Direction = option(
        "positive", "The direction of the instruments: `positive` or `negative`.", "SIGN"
    )
    groups: GroupCount | None = option(
        None,
        "Cut each numeric instrument or covariate that has more than this many values into this "
        "many groups of about equal size. Without it, one with more than 30 values is refused.",
        "N",
    )

    @property
    def response_sign(self) -> int:
        """The direction of monotone response, or 0 if it is not assumed."""
        return SIGNS[self.response] if "mtr" in self.assume else 0

    @property
    def selection_sign(self) -> int:
        """The direction of monotone selection, or 0 if it is not assumed."""
        return SIGNS[self.selection] if "mts" in self.assume else 0

    @property
    def orders_means(self) -> bool:
        """Whether the assumptions make E[Y | T] monotone. Only then is no range needed."""
        return self.response_sign == self.selection_sign != 0

    def check(self, sample: Sample) -> None:
        """Refuse a contrast that no one received, and a range that is lacking or too narrow."""
        name = str(sample.roles.treatment)
        received = np.unique(sample[name][sample.counts > 0])
        if len(received) < 2:
            raise InputError(f"'{name}' is always {received[0]:g}. An effect needs two values.")
        absent = np.setdiff1d(self.contrast, received)
        if len(absent):
            nearest = np.sort(received[np.argsort(np.abs(received - absent[0]))[:8]])
            shown = ", ".join(np.format_float_positional(each, trim="-") for each in nearest)
            raise InputError(
                f"No one received {name} = {absent[0]:.10g}. Contrast values that occur, such as "
                f"{shown}."
            )
        if self.range is None and not self.orders_means:
            outcome = sample[sample.roles.outcome]
            raise InputError(
                "These bounds need the outcome's range. Give --range LO,HI (the data run from "
                f"{outcome.min():.10g} to {outcome.max():.10g}), or assume both mtr and mts, in "
                "one direction."
            )
        refuse_outside(sample, self.range)

    def tests(self) -> tuple[str, ...]:
        return ("means", "instrument") if self.orders_means else ("instrument",)

    def fit(self, sample: Sample) -> "MonotoneFit":
        return MonotoneFit(self, sample)

    def identify(self, population: Sample, default: Truth) -> Truth:
        self.check(population)
        fit = self.fit(population)
        effects = dict(zip(default.targets, default.parameter, strict=True))
        parameter = np.array([effects.get(contrast_name(*pair), np.nan) for pair in fit.contrasts])
        if len(effects) == 1:  # a process with a single truth gives that of the first contrast
            parameter[0] = default.parameter[0]
        share = np.full_like(parameter, np.nan)
        return Truth(fit.targets, fit.bounds.lower, fit.bounds.upper, parameter, share, "effect")

    def recommend(self, fit: "MonotoneFit", sample: Sample) -> Recommendation:
        """`clr` where cells borrow bounds along an instrument, and otherwise the usual region."""
        if not fit.borrows:
            usual = Recommendation("imbens-manski", "each bound is a weighted sum of means")
            return recommend_for_design(sample, usual)
        if sample.clusters is not None and effective_clusters(sample) < _CLUSTERS_FOR_CLR:
            reason = (
                "only clr allows for the inward bias that an instrument brings, and it can be too "
                "narrow with so few clusters"
            )
            return Recommendation("clr", reason, holds=False)
        return Recommendation("clr", "it allows for the inward bias that an instrument brings")


class _NoisyBounds(NamedTuple):
    """The sample's cell bounds, with simulated sampling errors.

    `bounds` is `[end, cell, value]`, `noise` is `[draw, end, cell, value]`, and `share_noise`, of
    the cells' shares, is `[draw, cell]`.
    """

    bounds: Floats
    noise: Floats
    share_noise: Floats


class MonotoneFit(RefitsInThreads):
    """Manski and Pepper's bounds on one sample.

    Attributes
    ----------
    contrasts
        The pair of treatments (t, s) of each target.
    values
        The treatments that occur in some contrast, in rising order.
    cells
        The cells of the covariates and instruments.
    beneath
        `[c, b]`: whether MIV puts cell b's mean potential outcomes at or below cell c's.
    received
        `[cell, value]`: the number of observations.
    """

    def __init__(self, options: ManskiPepper, sample: Sample) -> None:
        """Sort the rows by cell and by stretch of the treatment, and estimate."""
        roles = sample.roles
        treatment = sample[str(roles.treatment)]
        outcome = sample[roles.outcome]
        self.options = options
        self.sample = sample
        self.contrasts = options.contrast or ((treatment.max(), treatment.min()),)
        self.targets = ("effect", *(contrast_name(*pair) for pair in self.contrasts[1:]))
        self.values = np.unique(self.contrasts)
        self._contrasted = np.searchsorted(self.values, self.contrasts)
        self.cells = Grouping.of(sample, (*roles.covariates, *roles.instruments), options.groups)
        self.beneath = self._order_cells()

        # Sums keep more digits around the mean, and an effect does not depend on the origin.
        origin = np.average(outcome, weights=sample.counts)
        self._outcome = outcome - origin
        self._limits = np.array(options.range or (-np.inf, np.inf)) - origin
        self._outcome_sd = np.sqrt(np.average(self._outcome**2, weights=sample.counts))

        self._stretches = 2 * len(self.values) + 1
        stretch = self.values.searchsorted(treatment) + self.values.searchsorted(treatment, "right")
        self._group = self.cells.of_row * self._stretches + stretch
        observations, _ = self._totals(sample.observations[None].astype(float))
        self.received = observations[0, :, AT_VALUES]
        self._moments = self._moments_under(sample.counts[None])
        self.bounds = self._effect_bounds(self._moments)[0]

    @property
    def borrows(self) -> bool:
        """Whether an instrument puts some cell beneath another."""
        return bool(self.beneath.sum() > len(self.cells))

    def refit(self, counts: Floats) -> Bounds:
        """A draw that lacks a treatment which a finite bound needs has no estimate."""
        found = self._effect_bounds(self._moments_under(counts))
        opened = np.isinf(found.lower) & np.isfinite(self.bounds.lower)
        opened |= np.isinf(found.upper) & np.isfinite(self.bounds.upper)
        return Bounds.of(np.where(opened, np.nan, found.lower), found.upper)

    def own_region(self, name: str, level: float, draws: int, rng: np.random.Generator) -> Interval:
        """`clr`, with half of the risk at each end, and its median-unbiased bounds."""
        noisy = self._noisy_bounds(max(draws, RESAMPLES), rng)
        probabilities = [(1 + level) / 2, 0.5]
        lower, upper = np.full((2, len(probabilities), len(self.targets)), np.nan)
        for target in np.flatnonzero(~np.isnan(self.bounds.lower)):
            t, s = self._contrasted[target]
            lower[:, target] = self._limits_below(noisy, t, s, probabilities)
            # The upper bound of t against s is minus the lower bound of s against t.
            upper[:, target] = np.negative(self._limits_below(noisy, s, t, probabilities))
        region = self._with_known_sign(lower[0], upper[0])
        corrected = self._with_known_sign(lower[1], upper[1])
        return Interval(*region, Bounds.of(*corrected))

    def p_values(self, rng: np.random.Generator) -> Mapping[str, float]:
        """The p-values of two hypotheses.

        `means`: that E[Y | T] is monotone. `instrument`: that no cell's lower bound exceeds the
        upper bound of a cell above it.
        """
        found = {"instrument": np.nan}
        if self.options.orders_means:
            found["means"] = self.ordered_means().p_value(RESAMPLES, rng)
        above, below = np.nonzero(self.beneath & ~np.eye(len(self.cells), dtype=bool))
        if len(above):
            bounds, noise, _ = self._noisy_bounds(RESAMPLES, rng)
            excess = (bounds[_LOWER, below] - bounds[_UPPER, above]).ravel()
            noise = (noise[:, _LOWER, below] - noise[:, _UPPER, above]).reshape(len(noise), -1)
            finite = np.isfinite(excess)
            found["instrument"] = inequality_p_value(excess[finite], noise[:, finite])
        return found

    def ordered_means(self) -> OrderedMeans:
        return OrderedMeans(self.sample, self.cells, SIGNS[self.options.response])

    def _effect_bounds(self, moments: Moments) -> Bounds:
        """`[draw, target]`, by the four steps at the top of this module."""
        in_cells = self._cell_bounds(moments)
        low = average_of_maxima(in_cells[:, _LOWER], moments.shares, self.beneath)
        high = -average_of_maxima(-in_cells[:, _UPPER], moments.shares, self.beneath.T)
        received_by_no_one = np.isnan(moments.means).all(axis=1)
        low[received_by_no_one] = np.nan
        t, s = self._contrasted.T
        return Bounds.of(*self._with_known_sign(low[:, t] - high[:, s], high[:, t] - low[:, s]))

    def _cell_bounds(self, moments: Moments) -> Floats:
        options = self.options
        return cell_bounds(moments, self._limits, options.response_sign, options.selection_sign)

    def _with_known_sign(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Monotone response gives the effect its sign. Rounding alone moves no bound off zero."""
        ends = np.array([lower, upper])
        lower, upper = np.where(np.abs(ends) <= 1e-11 * self._outcome_sd, 0, ends)
        if not self.options.response_sign:
            return lower, upper
        t, s = self._contrasted.T
        positive = self.options.response_sign * (t - s) > 0
        lower = np.where(positive, np.maximum(lower, 0), lower)
        upper = np.where(positive, upper, np.minimum(upper, 0))
        return lower, upper

    def _order_cells(self) -> Bools:
        """A cell is beneath another if their covariates agree and no instrument is higher in it."""
        covariates = len(self.sample.roles.covariates)
        ranks = self.cells.ranks
        instrument_cells = len(np.unique(ranks[:, covariates:], axis=0))
        if len(ranks) > _MOST_CELLS or instrument_cells > _MOST_INSTRUMENT_CELLS:
            raise InputError(
                f"The covariates and instruments make {len(ranks):,} cells. The limit is "
                f"{_MOST_CELLS}, and {_MOST_INSTRUMENT_CELLS} for the instruments alone. "
                "An instrument may be cut into fewer groups with --groups. Mind that the "
                "assumptions are then made within the coarser cells."
            )
        steps = SIGNS[self.options.instrument_direction] * (ranks[:, None] - ranks)
        same_covariates = (steps[..., :covariates] == 0).all(axis=-1)
        return same_covariates & (steps[..., covariates:] >= 0).all(axis=-1)

    def _totals(self, counts: Floats) -> tuple[Floats, Floats]:
        """`[draw, cell, stretch]`: the sums of `counts[draw, row]`, and of the outcome."""
        groups = len(self.cells) * self._stretches
        sizes, sums = sizes_and_sums(counts, self._outcome, self._group, groups)
        shape = (len(counts), len(self.cells), self._stretches)
        return sizes.reshape(shape), sums.reshape(shape)

    def _moments_under(self, counts: Floats) -> Moments:
        return Moments.of(*self._totals(counts))

    def _limits_below(
        self, noisy: _NoisyBounds, t: int, s: int, probabilities: list[float]
    ) -> list[float]:
        """Values that lie below L(t) - U(s) with these probabilities.

        That is one average of maxima, over every cell twice: first for its lower bound at t, and
        then for minus its upper bound at s.
        """
        never = np.zeros_like(self.beneath)
        return limits_of_average(
            estimates=np.append(noisy.bounds[_LOWER, :, t], -noisy.bounds[_UPPER, :, s]),
            noise=np.hstack([noisy.noise[:, _LOWER, :, t], -noisy.noise[:, _UPPER, :, s]]),
            weights=np.tile(self._moments.shares[0], 2),
            weight_noise=np.tile(noisy.share_noise, 2),
            eligible=np.block([[self.beneath, never], [never, self.beneath.T]]),
            n=self.sample.n,
            probabilities=probabilities,
        )

    def _noisy_bounds(self, draws: int, rng: np.random.Generator) -> _NoisyBounds:
        """Resample the cells' bounds and shares. A mean that a resample lacks stays as it was."""
        own = self._moments
        bounds = self._cell_bounds(own)

        def bounds_and_shares(counts: Floats) -> Floats:
            drawn = self._moments_under(counts)
            drawn = drawn._replace(means=np.where(np.isnan(drawn.means), own.means, drawn.means))
            return np.hstack([self._cell_bounds(drawn).reshape(len(counts), -1), drawn.shares])

        errors = sampling_errors(bounds_and_shares, self.sample, draws, rng)

        # Resamples of one row, or of a few equal ones, would pass its mean off as exact. So a mean
        # of k observations gets a further error, with a standard deviation of sd(Y) / k.
        extra_sd = self._outcome_sd / np.maximum(self.received, 1)
        shaken = own._replace(means=own.means + extra_sd * normals(rng, (draws, *extra_sd.shape)))
        with np.errstate(invalid="ignore"):
            extra_noise = np.nan_to_num(self._cell_bounds(shaken) - bounds)
        noise = errors[:, : bounds.size].reshape(extra_noise.shape) + extra_noise
        return _NoisyBounds(bounds[0], noise, errors[:, bounds.size :])
