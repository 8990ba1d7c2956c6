"""How a statistic varies from sample to sample, under any design, for tests and own regions."""

from collections.abc import Callable

import numpy as np

from mcsim.core.arrays import Floats
from mcsim.core.sample import Sample
from mcsim.inference.long_work import in_parts
from mcsim.inference.resampling import SampleResampler, batch_sizes
from mcsim.kernels.portable import normals

_MOST_IN_A_BATCH = 250
_SECONDS_FOR_A_COUNT = 5e-9  # roughly, to draw it and to add it up


def sampling_errors(
    statistic: Callable[[Floats], Floats], sample: Sample, draws: int, rng: np.random.Generator
) -> Floats:
    """Draws of a statistic's sampling error: its value in a resample, less that in the sample.

    `statistic` maps `counts[draw, row]` to `[draw, ...]`, which is also the shape of the result.
    Replicate weights give normal draws with their covariance. Where a resample has no finite
    value, the error counts as zero.
    """
    in_sample = statistic(sample.counts[None])

    def change(counts: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(statistic(counts) - in_sample, posinf=0, neginf=0)

    if sample.replicates is None:
        return _of_resamples(change, sample, draws, rng)
    root = np.sqrt(sample.replicates.scale) * change(sample.replicates.factors * sample.counts)
    return np.tensordot(normals(rng, (draws, len(root))), root, 1)


def _of_resamples(
    statistic: Callable[[Floats], Floats], sample: Sample, draws: int, rng: np.random.Generator
) -> Floats:
    """The statistic in each of `draws` resamples. On a large file, the cores share the batches."""
    resampler = SampleResampler(sample)
    sizes = batch_sizes(sample, draws, _MOST_IN_A_BATCH)
    batches = [(size, resampler.set_aside(rng)) for size in sizes]

    def of_batches(part: slice) -> Floats:
        values = []
        for size, own_rng in batches[part]:
            values += [statistic(counts) for counts in resampler.draw_in_groups(size, own_rng)]
        return np.concatenate(values)

    seconds_each = _SECONDS_FOR_A_COUNT * sizes[0] * len(sample.counts)
    return np.concatenate(in_parts(of_batches, len(batches), seconds_each, "Resampling"))


def inequality_p_value(excess: Floats, noise: Floats) -> float:
    """The p-value of the hypothesis that no `excess[k]` is truly above zero.

    The statistic is the largest t-ratio. Its distribution is that of the least favourable case, in
    which all are zero, and comes from draws of their sampling errors, `noise[draw, k]`.
    """
    standard_errors = np.sqrt((noise**2).mean(axis=0))
    varies = standard_errors > 0
    if not varies.any():
        return 1.0
    observed = np.max(excess[varies] / standard_errors[varies])
    if observed <= 1e-9:
        return 1.0
    ratios = noise[:, varies] / standard_errors[varies]
    # Each draw also stands for its opposite.
    simulated = np.append(ratios.max(axis=1), -ratios.min(axis=1))
    return float(np.mean(simulated >= observed))


def p_text(p_value: float) -> str:
    """A p-value as it reads in a sentence."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
