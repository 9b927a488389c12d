"""What a scan says without any place in it: a lesion's size, or an image's whole-brain variation."""

import numpy as np
from scipy.linalg import eigh

from surfimaging.estimators.scan_model import ScanProblem
from surfimaging.estimators.settings import FitSettings
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import contract_features, contract_subjects
from surfimaging.solvers.dense.kernel import sample_of
from surfimaging.solvers.lazy import lazy
from surfimaging.tensor import peaks

_MOST_LESIONED = 0.5  # the share of scans in which a voxel is not zero, on average
# A voxel is searched if a tenth of the people have a lesion there, but no fewer and no more than these.
_FEWEST_LESIONS = (4, 10)
_MOST_SCANS_A_PERSON = 3  # larger groups are sites
_DARKEST = 0.3  # of the mean of the brighter voxels
_WIDESPREAD = 0.3  # mean |weight| squared over mean squared weight: 0.64 for noise, and near 0 for one place
_MOST_SUBJECTS, _MOST_VOXELS = 1000, 30_000


class Background:
    """`maps` are weights in the scans' units, and `scores` their inner products with the scans.

    `searched` is each feature's scale, and zero where no pathway may lie.
    """

    def __init__(self, reader: Reader, training: ScanProblem, settings: FitSettings) -> None:
        self.reader, scans, image = reader, training.scans, settings.voxel_size is not None
        usable, connectome = scans.scale != 0, training.problem.symmetric and not image
        sparse = usable.any() and scans.coverage[usable].mean() < _MOST_LESIONED
        self.of_lesions = bool(
            settings.scaling == "global" and sparse and scans.mean.min() >= 0 and not connectome
        )
        self.searched, maps = scans.scale.copy(), []
        if connectome:
            self.searched[np.eye(len(usable), dtype=bool)] = 0.0
        elif self.of_lesions:
            self.searched[scans.coverage * len(training.y) < _fewest_lesions(training) - 0.5] = 0.0
            maps = [usable]
        elif image and usable.any():
            self.searched *= _in_the_head(scans.mean)
            head = self.searched != 0
            maps = [head, *_widespread_pattern(reader, head, training.problem.groups)]
        self.maps = np.array(maps, np.float64).reshape(-1, *usable.shape)
        self.scores = training_scores(reader, self.maps)

    @lazy
    def sizes(self) -> np.ndarray | None:
        """Each training subject's lesion in voxels, however the masks are scaled."""
        return self.scores[0] / peaks(self.reader.scans)[self.reader.subjects] if self.of_lesions else None


def training_scores(reader: Reader, maps: np.ndarray) -> np.ndarray:
    """⟨scan, map⟩: (maps, training subjects)."""
    if not len(maps):
        return np.zeros((0, len(reader.subjects)))
    return contract_features(reader.scans, maps)[:, reader.subjects]


def _fewest_lesions(training: ScanProblem) -> float:
    """In scans. A person who was scanned twice counts once."""
    scans, groups = len(training.y), training.problem.groups.max() + 1
    each = scans / groups if scans <= _MOST_SCANS_A_PERSON * groups else 1.0
    return float(each * np.clip(scans / each / 10, *_FEWEST_LESIONS))


def _in_the_head(mean: np.ndarray) -> np.ndarray:
    """Where the mean image is brighter than air and skull. A signed map has no such floor."""
    if mean.min() < -0.1 * mean.max():
        return np.ones(mean.shape, bool)
    return mean > _DARKEST * mean[mean >= min(mean.mean(), mean.max())].mean()


def _widespread_pattern(reader: Reader, head: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """The images' first principal component, unless it lies in one place.

    Where a scan is divided by its mean, a fall in most of the cortex shows as a rise in all the rest.
    """
    sample, voxels = (
        Reader(reader.scans, reader.subjects[sample_of(groups, _MOST_SUBJECTS)]),
        np.flatnonzero(head),
    )
    voxels, count = voxels[:: 1 + len(voxels) // _MOST_VOXELS], len(sample.subjects)
    centred = sample.buffer(len(voxels))
    sample.read(voxels, centred)
    centred /= np.abs(centred).max(initial=0.0) or 1.0
    leading = eigh((centred.T @ centred)[:count, :count], subset_by_index=[count - 1] * 2)[1][:, 0]
    loadings = np.bincount(sample.subjects, leading - leading.mean(dtype=np.float64), len(reader.scans))
    pattern = contract_subjects(reader.scans, loadings) * head
    return [pattern] if np.abs(pattern).sum() ** 2 > _WIDESPREAD * head.sum() * np.sum(pattern**2) else []
