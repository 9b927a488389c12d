"""The paper's seven methods with their own tuning, beside the mean and SURF's tuned default."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

import surfimaging
from pipelines.paper.trials import Method, Split
from surfimaging.baselines import registry

COMPARED = ("lasso", "elastic_net", "remurs", "ortrr", "gltrm", "acs")
LABELS = {
    "mean": "Mean",
    **{name: registry.LABELS[name] for name in COMPARED},
    "surf_paper": "SURF, paper",
    "surf": "SURF, tuned",
}


def tuned_methods(names: Iterable[str]) -> dict[str, Method]:
    methods: dict[str, Method] = {
        "mean": fit_mean,
        **{name: partial(fit_baseline, name) for name in COMPARED},
        "surf_paper": partial(fit_surf, procedure="paper"),
        "surf": fit_surf,
    }
    return {name: methods[name] for name in names}


def fit_mean(split: Split) -> tuple[np.ndarray, float]:
    return np.zeros(split.X.shape[1:]), float(split.y.mean())


def fit_baseline(name: str, split: Split, **settings: Any) -> tuple[np.ndarray, float]:
    return fit_model(registry.make_baseline(name, scaling=split.scaling).set_params(**settings), split)


def fit_surf(split: Split, **settings: Any) -> tuple[np.ndarray, float]:
    model = surfimaging.SURFRegressor(scaling=split.scaling, voxel_size=split.voxel_size, **settings)
    return fit_model(model, split)


def fit_model(model: Any, split: Split) -> tuple[np.ndarray, float]:
    model.fit(split.X, split.y, groups=split.groups)
    return model.coef_, model.intercept_
