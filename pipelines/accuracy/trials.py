"""The trials of each task, and what is recorded of each."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from sklearn.metrics import average_precision_score
from sklearn.model_selection import KFold, StratifiedKFold

from pipelines.accuracy.methods import Method
from pipelines.accuracy.tasks import Task, real_task
from pipelines.benchmark_support import cohort_file
from pipelines.resume import Record
from surfimaging.simulate import correlated_connectomes

N_FOLDS = 5
N_REGIONS = 84
PLANTED_SUBJECTS, PLANTED_R2 = 656, 0.5
NOISE_SUBJECTS = 200
TRUE_PARCEL = 101


@dataclass(frozen=True)
class Trial:
    settings: Record
    measure: Callable[[Method], Record]


def trials(name: str, repeats: int, simulations: int) -> Iterator[Trial]:
    """For a simulated task, `repeat` is the seed of the cohort."""
    if name == "planted":
        for seed in range(simulations):
            simulation = correlated_connectomes(PLANTED_SUBJECTS, N_REGIONS, PLANTED_R2, seed)
            task = Task(simulation.X, simulation.y)
            yield Trial(
                {"repeat": seed, "data": task.signature}, partial(recovery, task, simulation.coef != 0)
            )
    elif name == "noise":
        for seed in range(simulations):
            simulation = correlated_connectomes(NOISE_SUBJECTS, N_REGIONS, 0, seed)
            yield from folds(Task(simulation.X, simulation.y), seed)
    elif name == "lesymap":
        task = real_task(name)
        parcellation: Any = nib.load(cohort_file("lesymap/Parcellation_403areas.nii.gz"))
        parcel = apply_affine(parcellation.affine, np.argwhere(parcellation.get_fdata() == TRUE_PARCEL))
        yield Trial({"repeat": 0, "data": task.signature}, partial(localisation, task, parcel))
    else:
        for repeat in range(repeats):
            yield from folds(real_task(name), repeat)


def folds(task: Task, repeat: int) -> Iterator[Trial]:
    splitter = (StratifiedKFold if task.classes else KFold)(N_FOLDS, shuffle=True, random_state=repeat)
    for fold, (train, test) in enumerate(splitter.split(task.y, task.y)):
        yield Trial(
            {"repeat": repeat, "fold": fold, "data": task.signature}, partial(score, task, train, test)
        )


def score(task: Task, train: np.ndarray, test: np.ndarray, method: Method) -> Record:
    """The sums of squares are this fold's parts of the pooled R²."""
    start = time.process_time()
    fit = method.fit(task, train, test)
    record: Record = {
        "seconds": time.process_time() - start,
        "residual_squares": np.sum((task.y[test] - fit.predicted) ** 2),
        "total_squares": np.sum((task.y[test] - task.y.mean()) ** 2),
        "chosen": fit.chosen,
    }
    if task.classes:
        record |= {"truth": task.y[test], "probability": fit.predicted, "prevalence": task.y[train].mean()}
    if fit.coef is not None:
        record["density"] = np.mean(task.feature_weights(fit.coef)[task.features(train)] != 0)
    if fit.pathways is not None:
        record["pathways"] = len(fit.pathways)
    return record


def recovery(task: Task, planted: np.ndarray, method: Method) -> Record:
    """How well the size of the standardised weights ranks the planted edges above the rest."""
    everyone = np.arange(len(task.y))
    coef = method.fit(task, everyone, everyone).coef
    assert coef is not None
    edges = task.features(everyone)
    size = np.abs(task.feature_weights(coef) * task.X.std(axis=0))
    return {"average_precision": average_precision_score(planted[edges], size[edges])}


def localisation(task: Task, parcel: np.ndarray, method: Method) -> Record:
    """Where the weight lies, against the millimetre positions of the true parcel's voxels.

    The peak is that of the first pathway, or of the whole map for a method that has no pathways.
    """
    everyone = np.arange(len(task.y))
    fit = method.fit(task, everyone, everyone)
    assert task.space is not None and fit.coef is not None
    size = np.abs(fit.coef)
    if not size.any():
        return {"peak_distance": np.nan, "weight_inside": np.nan}
    first = np.abs(fit.pathways[0].dense()) * (size > 0) if fit.pathways else size
    peak = apply_affine(task.space.affine, np.unravel_index(first.argmax(), first.shape))
    distances, _ = KDTree(parcel).query([peak, *apply_affine(task.space.affine, np.argwhere(size))])
    inside = distances[1:] < 1  # the parcellation's voxels are 1 mm wide
    return {"peak_distance": distances[0], "weight_inside": size[size > 0][inside].sum() / size.sum()}
