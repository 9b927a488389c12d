"""What a scan says without any place in it: a lesion's size, or an image's brightness and contrast."""

import numpy as np

from surfimaging.estimators.scan_model import ScanProblem
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.passes import contract_features
from surfimaging.tensor import peaks

_MOST_LESIONED = 0.5  # the share of scans in which a voxel is not zero, on average


class Background:
    """`maps` are weights in the scans' units, and `scores` their inner products with the scans."""

    def __init__(self, reader: Reader, training: ScanProblem, one_scale: bool, image: bool) -> None:
        self.reader, scans = reader, training.scans
        usable = scans.scale != 0
        sparse = usable.any() and scans.coverage[usable].mean() < _MOST_LESIONED
        self.of_lesions = bool(
            one_scale and sparse and scans.mean.min() >= 0 and not training.problem.symmetric
        )
        maps = [usable] if self.of_lesions or image else []
        if image and not self.of_lesions:
            # Dividing a scan by its mean makes dark tissue rise wherever bright tissue falls.
            maps.append(usable * scans.mean)
        self.maps = np.array(maps, np.float64).reshape(-1, *usable.shape)
        self.scores = training_scores(reader, self.maps)

    @property
    def sizes(self) -> np.ndarray | None:
        """Each training subject's lesion in voxels, however the masks are scaled."""
        return self.scores[0] / peaks(self.reader.scans)[self.reader.subjects] if self.of_lesions else None


def training_scores(reader: Reader, maps: np.ndarray) -> np.ndarray:
    """⟨scan, map⟩: (maps, training subjects)."""
    if not len(maps):
        return np.zeros((0, len(reader.subjects)))
    return contract_features(reader.scans, maps)[:, reader.subjects]
