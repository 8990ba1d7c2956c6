"""An interval outcome on the scale of the link, as midpoints and half-widths."""

from dataclasses import dataclass

import numpy as np

from mcsim.core.arrays import Bools, Floats, Ints

_NO_WEIGHT = 1e-10  # relative to the largest


@dataclass(frozen=True)
class LinkedOutcome:
    """Each row's interval. The first axis of an array is the draw, or has length 1 for all draws.

    An open end stands in as the other end in `midpoints` and `half_widths`. That gives the finite
    part of a bound, and `_without_limit` then says where the bound is infinite.

    Attributes
    ----------
    midpoints, undefined : ndarray
        For every row: its midpoint, and whether the link has no value anywhere in its interval.
    incomplete : ndarray
        The numbers of the rows whose interval has some width.
    half_widths, open_below, open_above : ndarray
        For each of those rows.
    """

    midpoints: Floats
    undefined: Bools
    incomplete: Ints
    half_widths: Floats
    open_below: Bools
    open_above: Bools

    @classmethod
    def of(cls, low: Floats, high: Floats) -> "LinkedOutcome":
        """From the linked ends, each as `[draw, row]`."""
        finite_low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        finite_high = np.where(np.isfinite(high), high, finite_low)
        incomplete = np.flatnonzero((high > low).any(axis=0))
        return cls(
            midpoints=(finite_low + finite_high) / 2,
            undefined=~((low < np.inf) & (high > -np.inf)),
            incomplete=incomplete,
            half_widths=((finite_high - finite_low) / 2)[:, incomplete],
            open_below=np.isinf(low[:, incomplete]),
            open_above=np.isinf(high[:, incomplete]),
        )

    def least_and_greatest(self, z: Floats, loadings: Floats, share: Floats) -> Floats:
        """`[end, draw, target]`: the range of the sum over these rows of share_i w_i y_i.

        The weights are w = `z[row, instrument]` times `loadings[draw, target, instrument]`. The
        range is the sum at the intervals' midpoints, plus or minus sum share_i |w_i| half-width_i.
        """
        centre = np.einsum("dtq,dq->dt", loadings, (share * self.midpoints) @ z)
        incomplete_z = z[self.incomplete]
        half_widths = share[:, self.incomplete] * self.half_widths
        has_open_ends = self.open_below.any() or self.open_above.any()
        lower = centre.copy()
        upper = centre.copy()
        for target in range(loadings.shape[1]):
            weights = loadings[:, target] @ incomplete_z.T
            reach = np.einsum("dr,dr->d", np.abs(weights), half_widths)
            lower[:, target] -= reach
            upper[:, target] += reach
            if has_open_ends:
                least = _NO_WEIGHT * np.linalg.norm(loadings[:, target], axis=1, keepdims=True)
                falls, rises = self._without_limit(weights, least, share)
                lower[falls, target] = -np.inf
                upper[rises, target] = np.inf

        if self.undefined.any():
            lower[(self.undefined & (share > 0)).any(axis=1)] = np.nan
        return np.array([lower, upper])

    def _without_limit(self, weights: Floats, least: Floats, share: Floats) -> tuple[Bools, Bools]:
        """For each draw, whether a weighted sum can fall without limit, and whether it can rise.

        `weights` are those of the incomplete rows, and count as zero up to the size `least`.
        """
        is_drawn = share[:, self.incomplete] > 0
        positive = is_drawn & (weights > least)
        negative = is_drawn & (weights < -least)
        falls = (positive & self.open_below) | (negative & self.open_above)
        rises = (positive & self.open_above) | (negative & self.open_below)
        return np.asarray(falls.any(axis=1)), np.asarray(rises.any(axis=1))
