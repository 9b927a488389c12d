"""Every method of the benchmark behind one signature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import surfimaging
from pipelines.accuracy import peers
from pipelines.accuracy.tasks import CLASS_TASKS, CONNECTOME_TASKS, FUNCTIONAL_VIEWS, VOLUME_TASKS, Fit, Task
from surfimaging.baselines.registry import make_baseline

CONNECTOMES = tuple(CONNECTOME_TASKS)
FUNCTIONAL = tuple(name for name, path in CONNECTOME_TASKS.items() if path.split("/")[0] in FUNCTIONAL_VIEWS)
VOLUMES = tuple(VOLUME_TASKS)
DIAGNOSES = tuple(CLASS_TASKS)
SCORED = (*CONNECTOMES, *VOLUMES)
NUMERIC = (*SCORED, "planted", "lesymap", "noise")
TASKS = (*NUMERIC, *DIAGNOSES)


@dataclass(frozen=True)
class Method:
    label: str
    fit: Callable[[Task, np.ndarray, np.ndarray], Fit]  # given the task, the training and the test subjects
    tasks: tuple[str, ...]


def _surf(task: Task, train: np.ndarray, test: np.ndarray, ensemble: bool = False, **settings: Any) -> Fit:
    name = f"SURF{'Ensemble' if ensemble else ''}{'Classifier' if task.classes else 'Regressor'}"
    if ensemble and task.functional_views:
        settings["kind"] = task.kinds
    voxel_size = tuple(task.space.voxel_size) if task.space else None
    model = getattr(surfimaging, name)(scaling=task.scaling, voxel_size=voxel_size, **settings)
    model.fit(task.X[train], task.y[train])
    predicted = model.predict_proba(task.X[test])[:, 1] if task.classes else model.predict(task.X[test])
    return Fit(predicted, model.coef_, None if ensemble else tuple(model.pathways_))


def _baseline(task: Task, train: np.ndarray, test: np.ndarray, name: str) -> Fit:
    model = make_baseline(name, scaling=task.scaling, random_state=0).fit(task.X[train], task.y[train])
    chosen = {key: getattr(model, f"{key}_") for key in model.get_params() if hasattr(model, f"{key}_")}
    return Fit(model.predict(task.X[test]), model.coef_, chosen=chosen)


OURS = {
    "surf": Method("`SURFRegressor`", _surf, NUMERIC),
    "ensemble": Method("`SURFEnsembleRegressor`", partial(_surf, ensemble=True), NUMERIC),
    "paper": Method('`SURFRegressor(procedure="paper")`', partial(_surf, procedure="paper"), NUMERIC),
    "classifier": Method("`SURFClassifier`", _surf, DIAGNOSES),
    "ensemble_classifier": Method("`SURFEnsembleClassifier`", partial(_surf, ensemble=True), DIAGNOSES),
}
PEERS = {
    "ridge": Method("Ridge", peers.ridge, NUMERIC),
    "tangent_ridge": Method("Ridge in nilearn's tangent space", peers.tangent_ridge, FUNCTIONAL),
    "logistic_ridge": Method("Logistic ridge", peers.logistic_ridge, DIAGNOSES),
    "smoothed_ridge": Method("Ridge on smoothed scans", peers.smoothed_ridge, (*VOLUMES, "lesymap")),
    "elastic_net": Method("Elastic net", partial(_baseline, name="elastic_net"), (*SCORED, "planted")),
    "lasso": Method("Lasso", partial(_baseline, name="lasso"), NUMERIC),
    "cpm": Method("CPM", peers.cpm, SCORED),
    "tensorly": Method("tensorly `CPRegressor`", peers.tensorly_cp, (*CONNECTOMES, "soop")),
    "decoder": Method("nilearn `DecoderRegressor`", peers.nilearn_decoder, ("soop",)),
    "spacenet": Method("nilearn `SpaceNetRegressor`", peers.nilearn_spacenet, ("soop",)),
    "volume": Method("√(lesion volume)", peers.root_lesion_volume, ("soop",)),
}
METHODS = OURS | PEERS
