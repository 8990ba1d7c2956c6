"""With many rows the bootstrap takes faster paths, which must agree with the plain ones."""

import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import sample_of, survey

import mcsim
from mcsim.core.protocols import Status
from mcsim.inference import long_work
from mcsim.inference.resampling import draw_counts
from mcsim.problems.treatment.copula import passes, refits
from mcsim.problems.treatment.estimators import qmle
from mcsim.problems.treatment.estimators.base import TreatmentFit
from mcsim.problems.treatment.estimators.qmle import Qmle
from mcsim.problems.treatment.model_free import region

ROWS = 2600  # several parts of cells, of which the last is shorter


@pytest.fixture(autouse=True)
def _few_rows_count_as_many(monkeypatch):
    monkeypatch.setattr(qmle, "MANY_CELLS", 100)


@pytest.fixture(scope="module")
def sample():
    """It has a level of two rows, a row far in the tail, and rows that share their covariates."""
    frame = survey(ROWS)
    frame.loc[:1, ["g", "d", "y"]] = [[9, 0, 1], [9, 1, 0]]
    frame.loc[2, "x"] = 60
    frame.loc[10:40, ["g", "x"]] = [1, 0.25]
    return sample_of(frame, ["g", "x"], ["z1", "w"], continuous=["x", "w"])


