"""Label volumes: the built-in one or a user's, read off at any point or on any grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from surfimaging.atlas.anatomy import CORTICAL_NOUNS, packaged_array


@dataclass(frozen=True, eq=False)
class LabelVolume:
    """A voxel with code c lies in `names[c]`, which people call `labels[c]`. Code 0 is no region."""

    source: str | None  # the name of the user's file; None for the built-in volume
    codes: np.ndarray
    affine: np.ndarray
    names: tuple[str, ...]
    labels: tuple[str, ...]

    def at(self, points: np.ndarray) -> np.ndarray:
        """The codes at points in millimetres, which lie along the last axis."""
        return nearest_voxels(self.codes, np.linalg.inv(self.affine), np.moveaxis(points, -1, 0))

    def on_grid(self, shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
        """The code at each voxel's centre."""
        return nearest_voxels(
            self.codes, np.linalg.solve(self.affine, affine), np.indices(shape, sparse=True)
        )

    def phrase(self, code: int) -> str:
        """The label as it stands inside a sentence. A user's own words are left as they are."""
        label = self.labels[code]
        if self.source:
            return label
        adjective = self.names[code].startswith("ctx-") and not label.endswith(CORTICAL_NOUNS)
        return f"the {label[0].lower()}{label[1:]}{' cortex' if adjective else ''}"


@cache
def builtin_labels() -> LabelVolume:
    codes, affine, names, labels = (
        packaged_array("volume", key) for key in ("codes", "affine", "names", "labels")
    )
    return LabelVolume(None, codes, affine, tuple(names.tolist()), tuple(labels.tolist()))


def mni_brain_mask(shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    """Which voxels' centres lie in the brain, its ventricles and sulci included."""
    mapping = np.linalg.solve(packaged_array("volume", "affine"), affine)
    return nearest_voxels(packaged_array("volume", "brain"), mapping, np.indices(shape, sparse=True)).astype(
        bool
    )


def in_mni_brain(points: np.ndarray) -> np.ndarray:
    """The same for points in millimetres, which lie along the last axis."""
    mapping = np.linalg.inv(packaged_array("volume", "affine"))
    return nearest_voxels(packaged_array("volume", "brain"), mapping, np.moveaxis(points, -1, 0)).astype(bool)


def nearest_voxels(
    volume: np.ndarray, mapping: np.ndarray, coordinates: Sequence[np.ndarray] | np.ndarray
) -> np.ndarray:
    """The voxels nearest to where `mapping` takes the three coordinates, and 0 beyond the volume."""
    index, inside = [], np.array(True)
    for (*slopes, offset), length in zip(mapping, volume.shape, strict=False):
        # Without the zero slopes, an upright grid needs only one short vector an axis.
        position = sum(slope * along for slope, along in zip(slopes, coordinates, strict=True) if slope)
        nearest = np.floor(position + offset + 0.5 + 1e-6)  # rounding must not decide a tie
        inside = inside & (nearest >= 0) & (nearest < length)
        index.append(np.clip(nearest, 0, length - 1).astype(np.intp))
    return volume[tuple(index)] * inside
