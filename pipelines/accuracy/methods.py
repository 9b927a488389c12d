"""Every method of the benchmark behind one signature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import surfimaging
from pipelines.accuracy import peers
from pipelines.accuracy.tasks import CONNECTOME_TASKS, Fit, Task
from surfimaging.baselines.registry import make_baseline

CONNECTOMES = tuple(CONNECTOME_TASKS)
SCORED = (*CONNECTOMES, "soop")
TASKS = (*SCORED, "planted", "lesymap", "noise")


@dataclass(frozen=True)
class Method:
    label: str
    fit: Callable[[Task, np.ndarray, np.ndarray], Fit]  # given the task, the training and the test subjects
    tasks: tuple[str, ...]


def _surf(task: Task, train: np.ndarray, test: np.ndarray, ensemble: bool = False, **settings: Any) -> Fit:
    estimator = surfimaging.SURFEnsembleRegressor if ensemble else surfimaging.SURFRegressor
    voxel_size = tuple(task.space.voxel_size) if task.space else None
    model = estimator(scaling=task.scaling, voxel_size=voxel_size, **settings)
    model.fit(task.X[train], task.y[train])
    return Fit(model.predict(task.X[test]), model.coef_, None if ensemble else tuple(model.pathways_))


def _baseline(task: Task, train: np.ndarray, test: np.ndarray, name: str) -> Fit:
    model = make_baseline(name, scaling=task.scaling, random_state=0).fit(task.X[train], task.y[train])
    chosen = {key: getattr(model, f"{key}_") for key in model.get_params() if hasattr(model, f"{key}_")}
    return Fit(model.predict(task.X[test]), model.coef_, chosen=chosen)


OURS = {
    "surf": Method("`SURFRegressor`", _surf, TASKS),
    "ensemble": Method("`SURFEnsembleRegressor`", partial(_surf, ensemble=True), TASKS),
    "paper": Method('`SURFRegressor(procedure="paper")`', partial(_surf, procedure="paper"), TASKS),
}
PEERS = {
    "ridge": Method("Ridge", peers.ridge, TASKS),
    "smoothed_ridge": Method("Ridge on smoothed scans", peers.smoothed_ridge, ("soop", "lesymap")),
    "elastic_net": Method("Elastic net", partial(_baseline, name="elastic_net"), (*SCORED, "planted")),
    "lasso": Method("Lasso", partial(_baseline, name="lasso"), TASKS),
    "cpm": Method("CPM", partial(_baseline, name="cpm"), SCORED),
    "tensorly": Method("tensorly `CPRegressor`", peers.tensorly_cp, SCORED),
    "decoder": Method("nilearn `DecoderRegressor`", peers.nilearn_decoder, ("soop",)),
    "spacenet": Method("nilearn `SpaceNetRegressor`", peers.nilearn_spacenet, ("soop",)),
    "volume": Method("√(lesion volume)", peers.root_lesion_volume, ("soop",)),
}
METHODS = OURS | PEERS
