"""Files with many rows take faster paths, which must agree with the plain ones.

Most tests here lower the number of rows that counts as many, and compare the two.
"""

import io
import re
import sys
import threading
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import survey

import mcsim
from mcsim.analysis import bootstrap
from mcsim.core import abilities, arrays
from mcsim.core.sample import Sample, Strata
from mcsim.inference import long_work, resampling
from mcsim.inference.resampling import SampleResampler, draw_counts
from mcsim.problems.shared import variation
from mcsim.problems.shared.learning import records
from mcsim.problems.shared.moments import mean_products

ROWS = 900


def count_few_as_many(monkeypatch):
    for module in (arrays, abilities, resampling):
        monkeypatch.setattr(module, "MANY_ROWS", 100)
    monkeypatch.setattr(arrays, "_ROWS_IN_A_SPAN", 208)
    monkeypatch.setattr(long_work, "_SECONDS_IN_A_PART", 1e-9)


@pytest.fixture(scope="module")
def frame():
    rows = survey(ROWS)
    rng = np.random.default_rng(1)
    rows["taste"] = rows.w + rows.z2 + rng.normal(size=ROWS)
    rows["health"] = 0.3 * rows.x + 0.5 * rows.taste + rng.normal(size=ROWS)
    rows["score"] = (1 / (1 + np.exp(-rows.health))).where(rng.random(ROWS) < 0.7 + 0.1 * rows.z1)
    rows["weight"] = rng.uniform(0.5, 2, ROWS)
    rows["school"] = np.arange(ROWS) % 60
    rows["stratum"] = rows.school % 4
    return rows


BOOTSTRAP = {"regions": "hausdorff"}
ANALYSES = {
    "regression": lambda rows, **keys: mcsim.regression_bounds(
        rows, "score", covariates="x,g", range=(0, 1), **BOOTSTRAP, **keys
    ),
    "regression, open below": lambda rows, **keys: mcsim.regression_bounds(
        rows, "score", covariates="x", range=(0, 1), link="log", **BOOTSTRAP, **keys
    ),
    "regression, logit": lambda rows, **keys: mcsim.regression_bounds(
        rows, "score", covariates="g,s", range=(0, 1), link="logit", **BOOTSTRAP, **keys
    ),
    "regression, absorbed": lambda rows, **keys: mcsim.regression_bounds(
        rows, "score", covariates="x", absorb="g,s", range=(0, 1), **BOOTSTRAP, **keys
    ),
    "imperfect-iv": lambda rows, **keys: mcsim.imperfect_iv_bounds(
        rows, "health", "taste", instruments="w,z2", covariates="x,g", **keys
    ),
    "plausible-iv": lambda rows, **keys: mcsim.plausible_iv_bounds(
        rows, "health", "taste", "w", direct=(0, 0.1), **BOOTSTRAP, **keys
    ),
    "omitted": lambda rows, **keys: mcsim.omitted_variable_bounds(
        rows, "health", "taste", "x,w", **BOOTSTRAP, **keys
    ),
    "lee": lambda rows, **keys: mcsim.lee_bounds(rows, "score", "z1", "g", **keys),
    "monotone": lambda rows, **keys: mcsim.monotone_bounds(
        rows, "health", "d", assume="mtr,mts", instruments="z2", **keys
    ),
    "smoothed": lambda rows, **keys: mcsim.ate_bounds(
        rows, "y", "d", "z1", "x", estimator="smoothed", grid_rows=5, **keys
    ),
    "local-qmle": lambda rows, **keys: mcsim.ate_bounds(
        rows, "y", "d", "z1", "x", estimator="local-qmle", grid_rows=5, **keys
    ),
}
DESIGNS = {
    "weights": {"weights": "weight"},
    "clusters": {"weights": "weight", "cluster": "school"},
    "strata": {"weights": "weight", "cluster": "school", "strata": "stratum"},
}


@pytest.mark.parametrize(
    ("name", "design"),
    [(name, "weights") for name in ANALYSES]
    + [
        (name, design) for name in ("imperfect-iv", "monotone") for design in ("clusters", "strata")
    ],
)
def test_an_analysis_gives_the_same_by_the_paths_for_many_rows(frame, monkeypatch, name, design):
    def analyse(jobs):
        return ANALYSES[name](frame, bootstrap=300, jobs=jobs, **DESIGNS[design])

    plain = analyse(jobs=1)
    count_few_as_many(monkeypatch)
    fast = analyse(jobs=1)
    assert plain.to_frame().filter(like="_upper").notna().any(axis=None)
    pd.testing.assert_frame_equal(fast.to_frame(), plain.to_frame(), rtol=0, atol=1e-11)
    assert str(fast) == str(plain)
    pd.testing.assert_frame_equal(analyse(jobs=3).to_frame(), fast.to_frame(), check_exact=True)


