"""Time one method in this process, and print the result as JSON.

adelie's environment runs this file too, and a cold time includes the method's imports. So each method
imports what it needs itself.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

FIXED_ALPHA = 10.0
N_FOLDS, N_PENALTIES, SMALLEST_PENALTY = 5, 100, 0.01
MOST_FITS, ENOUGH_SECONDS = 100, 6.0
SLOW_SECONDS = 10.0  # a fit this long gains nothing from warming up, and is timed once

Facts = dict[str, Any]
Fitter = Callable[[], Facts]


class Dataset:
    """A folder that `pipelines.speed.data` wrote. Reading it is left out of every time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reading_seconds = 0.0
        self.settings = json.loads((folder / "settings.json").read_text())

    def __getitem__(self, name: str) -> np.ndarray:
        start = time.perf_counter()
        array = np.load(self.folder / f"{name}.npy")
        self.reading_seconds += time.perf_counter() - start
        return array


def surf(data: Dataset, threads: int, estimator: str = "SURFRegressor", **settings: Any) -> Fitter:
    import surfimaging

    model = getattr(surfimaging, estimator)(n_jobs=threads, **data.settings, **settings)
    X, y = data["X"], data["y"]
    return lambda: {"non_zero": np.count_nonzero(model.fit(X, y).coef_)}


def adelie(data: Dataset, threads: int, sparse: bool = False) -> Fitter:
    """The cross-validation alone: its last fit to all subjects is not counted."""
    import adelie as ad
    from scipy.sparse import csc_matrix

    X, y = data["features"], data["y"]
    if sparse:
        X = ad.matrix.sparse(csc_matrix(X), n_threads=threads)

    def fit() -> Facts:
        result = ad.cv_grpnet(
            X,
            ad.glm.gaussian(y, dtype=y.dtype.type),
            n_threads=threads,
            n_folds=N_FOLDS,
            lmda_path_size=N_PENALTIES,
            min_ratio=SMALLEST_PENALTY,
            seed=0,
            progress_bar=False,
        )
        return {"best_index": result.best_idx}

    return fit


def lasso(data: Dataset, threads: int) -> Fitter:
    from sklearn.linear_model import LassoCV

    model = LassoCV(alphas=N_PENALTIES, eps=SMALLEST_PENALTY, cv=N_FOLDS, n_jobs=threads)
    X, y = data["features"], data["y"]
    return lambda: {"non_zero": np.count_nonzero(model.fit(X, y).coef_)}


def ridge(data: Dataset, threads: int) -> Fitter:
    from sklearn.linear_model import RidgeCV

    X, y = data["features"], data["y"]
    model = RidgeCV(alphas=X.shape[1] * np.geomspace(1e-3, 1e3, 13))
    return lambda: {"non_zero": np.count_nonzero(model.fit(X, y).coef_)}


def spacenet(data: Dataset, threads: int) -> Fitter:
    from nibabel import Nifti1Image
    from nilearn.decoding import SpaceNetRegressor

    X, y = data["X"], data["y"]
    affine = np.diag([*data.settings["voxel_size"], 1])
    images = Nifti1Image(np.moveaxis(X, 0, -1), affine)
    mask = Nifti1Image(X.any(axis=0).astype(np.uint8), affine)
    model = SpaceNetRegressor(mask=mask, cv=N_FOLDS, n_jobs=threads)
    return lambda: {"non_zero": np.count_nonzero(model.fit(images, y).coef_)}


METHODS: dict[str, Callable[[Dataset, int], Fitter]] = {
    "surf_fixed": partial(surf, alpha=FIXED_ALPHA),
    "surf": surf,
    "core": partial(surf, procedure="core"),
    "ensemble": partial(surf, estimator="SURFEnsembleRegressor"),
    "adelie": adelie,
    "adelie_sparse": partial(adelie, sparse=True),
    "lasso": lasso,
    "ridge": ridge,
    "spacenet": spacenet,
}


def time_method(method: str, folder: Path, threads: int) -> Facts:
    """Cold is the imports and the first fit. Warm is the median of the later fits."""
    data = Dataset(folder)
    start = time.perf_counter()
    fit = METHODS[method](data, threads)
    set_up = time.perf_counter() - start - data.reading_seconds
    first, facts = timed(fit)
    later: list[float] = []
    if first < SLOW_SECONDS or method in (
        "surf",
        "surf_fixed",
        "core",
    ):  # their first fit may hold the compilation
        while not later or (len(later) < MOST_FITS and sum(later) + later[-1] < ENOUGH_SECONDS):
            later.append(timed(fit)[0])
    return {"cold": set_up + first, "warm": median(later or [first]), **facts}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


if __name__ == "__main__":
    print(json.dumps(time_method(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])), default=int))
