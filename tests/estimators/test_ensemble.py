import logging
import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from sklearn.metrics import r2_score

from surfimaging import InputError, SURFEnsembleRegressor, SURFRegressor
from surfimaging.estimators import blend
from surfimaging.estimators.fitter import dense_predictions, fit_models
from surfimaging.estimators.settings import FitSettings
from surfimaging.simulate import correlated_connectomes
from surfimaging.solvers.dense import part, ridge

TRAIN, TEST = np.arange(150), np.arange(150, 550)


def ensemble(**settings):
    return SURFEnsembleRegressor(n_repeats=1, **settings)


def noisy(signal, share=0.6, seed=0):
    noise = np.random.default_rng([seed, 1]).normal(size=len(signal))
    return np.sqrt(share) * (signal - signal.mean()) / signal.std() + np.sqrt(1 - share) * noise


def symmetric(*shape, seed=0):
    values = np.random.default_rng(seed).normal(size=shape)
    values += values.swapaxes(1, 2)
    values[:, range(shape[1]), range(shape[1])] = 0
    return values


def gain_over_ridge(X, y, **settings):
    fits = fit_models(
        X, y, TRAIN, settings=FitSettings(n_repeats=1, **settings), models=["ensemble", "ridge"]
    )
    ours, plain = (r2_score(y[TEST], model.predict(X, TEST)) for model in fits.values())
    return ours - plain


@pytest.fixture(scope="module")
def counts():
    """Streamline counts with a diffuse signal. One training subject alone has a few faint edges."""
    X = np.exp(0.3 * correlated_connectomes(550, 16, r2=0, seed=0).X + 4) * (1 - np.eye(16))
    X[:, 0, 1:5] = X[:, 1:5, 0] = 0
    X[3, 0, 1:5] = X[3, 1:5, 0] = 1
    return X, noisy(np.tensordot(X, symmetric(1, 16, 16)[0]))


@pytest.fixture(scope="module")
def correlations():
    """The score sets the direct coupling of some regions, under a global signal that varies much."""
    random = np.random.default_rng(0)
    y, coupling = random.normal(size=550), symmetric(1, 12, 12)[0]
    series = (np.eye(12) + 0.008 * y[:, None, None] * coupling) @ random.normal(size=(550, 12, 200))
    series += random.lognormal(0, 0.5, (550, 12, 1)) * random.normal(size=(550, 1, 200))
    return np.array([np.corrcoef(each) for each in series]), y


def test_a_signal_in_the_regions_strengths_is_found():
    X = symmetric(550, 30, 30)
    assert gain_over_ridge(X, noisy(X.sum(axis=2) @ np.random.default_rng(1).normal(size=30))) > 0.2


def test_views_without_signal_cost_little():
    X = symmetric(550, 12, 12, 4)
    y = noisy(np.tensordot(X[..., 2], symmetric(1, 12, 12, seed=1)[0]))
    alone, among = (
        ensemble().fit(each[TRAIN], y[TRAIN]).score(each[TEST], y[TEST]) for each in (X[..., 2], X)
    )
    assert among > alone - 0.05 > 0.3


def test_a_broad_pattern_in_2d_images_is_smoothed():
    random = np.random.default_rng(0)
    X, pattern = random.normal(size=(550, 24, 20)), ndimage.gaussian_filter(random.normal(size=(24, 20)), 3)
    assert gain_over_ridge(X, noisy(np.tensordot(X, pattern))) > 0.2


def test_a_pattern_finer_than_the_bumps_is_not_lost():
    random = np.random.default_rng(0)
    X = random.normal(size=(550, 5, 5, 5))
    y = noisy(np.tensordot(X, random.normal(size=(5, 5, 5)), 3), 0.9)
    assert gain_over_ridge(X, y, voxel_size=4) > -0.02


def test_a_signal_too_weak_for_a_pathway_is_shrunk_and_not_cut():
    gains = []
    for seed in range(6):
        X = symmetric(1060, 8, 8, seed=seed)
        y = noisy(np.tensordot(X, symmetric(1, 8, 8, seed=seed + 9)[0]), 0.2, seed)
        if not SURFRegressor().fit(X[:60], y[:60]).pathways_:
            predicted = ensemble().fit(X[:60], y[:60]).predict(X[60:])
            gains.append(np.mean((y[60:] - y[:60].mean()) ** 2 - (y[60:] - predicted) ** 2))
    assert len(gains) >= 3 and np.mean(gains) > 0.01


def test_a_focal_signal_loses_nothing_to_the_dense_part():
    cohort = correlated_connectomes(1400, 30, r2=0.6, seed=0)
    blended, members = (
        ensemble(blend_ridge=dense).fit(cohort.X[:400], cohort.y[:400]).score(cohort.X[400:], cohort.y[400:])
        for dense in (True, False)
    )
    assert blended > members - 0.005


