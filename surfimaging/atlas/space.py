"""What the modes of a cohort's tensor stand for."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.labels import LabelVolume, builtin_labels
from surfimaging.atlas.regions import Atlas


@dataclass(frozen=True, eq=False)
class ConnectomeSpace:
    """Modes (regions, regions), and a third mode when there are several views. Symmetric, zero diagonal."""

    atlas: Atlas
    views: tuple[str, ...] = ()  # empty for a single view
    label_volume: LabelVolume | None = None  # the user's, in MNI space; row r has the code r + 1


@dataclass(frozen=True, eq=False)
class VolumeSpace:
    """Three modes that run towards the right, the front and the top of the head."""

    shape: tuple[int, int, int]
    affine: np.ndarray  # voxel indices to world millimetres
    in_mni: bool
    label_volume: LabelVolume | None = None  # the user's

    @property
    def places(self) -> LabelVolume | None:
        """What names the voxels, if anything does."""
        return self.label_volume or (builtin_labels() if self.in_mni else None)

    @property
    def voxel_size(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def to_world(self, voxels: np.ndarray) -> np.ndarray:
        """Millimetres of voxel indices, which lie along the last axis."""
        return voxels @ self.affine[:3, :3].T + self.affine[:3, 3]


Space = ConnectomeSpace | VolumeSpace
