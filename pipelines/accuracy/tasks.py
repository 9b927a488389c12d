"""The data that every method is given, and what each must give back."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from pipelines.benchmark_support import cohort_file
from surfimaging import load_cohort
from surfimaging.atlas.space import VolumeSpace

CONNECTOME_TASKS = {
    "hcp200": "hcp200/study.toml",
    "nki196": "nki196/study.toml",
    "ms143": "ms143/study.toml",
    "pixar_age": "pixar155/study.toml",
    "pixar_tom": "pixar155/study_tom.toml",
    "abide_age": "abide871/study.toml",
    "abide_autism": "abide871/study_autism.toml",
    "parkinson_moca": "parkinson74/study.toml",
}
VOLUME_TASKS = {"pet_age": "pet192/study.toml", "soop": "soop/study.toml"}
CLASS_TASKS = {
    "autism": "abide871/study_autism.toml",
    "multiple_sclerosis": "ms143/study.toml",
    "alzheimer": "pet192/study_alzheimer.toml",
}
MANIFESTS = {**CONNECTOME_TASKS, **VOLUME_TASKS, **CLASS_TASKS, "lesymap": "lesymap/study.toml"}
# By cohort, the views that hold correlations. The cohorts' own manifests do not say.
FUNCTIONAL_VIEWS = {"ms143": (2,), "pixar155": (0,), "abide871": (0,), "parkinson74": (0,)}


@dataclass(frozen=True, eq=False)
class Task:
    """Symmetric connectomes with any views last, or volumes when there is a `space`."""

    X: np.ndarray
    y: np.ndarray
    scaling: str = "feature"
    space: VolumeSpace | None = None
    lesion_files: tuple[Path, ...] = ()
    functional_views: tuple[int, ...] = ()
    classes: bool = False  # y is 0 or 1, and a method predicts the probability of 1

    @property
    def kinds(self) -> list[str]:
        views = range(self.X[0, 0, 0].size)
        return ["functional" if view in self.functional_views else "structural" for view in views]

    @cached_property
    def lesion_volumes(self) -> np.ndarray:
        """In cubic millimetres, counted on the files' own grid."""
        images: list[Any] = [nib.load(file) for file in self.lesion_files]
        return np.array(
            [
                np.count_nonzero(np.asarray(each.dataobj) > 0) * np.prod(each.header.get_zooms())
                for each in images
            ]
        )

    @cached_property
    def signature(self) -> str:
        """Changes with the preprocessing, so that no table mixes trials on different data."""
        power = np.square(self.X).reshape(len(self.y), -1).sum(axis=1, dtype=np.float64)
        return f"{len(self.y)} {self.y.mean():.6g} {power.mean():.4g} {self.X.sum(dtype=np.float64):.4g}"

    def features(self, train: np.ndarray) -> np.ndarray:
        """The mask of the voxels, or of the edges taken once, that vary among these subjects."""
        varies = np.ptp(self.X[train], axis=0) > 0
        if not self.space:
            varies[np.tri(len(varies), dtype=bool)] = False
        return varies

    def feature_weights(self, coef: np.ndarray) -> np.ndarray:
        """An edge's weight is the sum of its two entries."""
        return coef if self.space else coef + coef.swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Fit:
    """A method's predictions for the test subjects, and the model that made them."""

    predicted: np.ndarray
    coef: np.ndarray | None = None  # input units
    pathways: tuple[Any, ...] | None = None
    chosen: dict[str, float] = field(default_factory=dict)  # what the tuning picked


@lru_cache(maxsize=1)
def real_task(name: str) -> Task:
    manifest = cohort_file(MANIFESTS[name])
    cohort = load_cohort(manifest)
    X = np.ascontiguousarray(cohort.X)
    classes = name in CLASS_TASKS
    if not isinstance(cohort.space, VolumeSpace):
        views = FUNCTIONAL_VIEWS.get(manifest.parent.name, ())
        return Task(X, cohort.y, cohort.scaling, functional_views=views, classes=classes)
    assert cohort.manifest.volumes is not None and cohort.manifest.volumes.files is not None
    pattern = cohort.manifest.volumes.files
    files = tuple(manifest.parent / pattern.format(id=subject) for subject in cohort.ids)
    return Task(X, cohort.y, cohort.scaling, cohort.space, files, classes=classes)