@pytest.mark.parametrize("classes", [False, True])
def test_for_lesions_the_ensemble_is_averaged_with_the_core_model(classes, monkeypatch):
    random = np.random.default_rng(0)
    centres, radii = random.uniform(2, 8, (3, 200, 1, 1, 1)), random.uniform(1.5, 5, (200, 1, 1, 1))
    X = (np.linalg.norm(np.indices((10, 10, 10))[:, None] - centres, axis=0) < radii).astype(np.float32)
    age, test = random.normal(size=(200, 1)), np.arange(150, 200)
    y = noisy(X[:, 2:5, 2:5, 2:5].sum(axis=(1, 2, 3)), 0.9) + 0.3 * age[:, 0]
    y = 1.0 * (y > 0) if classes else y
    known = {"settings": FitSettings("global", voxel_size=6, n_repeats=1, classes=classes), "nuisance": age}
    averaged, core = fit_models(X, y, TRAIN, models=["ensemble", "core"], **known).values()
    monkeypatch.setattr(blend, "_CORE_SHARE", 0)
    alone = fit_models(X, y, TRAIN, models=["ensemble"], **known)["ensemble"]
    whole, *halves = (each.linear.decision(X[test], age[test]) for each in (averaged, core, alone))
    assert core.pathways
    np.testing.assert_allclose(whole, np.mean(halves, axis=0), atol=1e-8)


def test_repeated_scans_do_not_pass_for_signal():
    random, people = np.random.default_rng(0), np.repeat(np.arange(60), 3)
    X, y = (
        symmetric(60, 16, 16)[people] + 0.3 * symmetric(180, 16, 16, seed=1),
        random.normal(size=60)[people],
    )
    new = symmetric(300, 16, 16, seed=2)
    fooled, told = (ensemble().fit(X, y, groups).predict(new).std() for groups in (None, people))
    assert told < 0.25 and fooled > 0.6


def test_a_few_sites_as_groups_do_not_hide_the_signal(counts):
    X, y = counts
    plain, sited = (
        ensemble().fit(X[TRAIN], y[TRAIN], groups).score(X[TEST], y[TEST]) for groups in (None, TRAIN % 3)
    )
    assert sited > plain - 0.02 > 0.25


def test_the_tangent_space_sees_through_a_global_signal(correlations):
    assert gain_over_ridge(*correlations, functional=(True,)) > 0.05


def test_functional_scans_may_be_fishers_z_with_an_empty_region(correlations):
    X, y = correlations[0].copy(), correlations[1]
    with np.errstate(divide="ignore"):
        z = np.arctanh(X)
    z[::50, 3] = z[::50, :, 3] = np.nan
    views = np.stack([symmetric(550, 12, 12), z], axis=-1)
    plain = ensemble(kind="functional").fit(X[TRAIN], y[TRAIN])
    model = ensemble(kind=["structural", "functional"]).fit(views[TRAIN], y[TRAIN])
    assert model.score(views[TEST], y[TEST]) > plain.score(X[TEST], y[TEST]) - 0.05
    assert model.predict(views[TRAIN]).mean() == pytest.approx(y[TRAIN].mean(), abs=1e-5)
    assert np.isinf(views[1, 0, 0, 1])


def test_a_wrong_kind_is_named(counts):
    X, y = counts
    for kind, scans, message in [
        ("functional", X, "streamline counts"),
        ("functional", X[:, 1:], "is for connectomes"),
        ("fmri", X, "kind must be"),
        (["functional", "structural"], X, "2 values, but the scans have 1"),
    ]:
        with pytest.raises(InputError, match=message):
            ensemble(kind=kind).fit(scans[TRAIN], y[TRAIN])


def test_an_edge_that_almost_nobody_had_hardly_moves_a_score(counts):
    X, y = counts
    model, new = ensemble().fit(X[TRAIN], y[TRAIN]), X[TEST]
    new[:, 0, 1:5] = new[:, 1:5, 0] = 60
    np.testing.assert_allclose(model.predict(new), np.tensordot(new, model.coef_) + model.intercept_)
    assert np.abs(model.predict(new) - model.predict(X[TEST])).max() < 0.25 * y.std()


@pytest.mark.parametrize("model", [ensemble(), SURFRegressor()], ids=repr)
def test_a_wild_new_scan_gets_a_plausible_score_and_a_warning(counts, model, caplog):
    X, y = counts
    new = X[TEST]
    new[7] *= 1000
    with caplog.at_level(logging.WARNING, "surfimaging"):
        predicted = model.fit(X[TRAIN], y[TRAIN]).predict(new)
    assert y.min() < predicted[7] < y.max() and "[7]" in caplog.text
    linear = np.tensordot(new, model.coef_) + model.intercept_
    np.testing.assert_allclose(np.delete(predicted, 7), np.delete(linear, 7))


