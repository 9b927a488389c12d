from dataclasses import replace

import numpy as np
import pytest

from surfimaging.estimators.scan_model import ScanProblem, Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.pathway import sum_of_rows
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.design import Design
from surfimaging.solvers.path.tracer import replay
from surfimaging.solvers.procedures.boosting import boost
from surfimaging.solvers.procedures.screening import shortlist
from surfimaging.solvers.procedures.tuned import COMPACT
from surfimaging.solvers.threads import SERIAL, Threads

SUBJECTS = 120
FOLD = np.arange(SUBJECTS) % 5


def planted(modes, seed):
    """Standardised scans, and a problem whose signal lies at the last indices of each mode."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(SUBJECTS, *modes))
    y = X[:, *[slice(-2, None)] * len(modes)].reshape(SUBJECTS, -1).sum(axis=1) + random.normal(size=SUBJECTS)
    problem = ScanProblem(Reader(X, np.arange(SUBJECTS)), Targets(y), FitSettings(), SERIAL).problem
    return (X - X.mean(axis=0)) / X.std(axis=0), problem


def run(problem, threads=SERIAL, **changes):
    return boost(problem, problem.folds(FOLD), replace(COMPACT[1], **changes), threads)


@pytest.mark.parametrize("length", [1, 7, 60, 100])
def test_a_shortlist_is_the_head_of_the_sorted_products(length):
    random = np.random.default_rng(length)
    data, vectors = random.normal(size=(60, 20)), random.normal(size=(6, 20))
    listed = shortlist(Design.plain(data, (6, 10), data.dtype), vectors, length, SERIAL)
    np.testing.assert_array_equal(listed, np.argsort(-np.abs(vectors @ data.T), axis=1)[:, :length])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("modes", [(40,), (25, 30), (12, 3, 14)])
def test_a_path_keeps_to_the_strongest_indices_in_line_with_its_start(modes, seed):
    X, problem = planted(modes, seed)
    first_round = run(problem, width=4, max_rounds=1).terms[:, 0]
    for fold, term in enumerate(first_round):
        target = problem.target[fold != FOLD]
        sizes = np.abs(np.tensordot(target - target.mean(), X[fold != FOLD], axes=1))
        start = np.unravel_index(sizes.argmax(), modes)
        for mode, factor in enumerate(np.split(term, np.cumsum(modes)[:-1])):
            line = sizes[*start[:mode], :, *start[mode + 1 :]]
            assert factor.any()
            assert set(np.flatnonzero(factor)) <= set(np.argsort(-line)[:4])


def test_a_path_that_needs_no_more_indices_is_the_same_without_screening():
    _, problem = planted((30, 28), seed=0)
    narrow, whole = (run(problem, width=width, max_rounds=1, grid=(0.5,)).terms for width in (24, None))
    assert whole.any()
    np.testing.assert_allclose(narrow, whole, atol=1e-6)


def test_the_recorded_path_of_a_narrowed_round_replays_to_its_term():
    _, problem = planted((30, 28), seed=1)
    done = run(problem, width=6, max_rounds=1)
    path = done.first_path
    replayed = replay(path.record, path.first_feature, path.modes, path.points[path.chosen]).dense()
    term = sum_of_rows(done.terms[0], path.modes)
    np.testing.assert_allclose(replayed / np.abs(replayed).sum(), term / np.abs(term).sum(), atol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_folds_share_out_between_any_number_of_threads(count):
    _, problem = planted((30, 28), seed=2)
    with Threads(count) as threads:
        np.testing.assert_array_equal(run(problem, threads, width=6).terms, run(problem, width=6).terms)
