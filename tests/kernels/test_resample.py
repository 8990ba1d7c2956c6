import numpy as np
import pytest
from scipy import stats

from mcsim.kernels.multinomial import Resampler, resample


@pytest.mark.parametrize(
    "counts",
    [
        np.array([1]),
        np.array([0, 1, 2, 0, 3]),
        np.ones(60, int),
        np.arange(50),
        np.arange(200) * 7,
        np.array([10**9, 5, 10**7]),
    ],
)
def test_resamples_are_multinomial(counts):
    draws, n = 20_000, counts.sum()
    drawn = resample(counts.astype(np.int64), draws, np.random.default_rng(2))
    assert (drawn.sum(axis=1) == n).all()
    assert not drawn[:, counts == 0].any()
    # Single rows, and a sum of rows, which would show a wrong covariance, are binomial.
    for rows in ([-1], [len(counts) // 2], range(len(counts) // 2)):
        chance = counts[list(rows)].sum() / n
        seen = drawn[:, list(rows)].sum(axis=1)
        points = np.unique(seen)
        gap = np.searchsorted(np.sort(seen), points, "right") / draws - stats.binom.cdf(
            points, n, chance
        )
        assert np.abs(gap).max() < 1.95 / np.sqrt(draws)  # Kolmogorov's bound at 0.1%
    if len(counts) > 3:
        assert abs(np.corrcoef(drawn[1:, -1], drawn[:-1, -1])[0, 1]) < 4 / np.sqrt(draws)


def resample_plainly(counts, draws, rng):
    """The three steps in plain Python, a whole round of attempts at a time, on the same tables."""
    resampler = Resampler(counts)
    tables, parts, n = resampler._tables, resampler._parts, counts.sum()
    state = int(rng.bit_generator.random_raw())

    def pick(start, size):
        nonlocal state
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        slot, fraction = divmod(((bits ^ bits >> 31) >> 12) * (2.0**-52 * int(size)), 1)
        slot = int(start + slot)
        return tables.choices[2 * slot + (fraction < tables.keep[slot])]

    resamples = []
    while len(resamples) < draws:
        attempts = np.zeros((16, len(counts)))
        for row, start, size in zip(*parts, strict=True):
            attempts[:, row] += [pick(start, size) for _ in attempts]
        for attempt in attempts[attempts.sum(axis=1) <= n]:
            for _ in range(n - int(attempt.sum())):
                attempt[pick(tables.starts[-2], len(counts))] += 1
            resamples.append(attempt)
    return np.array(resamples[:draws])


@pytest.mark.parametrize(
    "counts",
    [np.ones(1100, int), np.resize([0, 1, 1, 2, 9], 600), np.arange(200) * 3],
    ids=["distinct rows", "some empty", "split counts"],
)
@pytest.mark.parametrize("at_once", [1, 7, 40])
def test_resamples_drawn_a_few_at_a_time_equal_the_plain_ones(counts, at_once):
    memory = np.empty((at_once, len(counts)))
    groups = Resampler(counts).draw_into(memory, 40, np.random.default_rng(5))
    drawn = np.concatenate([group.copy() for group in groups])
    np.testing.assert_array_equal(drawn, resample_plainly(counts, 40, np.random.default_rng(5)))
