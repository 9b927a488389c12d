"""Other packages' methods, each tuned inside the training subjects and given the same scaling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from nilearn.connectome import ConnectivityMeasure
from nilearn.decoding import DecoderRegressor, SpaceNetRegressor
from scipy.ndimage import gaussian_filter
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold

from pipelines.accuracy.tasks import Fit, Task
from surfimaging.baselines.cpm import CPMRegressor
from surfimaging.baselines.samples import Sample
from surfimaging.baselines.search import Path

INNER_FOLDS = KFold(5, shuffle=True, random_state=0)
FEWER_FOLDS = KFold(3, shuffle=True, random_state=0)  # for the slow methods
RIDGE_PENALTIES = np.geomspace(1e-5, 1e4, 55)  # times the number of features
LOGISTIC_PENALTIES = np.geomspace(1e-6, 1e2, 17)  # likewise
CPM_THRESHOLDS = (1e-40, 1e-30, 1e-20, 1e-15, 1e-11, 1e-8, 1e-6, 1e-4, 1e-3, 0.005, 0.01, 0.05, 0.1, 0.3, 1.0)
TANGENT_SHRINKAGE = 0.1  # towards the identity, in place of the Ledoit-Wolf estimate that needs time series
TANGENT_REFERENCE_SUBJECTS = 125  # at most: the geometric mean takes up to 30 passes over them
SMOOTHING_FWHM = 12.0  # mm
SCREENING_PERCENTILES = (20, 100)  # nilearn's default, and no screening
CP_RANK = 4  # the penalty empties the components that are not needed
CP_SWEEPS = 12
# As shares of the largest. On volumes a larger one collapses the fit to zero.
CP_MATRIX_PENALTIES = (0.02, 0.05, 0.1, 0.2, 0.4)
CP_VOLUME_PENALTIES = (0.007, 0.012, 0.02)


@dataclass(frozen=True, eq=False)
class Standardised:
    """Training data as (subjects, features), centred and scaled, with an outcome of unit variance."""

    task: Task
    train: np.ndarray
    mask: np.ndarray
    scale: np.ndarray
    X: np.ndarray
    y: np.ndarray

    @classmethod
    def learn(cls, task: Task, train: np.ndarray) -> "Standardised":
        mask = task.features(train)
        X, y = task.X[train][:, mask], task.y[train]
        variance = X.var(axis=0, dtype=np.float64)
        scale = 1 / np.sqrt(variance if task.scaling == "feature" else variance.mean())
        X = ((X - X.mean(axis=0, dtype=np.float64)) * scale).astype(np.float32)
        return cls(task, train, mask, scale, X, (y - y.mean()) / y.std())

    def tensor(self) -> np.ndarray:
        scans = np.zeros((len(self.y), *self.mask.shape), np.float32)
        scans[:, self.mask] = self.X
        return scans if self.task.space else scans + scans.swapaxes(1, 2)

    def image(self, volumes: np.ndarray) -> nib.Nifti1Image:
        assert self.task.space is not None
        return nib.Nifti1Image(volumes, self.task.space.affine)

    def finish(self, weights: np.ndarray, test: np.ndarray, **chosen: float) -> Fit:
        """Turn weights on the standardised features into predictions in the outcome's units."""
        X, y = self.task.X, self.task.y[self.train]
        coef = np.zeros(self.mask.shape)
        coef[self.mask] = weights.ravel() * self.scale * y.std()
        centred = X[test] - X[self.train].mean(axis=0, dtype=np.float64)
        return Fit(np.tensordot(centred, coef, coef.ndim) + y.mean(), coef, chosen=chosen)


