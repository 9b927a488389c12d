"""The anatomy that figures stand on. It is nilearn's, read without importing nilearn, which takes seconds."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np

from surfimaging.atlas.regions import Atlas

MNI_BOUNDS = np.array([[-78.0, 78.0], [-112.0, 78.0], [-74.0, 84.0]])
VIEWS_VERSION = 1


@cache
def brain_views() -> dict[str, np.ndarray]:
    """The outlines and shaded pictures that scripts/draw_brain_views.py made."""
    with (files(__package__) / "data" / "views.npz").open("rb") as stream, np.load(stream) as arrays:
        return dict(arrays)


def mni_template() -> nib.Nifti1Image:
    if path := _shipped_with_nilearn("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"):
        return nib.Nifti1Image.from_filename(path)
    from nilearn.datasets import load_mni152_template

    return load_mni152_template()


def pial_mesh() -> tuple[np.ndarray, np.ndarray]:
    """Vertices in millimetres and faces of both fsaverage5 hemispheres."""
    (left, left_faces), (right, right_faces) = _hemisphere("left"), _hemisphere("right")
    return np.vstack([left, right]), np.vstack([left_faces, right_faces + len(left)])


def _hemisphere(side: str) -> tuple[np.ndarray, np.ndarray]:
    if path := _shipped_with_nilearn(f"fsaverage5/pial_{side}.gii.gz"):
        return nib.GiftiImage.from_filename(path).agg_data(("pointset", "triangle"))
    from nilearn.datasets import load_fsaverage

    mesh = load_fsaverage("fsaverage5")["pial"].parts[side]
    return mesh.coordinates, mesh.faces


def _shipped_with_nilearn(name: str) -> Path | None:
    """None if this release of nilearn keeps the file elsewhere."""
    spec = find_spec("nilearn")
    path = Path(spec.origin).parent / "datasets" / "data" / name if spec and spec.origin else None
    return path if path and path.exists() else None


def mni_positions(atlas: Atlas) -> np.ndarray | None:
    """The coordinates (NaN for a few), unless they cannot be MNI millimetres: voxel indices, or metres."""
    if atlas.coordinates is None:
        return None
    low, high = MNI_BOUNDS.T
    inside = ((atlas.coordinates >= low) & (atlas.coordinates <= high)).all(axis=1)
    return atlas.coordinates if inside.mean() >= 0.75 and np.ptp(atlas.coordinates[inside]) > 10 else None