@pytest.mark.parametrize("factors", [(5, 5), (8, 1000)])
def test_wild_training_scans_are_left_out(counts, factors, caplog):
    X, y = counts[0][TRAIN], counts[1][TRAIN]
    X[-2:] *= np.reshape(factors, (2, 1, 1))
    with caplog.at_level(logging.WARNING, "surfimaging"):
        model = ensemble().fit(X, y)
    np.testing.assert_array_equal(model.coef_, ensemble().fit(X[:-2], y[:-2]).coef_)
    assert "[148, 149]" in caplog.text


def test_a_few_patients_with_gross_scans_are_not_taken_for_wild():
    X, y = symmetric(550, 8, 8), 1.0 * (np.arange(550) % 15 == 0)
    X[y == 1] += 20 * symmetric(1, 8, 8, seed=1)
    assert ensemble().fit(X[TRAIN], y[TRAIN]).score(X[TEST], y[TEST]) > 0.99


@pytest.mark.parametrize("seed", range(25))
def test_small_and_degenerate_training_sets_give_finite_models(seed):
    random = np.random.default_rng(seed)
    n, modes = random.integers(4, 20), [(1,), (9, 2), (3, 3), (4, 4, 2), (8, 3, 3)][seed % 5]
    X = random.normal(size=(n, *modes)) * (random.random((n, *modes)) < random.choice([0.1, 1]))
    if modes[:2] in ((3, 3), (4, 4)):
        X += X.swapaxes(1, 2)
    classes, groups = bool(seed % 2), np.arange(n) % random.integers(2, n + 1)
    y = 1.0 * (random.permutation(n) < 2) if classes else X.reshape(n, -1)[:, 0]
    nuisance = np.eye(n)[groups][:, : random.integers(0, 4)]
    settings = FitSettings(random.choice(["feature", "global"]), classes=classes, n_repeats=2)
    known = {"settings": settings, "groups": groups, "nuisance": nuisance}
    for model in fit_models(X, y, np.arange(n), **known).values():
        assert np.isfinite(model.predict(X, np.arange(n), nuisance)).all()
    assert np.isfinite(dense_predictions(X, y[None], np.arange(n), np.arange(n), **known)).all()


@pytest.mark.parametrize("classes", [False, True])
def test_held_out_people_reach_no_part_of_a_functional_model(correlations, classes):
    X, y = correlations[0][:100].copy(), correlations[1][:100].copy()
    y, train = 1.0 * (y > 0) if classes else y, np.arange(20, 100)
    settings = FitSettings(functional=(True,), classes=classes, n_repeats=1)
    before = fit_models(X, y, train, settings=settings, models=["ensemble"])["ensemble"].linear.pack("a")
    X[:20] = y[:20] = np.nan
    after = fit_models(X, y, train, settings=settings, models=["ensemble"])["ensemble"].linear.pack("a")
    assert before["a_tangent_matrices"][0, 1].any()
    np.testing.assert_equal(after, before)


def test_many_subjects_need_no_square_matrix(monkeypatch):
    X = symmetric(3500, 8, 8)
    y = noisy(np.tensordot(X, symmetric(1, 8, 8, seed=1)[0]))
    for module in (part, ridge):
        monkeypatch.setattr(module, "MOST_SUBJECTS", 200)
    fit = {"settings": FitSettings(n_repeats=1), "models": ["ensemble", "ridge"]}
    fit_models(X, y, TRAIN, **fit)  # loads the compiled code
    tracemalloc.start()
    models = fit_models(X, y, np.arange(3000), **fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 3000**2 / 2
    design = np.column_stack([np.ones(3500), X[:, *np.triu_indices(8, 1)]])
    expected = design[3000:] @ np.linalg.lstsq(design[:3000], y[:3000])[0]
    for model in models.values():
        assert r2_score(expected, model.predict(X, np.arange(3000, 3500))) > 0.997


def test_the_quick_form_predicts_each_row_alone_and_nearly_as_the_ensemble(correlations):
    X, y = correlations
    age = np.random.default_rng(2).normal(size=(550, 1))
    y = y + age[:, 0]
    known = {"settings": FitSettings(functional=(True,), n_repeats=1), "nuisance": age}
    rows = dense_predictions(X, np.array([y[::-1], y]), TRAIN, TEST, **known)
    np.testing.assert_allclose(dense_predictions(X, y[None], TRAIN, TEST, **known)[0], rows[1], atol=1e-5)
    whole = fit_models(X, y, TRAIN, models=["ensemble"], **known)["ensemble"].predict(X, TEST, age)
    assert r2_score(whole, rows[1]) > 0.98
