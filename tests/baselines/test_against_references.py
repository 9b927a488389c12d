"""The estimators, their scaling and their tuning, against implementations that share no code with them."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from surfimaging.baselines import ACSRegressor, CPMRegressor, GLTRMRegressor, OrTRRRegressor
from surfimaging.baselines.elastic_net import ElasticNetRegressor
from tests.baselines.problems import planted


@pytest.fixture
def vectors():
    """Correlated features of unequal scale, and an outcome of unit variance."""
    X, y = planted((40,), 60, noise=1.0)
    return (X + 0.7 * np.roll(X, 1, axis=1)) * np.linspace(1, 9, 40) + 3, y / y.std() + 10


def scaled(model):
    return make_pipeline(StandardScaler(), model)


@pytest.mark.parametrize("threshold", [0.01, 0.1])
def test_cpm_follows_the_published_protocol(vectors, threshold):
    X, y = vectors
    r, p = np.transpose([stats.pearsonr(feature, y) for feature in X.T])
    strengths = np.column_stack([X[:, (p < threshold) & (sign * r > 0)].sum(axis=1) for sign in (1, -1)])
    expected = LinearRegression().fit(strengths, y).predict(strengths)
    assert strengths.any()
    np.testing.assert_allclose(
        CPMRegressor(threshold=threshold, scaling="global").fit(X, y).predict(X), expected
    )


@pytest.mark.parametrize(
    "model",
    [
        ElasticNetRegressor(penalty=0.2, l1_ratio=0.25),
        GLTRMRegressor(penalty=0.2, l1_ratio=0.25),
        ACSRegressor(penalty=0.1, alpha=0.15, rank=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_on_vectors_the_model_is_the_elastic_net_of_z_scores(vectors, model):
    X, y = vectors
    expected = scaled(ElasticNet(0.2, l1_ratio=0.25, tol=1e-10)).fit(X, y).predict(X)
    np.testing.assert_allclose(model.fit(X, y).predict(X), expected, atol=0.01)


def test_acs_fits_each_term_to_what_the_earlier_ones_leave(vectors):
    X, y = vectors
    expected = np.zeros(len(y))
    for _ in range(3):
        expected += scaled(ElasticNet(1.05, l1_ratio=0.05 / 1.05, tol=1e-10)).fit(X, y - expected).predict(X)
    np.testing.assert_allclose(ACSRegressor(penalty=0.1, rank=3).fit(X, y).predict(X), expected, atol=0.005)


def test_tuning_picks_the_penalty_of_a_full_grid_search_that_scales_inside_each_fold(vectors):
    X, y = vectors
    largest = np.abs(stats.zscore(X).T @ (y - y.mean())).max() / len(y)
    grid = {"lasso__alpha": largest * np.geomspace(1, 1e-3, 100)[:60]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(scaled(Lasso()), grid, cv=folds, scoring="neg_mean_squared_error").fit(X, y)
    model = ElasticNetRegressor(l1_ratio=1, cv=3).fit(X, y)
    assert 0 < search.best_index_ < 59
    assert model.penalty_ == pytest.approx(search.best_params_["lasso__alpha"])
    np.testing.assert_allclose(model.predict(X), search.predict(X), atol=0.01)


def test_the_chosen_rank_is_reported():
    X, y = planted((8, 7), 300, rank=2, seed=1)
    assert OrTRRRegressor().fit(X, y).rank_ == 2
    assert GLTRMRegressor().fit(X, y).rank_ >= 2
    model = ACSRegressor().fit(X, y)
    assert model.rank_ == len(model.penalties_) >= 2