def test_a_kernel_estimator_takes_several_small_batches_at_once(frame, monkeypatch):
    monkeypatch.setattr(resampling, "_BATCH_VALUES", 4 * ROWS)  # batches of 20 draws
    batches_at_once = []
    refit_copy = bootstrap._refit_copy

    def recording_refit(pickled, stream, batches):
        batches_at_once.append(len(batches))
        return refit_copy(pickled, stream, batches)

    monkeypatch.setattr(bootstrap, "_refit_copy", recording_refit)
    in_bulk = ANALYSES["smoothed"](frame, bootstrap=130, jobs=1).to_frame()
    assert batches_at_once == [5, 2]
    monkeypatch.setattr(bootstrap, "_BULK_VALUES", 1)
    singly = ANALYSES["smoothed"](frame, bootstrap=130, jobs=1).to_frame()
    assert batches_at_once[2:] == [1] * 7
    pd.testing.assert_frame_equal(in_bulk, singly, rtol=0, atol=1e-13)


def test_features_in_single_precision_move_model_free_by_rounding_alone(frame, monkeypatch):
    def region():
        result = mcsim.ate_bounds(frame, "y", "d", "w,z1", "x,g", regions="model-free")
        return result.to_frame().filter(like="model_free").to_numpy()

    in_double = region()
    monkeypatch.setattr(records, "MANY_ROWS", 100)
    assert 0 < np.abs(region() - in_double).max() < 1e-6


@pytest.mark.parametrize("design", ["none", "clusters", "strata"])
def test_sampling_errors_on_several_cores_are_those_of_one_stream(monkeypatch, design):
    values = np.random.default_rng(0).normal(size=ROWS)
    sample = Sample.of(y=values)
    if design != "none":
        sample = replace(sample, clusters=np.arange(ROWS) % 60)
    if design == "strata":
        sample = replace(sample, strata=Strata(sample.clusters % 4, np.full(4, 15)))
    plain_rng = np.random.default_rng(1)
    counts = np.concatenate([draw_counts(sample, size, plain_rng) for size in (250, 250, 100)])

    threads = set()

    def total(counts):
        threads.add(threading.current_thread())
        return counts @ values

    count_few_as_many(monkeypatch)
    rng = np.random.default_rng(1)
    with long_work.using_cores(2, show_progress=False):
        errors = variation.sampling_errors(total, sample, 600, rng)
    np.testing.assert_allclose(errors, (counts - 1) @ values, rtol=0, atol=1e-10)
    assert len(threads) > 1
    assert rng.random() == plain_rng.random()


def test_a_groups_memory_is_not_shared_between_threads(monkeypatch):
    count_few_as_many(monkeypatch)
    resampler = SampleResampler(Sample.of(y=np.arange(ROWS)))
    mine = next(resampler.draw_in_groups(5, np.random.default_rng(0)))
    kept = mine.copy()
    other = threading.Thread(
        target=list, args=[resampler.draw_in_groups(5, np.random.default_rng(1))]
    )
    other.start()
    other.join()
    np.testing.assert_array_equal(mine, kept)


def test_side_work_keeps_a_core_until_it_ends():
    may_end = threading.Event()
    with long_work.using_cores(2, False), long_work.side_work(may_end.wait, True):
        cores = long_work.free_cores(2)
        taken = [cores.acquire(blocking=False) for _ in range(2)]
        may_end.set()
        assert taken == [True, False]
        assert cores.acquire(timeout=60)


@pytest.mark.parametrize("draws", [2, 30])
def test_mean_products_by_runs_of_rows_equal_the_definition(monkeypatch, draws):
    count_few_as_many(monkeypatch)
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(ROWS, 4))
    counts = rng.poisson(1.0, size=(draws, ROWS)).astype(float)
    expected = np.einsum("dr,ri,rj->dij", counts / counts.sum(axis=1)[:, None], columns, columns)
    np.testing.assert_allclose(mean_products(columns, counts), expected, rtol=0, atol=1e-13)


@given(
    kinds=st.lists(
        st.sampled_from(["codes", "distinct", "one tie", "one nan"]), min_size=1, max_size=4
    ),
    seed=st.integers(0, 1000),
)
def test_many_rows_are_sorted_as_by_all_their_columns(kinds, seed):
    rng = np.random.default_rng(seed)
    size = arrays.MANY_ROWS + 1
    columns = []
    for kind in kinds:
        column = 1.0 * rng.integers(3, size=size) if kind == "codes" else rng.normal(size=size)
        if kind == "one tie":
            column[-1] = column[-2]
        if kind == "one nan":
            column[-1] = np.nan
        columns.append(column)
    np.testing.assert_array_equal(arrays._sorted_order(columns), np.lexsort(columns[::-1]))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("progress", [True, False])
def test_a_terminal_shows_that_an_analysis_is_under_way(frame, monkeypatch, progress):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    ANALYSES["regression"](frame, bootstrap=20, progress=progress)
    shown = [label for label, _ in groupby(re.findall("Analysing|Draws", terminal.getvalue()))]
    assert shown == (["Analysing", "Draws", "Analysing"] if progress else [])
    assert sys.stderr is terminal
