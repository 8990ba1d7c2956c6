"""The polynomials that stand in for the copula on a large file must agree with the copula."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from samples import sample_of, survey
from scipy import stats

from mcsim.core.arrays import MANY_ROWS
from mcsim.core.protocols import Status
from mcsim.inference.resampling import draw_counts
from mcsim.kernels.vectors.lanes import copy, lane_copy
from mcsim.kernels.vectors.tracing import routine
from mcsim.problems.treatment.copula import drawn_points, joint, likelihood
from mcsim.problems.treatment.copula.newton import renew
from mcsim.problems.treatment.copula.refits import Refitter
from mcsim.problems.treatment.copula.tiles.grouping import tiling_of
from mcsim.problems.treatment.copula.tiles.sums import sums_over_tiles
from mcsim.problems.treatment.estimators.qmle import Qmle

ROWS = MANY_ROWS + 1000


def large_sample(**keys):
    """It has a level of three rows, a row far in the tail, and repeated rows."""
    frame = survey(ROWS, **keys)
    frame.loc[:2, ["g", "d", "y"]] = [[9, 0, 1], [9, 1, 0], [9, 1, 1]]
    frame.loc[3, ["x", "d", "y"]] = [60, 1, 1]
    frame.loc[10:40, ["g", "x", "z1", "z2"]] = [1, 0.25, 0, 1]
    return sample_of(frame, ["g", "x"], ["z1", "z2"], continuous=["x"])


def with_design(sample):
    weights = np.random.default_rng(0).lognormal(size=ROWS)
    weights /= weights.mean()
    counts = np.where(np.arange(ROWS) % 100 == 50, 0, weights)  # some rows count for nothing
    return replace(sample, counts=counts, weights=weights, clusters=np.arange(ROWS) % 12)


CASES = {
    "usual": lambda: (large_sample(), {}),
    "weights and few clusters": lambda: (with_design(large_sample()), {}),
    "strong dependence": lambda: (large_sample(rho=-0.95), {}),
    "no effect, so either sign": lambda: (large_sample(effect=0), {"sign": "either"}),
    "another copula": lambda: (
        large_sample(rho=0.6),
        {"copula": "joe", "rotation": 180, "bounds": "manski"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_large_files_draws_equal_those_without_tiles(case):
    sample, keys = CASES[case]()
    fit = Qmle(**keys).fit(sample)
    model = fit.model
    counts = draw_counts(sample, 11, np.random.default_rng(0))
    counts[1, :3] = 0  # this draw lacks the rare level
    fast = fit.refit(counts)
    assert model._refitter._tiles.edges[-1] > ROWS / 2
    assert fit._averager._tiling.edges[-1] > ROWS / 2

    # The average, at the same parameters.
    params, status = model.refit_parameters(counts)
    by_table = fit.bounds_of(*model.tables_at(params, status, counts), counts)
    np.testing.assert_array_equal(fast.status, by_table.status)
    assert (fast.status < Status.NO_DATA).all()
    for name in ("lower", "upper", "left_out"):
        np.testing.assert_allclose(getattr(fast, name), getattr(by_table, name), rtol=0, atol=1e-9)

    # The refits. Each search ends within its own tolerance of the maximum.
    design = model.design
    plain = Refitter(model.link, design.objective(), model.maximum.search, design.place_of_row)
    exact = fit.bounds_of(*model.tables_at(plain.refit(counts)[0], status, counts), counts)
    np.testing.assert_allclose(fast.lower, exact.lower, rtol=0, atol=1e-7)
    np.testing.assert_allclose(fast.upper, exact.upper, rtol=0, atol=1e-7)


def test_a_draw_with_no_treated_rows_has_no_estimate_and_spoils_no_other():
    sample = with_design(large_sample())  # only a draw of clusters can lack a common level
    fit = Qmle().fit(sample)
    counts = draw_counts(sample, 12, np.random.default_rng(0))
    unspoilt = fit.refit(counts)
    counts[0, sample["d"] == 1] = 0
    found = fit.refit(counts)
    assert found.status[0, -1] == Status.NO_DATA
    np.testing.assert_allclose(found.lower[1:], unspoilt.lower[1:], rtol=0, atol=1e-14)


def test_the_information_of_many_points_is_the_sum_over_two_halves():
    sample = large_sample()
    maximum = Qmle().maximum(sample)
    whole = maximum.design.objective()

    def information(span):
        part = whole._replace(
            design=lane_copy(whole.design[:, span]), treated=lane_copy(whole.treated[span])
        )
        part = likelihood.private_copy(part)
        part.counts[:] = whole.counts[:, span]
        search = maximum.design.search()
        search.params[:] = maximum.search.params
        renew(Qmle().link(), part, search)
        return search.information

    halves = information(slice(16_000)) + information(slice(16_000, None))
    np.testing.assert_allclose(maximum.search.information, halves, rtol=0, atol=1e-13)


def test_a_tile_is_trusted_only_where_the_function_is_smooth():
    rng = np.random.default_rng(0)
    indices = rng.uniform(-0.4, 0.4, size=(2, 4000))
    tiling = tiling_of(indices, 100, 8000)
    columns = lane_copy(np.vstack([np.ones(4000), indices])[:, tiling.row_at])
    weights = np.zeros((1, columns.shape[1]))
    weights[0, tiling.place_of] = rng.poisson(1.0, 4000)

    def function(points):
        """It has a kink in one tile, and a jump in the very corner of another."""
        a, b = points.swapaxes(0, 1)
        kink = np.maximum(np.minimum(a, b) - 0.2, 0)
        jump = a + b < -0.78
        return (stats.norm.cdf(a) * stats.norm.cdf(b - a / 2) + 1e-4 * (kink + jump))[:, None]

    coefficients = np.array([[[0.0, 1, 0], [0, 0, 1]]])
    sums, trusted = sums_over_tiles(function, tiling.edges, columns, coefficients, weights)
    assert trusted.tolist() == [[False, True, True, False]]
    terms = weights[0] * function(columns[None, 1:])[0, 0]
    expected = np.add.reduceat([weights[0], terms], tiling.edges[:-1], axis=1)
    np.testing.assert_allclose(sums[0, :, 1:3], expected[:, 1:3], rtol=1e-9)


@given(
    rows=st.integers(1, 400),
    spread=st.sampled_from([0, 0.3, 3, 1e6]),
    fewest=st.integers(1, 50),
    seed=st.integers(0, 100),
)
def test_each_row_has_one_place_among_rows_of_its_kind_nearby(rows, spread, fewest, seed):
    rng = np.random.default_rng(seed)
    indices = spread * rng.normal(size=(2, rows))
    kind = rng.integers(4, size=rows)
    tiling = tiling_of(indices, fewest, 64, kind)
    np.testing.assert_array_equal(tiling.row_at[tiling.place_of], np.arange(rows))
    assert not (tiling.edges % 16).any()
    for members in np.split(tiling.row_at, tiling.edges)[1:-1]:
        assert len(members) <= 64
        assert len(set(kind[members])) == 1
        assert np.ptp(indices[:, members].clip(-40, 40), axis=1).max() <= 0.4


@routine
def score_drawn_and_then_all(link, part, params, out) -> None:
    scores = part.work.scores[likelihood.NOT_NUDGED]
    drawn_points._score_drawn_points(link, part, params, drawn_points._count_drawn(part))
    for index in range(3):
        copy(scores[index], out[index])
    drawn_points._score_all_points(link, part, params)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_scoring_only_the_drawn_points_changes_no_bit(dtype):
    maximum = Qmle().maximum(sample_of(survey(200), ["x"], ["w"], continuous=["x", "w"]))
    link = Qmle().link()
    objective = maximum.design.objective()
    if dtype == np.float32:
        link = joint.in_single_precision(link)
        objective = likelihood.in_single_precision(objective)
    part = likelihood.private_copy(objective)
    score = njit(lambda *arguments: score_drawn_and_then_all(*arguments))
    for mean in (0, 0.01, 0.5, 30):
        part.counts[:] = np.random.default_rng(0).poisson(mean, part.counts.shape)
        of_drawn = np.full_like(part.work.scores[0], np.nan)
        score(link, part, maximum.search.params, of_drawn)
        np.testing.assert_array_equal(of_drawn, part.work.scores[likelihood.NOT_NUDGED])