def assert_same_bounds(fast, plain):
    np.testing.assert_array_equal(fast.status, plain.status)
    np.testing.assert_allclose(fast.lower, plain.lower, rtol=0, atol=1e-13)
    np.testing.assert_allclose(fast.upper, plain.upper, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sign": "either"},
        {"sign": "negative", "refit": "one-step"},
        {"bounds": "manski", "copula": "joe", "rotation": 180},
    ],
)
def test_the_streamed_average_equals_that_of_the_whole_table(sample, keys):
    sample = replace(sample, clusters=np.arange(ROWS) // 5)
    fit = Qmle(at=("g=1,x=0.5", "g=9,x=0"), **keys).fit(sample)
    counts = draw_counts(sample, 6, np.random.default_rng(0))
    counts[1, :2] = 0  # this draw lacks the rare level
    counts[2, sample["d"] == 1] = 0  # this one has no estimate at all
    fast = fit.refit(counts)
    assert_same_bounds(fast, TreatmentFit.refit(fit, counts))
    assert fast.status[1, 1] == fast.status[2, -1] == Status.NO_DATA
    assert np.isfinite(fast.lower[[0, 1, 3], -1]).all()
    assert "_averager" in vars(fit)


def test_the_streamed_average_follows_a_negative_effect_under_weights(sample):
    weights = np.resize([0.5, 1.5], ROWS)
    columns = {**sample.columns, "y": 1 - sample["y"]}
    reversed_ = replace(sample, columns=columns, counts=weights, weights=weights)
    fit = Qmle().fit(reversed_)
    counts = draw_counts(reversed_, 3, np.random.default_rng(1))
    fast = fit.refit(counts)
    assert_same_bounds(fast, TreatmentFit.refit(fit, counts))
    assert (fast.upper < 0).all()


@pytest.mark.parametrize(("margins", "furthest_x"), [("probit", 60), ("logit", 6)])
def test_the_series_equals_the_quadrature_at_every_correlation(sample, margins, furthest_x):
    sample = replace(sample, columns={**sample.columns, "x": np.minimum(sample["x"], furthest_x)})
    fit = Qmle(margins=margins).fit(sample)
    correlations = [-0.9, -0.699, -0.3, 0, 1e-9, 0.05, 0.5, 0.699, 0.701]
    params = np.tile(fit.model.maximum.params, (len(correlations), 1))
    params[:, -1] = np.arctanh(correlations)
    status = np.zeros(len(params), np.int8)
    counts = draw_counts(sample, len(params), np.random.default_rng(4))
    counts[1, sample["g"] == 0] = 0  # a long run of cells is then skipped
    lacking = fit.model.design.lacks_data(fit.layout, counts)
    fast, _ = fit._streamed_average(params, status, counts, lacking)
    plain = fit.bounds_of(*fit.model.tables_at(params, status, counts), counts)
    assert np.isfinite(fast.lower).all()
    np.testing.assert_allclose(fast.lower, plain.lower[:, -1], rtol=0, atol=1e-14)
    np.testing.assert_allclose(fast.upper, plain.upper[:, -1], rtol=0, atol=1e-14)


@pytest.mark.parametrize("spread", [0.02, 2])
def test_pruning_the_instruments_values_keeps_every_draws_extremes(spread):
    # The two instruments lie on a circle, so that many values are nearly the most extreme.
    frame = survey(ROWS).assign(sine=lambda f: np.sin(2 * f.w), cosine=lambda f: np.cos(2 * f.w))
    names = ["sine", "cosine"]
    model = Qmle().fit(sample_of(frame, ["s"], names, continuous=names)).model
    noise = np.random.default_rng(2).normal(size=(50, model.design.size))
    params = model.maximum.params + spread * noise
    indices = params @ model.design.instrument_map(model.layout).T
    assert len(set(indices.argmin(axis=1))) > 5
    expected = np.column_stack([indices.min(axis=1), indices.max(axis=1)])
    np.testing.assert_allclose(model.instrument_indices(params), expected, rtol=0, atol=1e-12)


def test_refits_in_parts_and_groups_equal_single_refits_to_the_bit(sample, monkeypatch):
    model = Qmle().fit(sample).model
    counts = draw_counts(sample, 13, np.random.default_rng(3))
    monkeypatch.setattr(refits, "_CACHED_VALUES", 0)
    in_parts, _ = model.refit_parameters(counts)
    monkeypatch.setattr(passes, "POINTS_IN_A_PART", 10**6)
    monkeypatch.setattr(refits, "_DRAWS_IN_A_GROUP", 1)
    np.testing.assert_array_equal(in_parts, model.refit_parameters(counts)[0])


def test_threads_give_the_numbers_of_one():
    frame = survey(600)
    one, three = (
        mcsim.ate_bounds(frame, "y", "d", "w", "x", regions="hausdorff", jobs=jobs).to_frame()
        for jobs in (1, 3)
    )
    pd.testing.assert_frame_equal(one, three, check_exact=True)


def test_model_free_is_computed_once_beside_the_fit_with_the_same_digits(monkeypatch):
    threads = []
    average_region = region.average_region

    def recording_region(*arguments):
        threads.append(threading.current_thread())
        time.sleep(0.2)  # so that the fit has to wait for it
        return average_region(*arguments)

    monkeypatch.setattr(region, "average_region", recording_region)
    one, two = (
        mcsim.ate_bounds(survey(600), "y", "d", "w", "x", bootstrap=20, jobs=jobs)
        for jobs in (1, 2)
    )
    assert [each is threading.current_thread() for each in threads] == [True, False]
    pd.testing.assert_frame_equal(one.to_frame(), two.to_frame(), check_exact=True)
    assert str(one) == str(two)


def test_an_error_beside_the_fit_reaches_the_caller(monkeypatch):
    def failing_region(*arguments):
        raise MemoryError("No room for the features.")

    monkeypatch.setattr(region, "average_region", failing_region)
    with pytest.raises(MemoryError, match="No room"):
        mcsim.ate_bounds(survey(600), "y", "d", "w", "x", bootstrap=20, jobs=2)


@pytest.mark.parametrize("estimator", ["smoothed", "local-qmle"])
def test_a_fit_that_is_shared_among_threads_has_the_same_digits(monkeypatch, estimator):
    def analyse():
        keys = {"grid_rows": 10, "regions": "hausdorff", "bootstrap": 20, "jobs": 2}
        return mcsim.ate_bounds(survey(200), "y", "d", "z1", "x", estimator=estimator, **keys)

    whole = analyse()
    labels = set()
    progress_bar = long_work.progress_bar

    def recording_bar(label, *rest):
        labels.add(label)
        return progress_bar(label, *rest)

    monkeypatch.setattr(long_work, "progress_bar", recording_bar)
    monkeypatch.setattr(long_work, "_SECONDS_IN_A_PART", 1e-5)
    pd.testing.assert_frame_equal(analyse().to_frame(), whole.to_frame(), check_exact=True)
    assert len(labels) == (1 if estimator == "smoothed" else 3)
