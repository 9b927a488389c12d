"""The built-in label volume, on any grid in MNI space."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from surfimaging.atlas.anatomy import packaged_array


def anatomy_grid(shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    """FreeSurfer id at each voxel's centre: the nearest region within 3 mm, else other tissue, else 0."""
    return packaged_array("volume", "palette")[_sample("structures", shape, affine)]


def mni_brain_mask(shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    """Which voxels' centres lie in the brain, its ventricles and sulci included."""
    return _sample("brain", shape, affine).astype(bool)


def _sample(key: str, shape: Sequence[int], affine: np.ndarray) -> np.ndarray:
    to_source = np.linalg.solve(packaged_array("volume", "affine"), affine)
    volume = packaged_array("volume", key)
    return ndimage.affine_transform(volume, to_source, output_shape=tuple(shape), order=0)