def ridge(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    data = Standardised.learn(task, train)
    n_features = data.X.shape[1]
    model = RidgeCV(alphas=RIDGE_PENALTIES * n_features).fit(data.X.astype(np.float64), data.y)
    return data.finish(model.coef_, test, penalty=model.alpha_ / n_features, error=-model.best_score_)


def logistic_ridge(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    data = Standardised.learn(task, train)
    features = data.X.astype(np.float64)
    # Ridge's weights lie in the span of the training scans, so a basis of it gives the same model sooner.
    values, vectors = np.linalg.eigh(features @ features.T)
    real = values > 1e-9 * values.max()
    basis = features.T @ (vectors[:, real] / np.sqrt(values[real]))
    search = GridSearchCV(
        LogisticRegression(max_iter=1000, tol=1e-6),
        {"C": 1 / (LOGISTIC_PENALTIES * features.shape[1])},
        scoring="neg_log_loss",
        cv=StratifiedKFold(5, shuffle=True, random_state=0),
    ).fit(features @ basis, task.y[train])
    held_out = (task.X[test] - task.X[train].mean(axis=0, dtype=np.float64))[:, data.mask] * data.scale
    penalty = 1 / (search.best_params_["C"] * features.shape[1])
    return Fit(search.predict_proba(held_out @ basis)[:, 1], chosen={"penalty": penalty})


class GivenCovariance(BaseEstimator):
    """Lets nilearn take matrices where it expects time series."""

    def fit(self, X: np.ndarray) -> "GivenCovariance":
        self.covariance_ = X
        return self


def nilearn_tangent(matrices: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Everyone's correlations, or Fisher's z, in the tangent space at the training subjects' mean."""
    values = np.array(np.tanh(matrices) if np.abs(matrices[train]).max() > 1 else matrices, np.float64)
    np.einsum("mii->mi", values)[:] = 1
    spectra, vectors = np.linalg.eigh(values)
    spectra = (1 - TANGENT_SHRINKAGE) * np.maximum(spectra, 0) + TANGENT_SHRINKAGE
    definite = (vectors * spectra[:, None]) @ vectors.swapaxes(1, 2)
    definite = (definite + definite.swapaxes(1, 2)) / 2  # nilearn allows no rounding error
    measure = ConnectivityMeasure(GivenCovariance(), kind="tangent", standardize=False)
    reference = train[:: -(-len(train) // TANGENT_REFERENCE_SUBJECTS)]
    return measure.fit(list(definite[reference])).transform(list(definite))


def tangent_ridge(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    """Other views stay as they are. Leave-one-out also chooses whether the entries are z-scored."""
    views = task.X.reshape(*task.X.shape[:3], -1).copy()
    for view in task.functional_views:
        views[..., view] = nilearn_tangent(views[..., view], train)
    embedded = replace(task, X=views.reshape(task.X.shape))
    fits = [ridge(replace(embedded, scaling=scaling), train, test) for scaling in ("feature", "global")]
    return replace(min(fits, key=lambda fit: fit.chosen["error"]), coef=None)


class WideCPM(CPMRegressor):
    """With thresholds from one that passes nothing to one that passes all."""

    def _paths(self, sample: Sample) -> list[Path]:
        values = np.array(CPM_THRESHOLDS)
        return [replace(path, values=values, patience=len(values)) for path in super()._paths(sample)]


def cpm(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    model: Any = WideCPM(scaling=task.scaling).fit(task.X[train], task.y[train])
    return Fit(model.predict(task.X[test]), model.coef_, chosen={"threshold": model.threshold_})


def smoothed_ridge(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    """Shows how much of SURF's gain on volumes smoothing alone would give."""
    assert task.space is not None
    sigma = SMOOTHING_FWHM / np.sqrt(8 * np.log(2)) / task.space.voxel_size
    smooth = partial(gaussian_filter, sigma=sigma, mode="constant", axes=(-3, -2, -1))
    fit = ridge(replace(task, X=smooth(task.X)), train, test)
    return replace(fit, coef=smooth(fit.coef))


def root_lesion_volume(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    size = np.sqrt(task.lesion_volumes)[:, None]
    return Fit(LinearRegression().fit(size[train], task.y[train]).predict(size[test]))


def tensorly_cp(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    from tensorly.regression import CPRegressor  # only the `benchmark` extra installs it

    data = Standardised.learn(task, train)
    scans, y = data.tensor(), data.y.astype(np.float32)

    def fit(subjects: np.ndarray, penalties: Sequence[float]) -> Iterator[Any]:
        inner_scans, inner_y = scans[subjects], y[subjects]
        # For matrices, every penalty above this one gives the empty model.
        largest = np.linalg.norm(np.tensordot(inner_y, inner_scans, 1).reshape(scans.shape[1], -1), 2)
        for penalty in penalties:
            reg_W = float(penalty * largest)
            model = CPRegressor(CP_RANK, 1e-3, reg_W, CP_SWEEPS, random_state=0, verbose=0)
            yield model.fit(inner_scans, inner_y)

    grid = CP_VOLUME_PENALTIES if task.space else CP_MATRIX_PENALTIES
    splits = list(FEWER_FOLDS.split(y))[: 1 if task.space else None]  # a fit to volumes takes seconds
    errors = [
        [np.sum((model.predict(scans[held]) - y[held]) ** 2) for model in fit(inner, grid)]
        for inner, held in splits
    ]
    penalty = grid[np.sum(errors, axis=0).argmin()]
    (model,) = fit(np.arange(len(y)), [penalty])
    return data.finish(task.feature_weights(model.weight_tensor_)[data.mask], test, penalty=penalty)


def nilearn_decoder(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    data = Standardised.learn(task, train)
    images = data.image(np.moveaxis(data.tensor(), 0, -1))
    models = [
        DecoderRegressor(
            "ridge",
            mask=data.image(data.mask.astype(np.uint8)),
            cv=INNER_FOLDS,
            param_grid={"alphas": [RIDGE_PENALTIES * data.X.shape[1]]},
            screening_percentile=percentile,
            standardize=None,
        ).fit(images, data.y)
        for percentile in SCREENING_PERCENTILES
    ]
    best = max(models, key=lambda model: np.mean(list(model.cv_scores_.values())))
    return data.finish(best.coef_, test, screening=best.screening_percentile)


def nilearn_spacenet(task: Task, train: np.ndarray, test: np.ndarray) -> Fit:
    data = Standardised.learn(task, train)
    model = SpaceNetRegressor(
        "graph-net",
        mask=data.image(data.mask.astype(np.uint8)),
        # On lesions the default screening and ℓ1 share cost much accuracy.
        screening_percentile=100,
        l1_ratios=0.003,
        n_alphas=6,
        cv=FEWER_FOLDS,
        standardize=None,
        debias=True,  # it picks the penalty by correlation, which is blind to shrinkage
    ).fit(data.image(np.moveaxis(data.tensor(), 0, -1)), data.y)
    # Its `coef_` is divided by each voxel's SD, which is right only after z-scoring. These maps are not.
    weights = model.all_coef_[0].mean(axis=0)
    share = model.best_model_params_[:, 0] / model.alpha_grids_[:, 0]
    return data.finish(weights, test, penalty=np.median(share))
