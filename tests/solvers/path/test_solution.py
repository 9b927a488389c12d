import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surfimaging.errors import InputError
from surfimaging.solvers.path.solution import surf_path
from surfimaging.tensor import CompactTensor

SUBJECTS = 30


@st.composite
def problems(draw):
    """Standardised problems of orders 1 to 4 with a planted rank-one signal."""
    modes = tuple(draw(st.lists(st.integers(1, 4), min_size=1, max_size=4)))
    random = np.random.default_rng(draw(st.integers(0, 2**31)))
    X = random.normal(size=(SUBJECTS, *modes))
    X = (X - X.mean(0)) / X.std(0)
    signal = X
    for size in modes[::-1]:
        signal = signal @ random.normal(size=size)
    y = 2 * signal / signal.std() + random.normal(size=SUBJECTS)
    return X, y - y.mean(), draw(st.sampled_from([0.03, 0.1])), draw(st.sampled_from([0.0, 0.1, 1.0]))


def loss(X, y, coef, alpha, penalty=0.0):
    residual = y - np.tensordot(X, coef, coef.ndim)
    return np.mean(residual**2) + alpha * np.sum(coef**2) + penalty * np.abs(coef).sum()


def neighbours(path, step, epsilon):
    """Every tensor one move of ±ε away from a point, and whether that move makes an entry larger."""
    scale, factors = path.factors(step)
    for mode, factor in enumerate(factors):
        for index in range(len(factor)):
            for move in (epsilon, -epsilon):
                moved = scale * factor
                moved[index] += move
                coef = np.ones(())
                for vector in (*factors[:mode], moved, *factors[mode + 1 :]):
                    coef = np.multiply.outer(coef, vector)
                yield coef, move * factor[index] >= 0


@pytest.mark.parametrize("name", ["cube", "matrix", "matrix_fine"])
def test_matches_the_authors_program(shared, name):
    oracle = np.load(shared / "oracle" / f"{name}.npz")
    path = surf_path(oracle["X"], oracle["y"], *(float(oracle[key]) for key in ("epsilon", "alpha", "xi")))
    points = len(oracle["lambdas"])
    assert len(path) == points if oracle["whole_path"] else len(path) > points
    np.testing.assert_allclose(path.lambdas[:points], oracle["lambdas"], rtol=0, atol=1e-8)
    coefs = [path.coef(step) for step in range(points)]
    np.testing.assert_allclose(coefs, oracle["coefs"], rtol=0, atol=1e-8)


@given(problems())
def test_lemma_1_the_path_starts_at_the_largest_correlation(problem):
    X, y, epsilon, alpha = problem
    path = surf_path(X, y, epsilon, alpha)
    products = np.tensordot(y, X, 1) / SUBJECTS
    expected = np.where(np.abs(products) == np.abs(products).max(), epsilon * np.sign(products), 0)
    np.testing.assert_allclose(path.coef(0), expected, atol=1e-12)
    assert path.lambdas[0] == pytest.approx(2 * np.abs(products).max() - epsilon * (1 + alpha))


@given(problems())
def test_lemma_2_no_first_step_pays_above_the_first_lambda(problem):
    X, y, epsilon, alpha = problem
    first = surf_path(X, y, epsilon, alpha).lambdas[0]
    steps = np.eye(X[0].size).reshape(-1, *X.shape[1:]) * epsilon
    empty = loss(X, y, 0 * steps[0], alpha)
    best = min(loss(X, y, sign * step, alpha) for step in steps for sign in (1, -1))
    assert (empty - best) / epsilon == pytest.approx(first)


@given(problems())
def test_lemma_3_each_step_at_one_lambda_lowers_the_penalised_loss_by_xi(problem):
    X, y, epsilon, alpha = problem
    path = surf_path(X, y, epsilon, alpha)
    assert (np.diff(path.lambdas) <= 0).all() and path.lambdas[-1] > 0
    for step in np.flatnonzero(np.diff(path.lambdas) == 0):
        before, after = (loss(X, y, path.coef(at), alpha, path.lambdas[step]) for at in (step, step + 1))
        assert after <= before - epsilon**2 / 2 + 1e-10


@given(problems())
def test_lemma_4_lambda_falls_only_when_no_move_gains_xi(problem):
    X, y, epsilon, alpha = problem
    path = surf_path(X, y, epsilon, alpha)
    for step in np.flatnonzero(np.diff(path.lambdas) < 0)[::3]:
        here = path.coef(step)
        floor = loss(X, y, here, alpha, path.lambdas[step]) - epsilon**2 / 2 - 1e-10
        for coef, grows in neighbours(path, step, epsilon):
            # A move across zero is none of the algorithm's: backward moves stop at zero.
            if grows or ((coef * here >= 0).all() and coef.any()):
                assert loss(X, y, coef, alpha, path.lambdas[step]) > floor


@given(problems())
def test_float32_follows_float64(problem):
    X, y, epsilon, alpha = problem
    double, single = (surf_path(X.astype(dtype), y, epsilon, alpha) for dtype in (np.float64, np.float32))
    assert loss(X, y, single.coef(-1), alpha) == pytest.approx(loss(X, y, double.coef(-1), alpha), rel=0.01)


def test_reads_a_memory_map_and_a_compact_tensor_like_their_values(tmp_path):
    random = np.random.default_rng(0)
    data = random.integers(-3, 4, size=(5, 4, 3, 40), dtype=np.int16)
    np.save(tmp_path / "store.npy", data)
    y = data[1, 2].sum(0) + random.normal(size=40)
    compact = CompactTensor.open(tmp_path / "store.npy", random.uniform(1, 2, 40).astype(np.float32))
    for stored in (np.moveaxis(compact.data, -1, 0), compact):
        expected = surf_path(np.asarray(stored, np.float64), y)
        np.testing.assert_allclose(surf_path(stored, y).coef(-1), expected.coef(-1), atol=1e-5)


def test_a_step_too_long_gives_an_empty_path():
    path = surf_path(np.eye(4), np.full(4, 0.01), epsilon=1.0)
    assert len(path.lambdas) == 0
    with pytest.raises(IndexError, match="0 points"):
        path.coef(0)


def test_max_steps_cuts_the_path():
    X = np.random.default_rng(0).normal(size=(50, 3, 3))
    whole, cut = (surf_path(X, 5 * X[:, 0, 0], max_steps=limit) for limit in (1000, 4))
    np.testing.assert_array_equal(cut.lambdas, whole.lambdas[:4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epsilon": 0}, "epsilon must be positive"),
        ({"alpha": -1}, "at least 0"),
        ({"max_steps": 0}, "max_steps"),
        ({"y": np.ones(3)}, "4 subjects"),
        ({"X": np.ones(4)}, "subjects, \\*modes"),
        ({"X": np.full((4, 2), np.nan)}, "finite"),
        ({"y": np.full(4, np.inf)}, "finite"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        surf_path(**{"X": np.eye(4), "y": np.arange(4.0), **change})
