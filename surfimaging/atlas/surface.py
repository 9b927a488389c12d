"""The cortical surface, and ready-drawn views of the built-in regions."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.anatomy import packaged_array

CORTEX_VIEWS = {
    "left_lateral": "Left, lateral",
    "left_medial": "Left, medial",
    "right_medial": "Right, medial",
    "right_lateral": "Right, lateral",
}
# Axial slices with the front up and the left on the left.
DEEP_VIEWS = {"axial_4": "z = 4", "axial_-9": "z = −9", "axial_-22": "z = −22"}


@dataclass(frozen=True, eq=False)
class Picture:
    ids: np.ndarray  # FreeSurfer id under each pixel, or 0
    shade: np.ndarray  # brightness up to 1; 0 outside the brain


def atlas_picture(view: str) -> Picture:
    return Picture(
        packaged_array("pictures", f"{view}_ids"), packaged_array("pictures", f"{view}_shade") / 255
    )


def vertex_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Outward unit normals of a FreeSurfer mesh."""
    first, second, third = vertices[faces.T]
    normals = np.zeros(vertices.shape)
    np.add.at(normals, faces, np.cross(second - first, third - first)[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def pial_mesh() -> tuple[np.ndarray, np.ndarray]:
    """Vertices in millimetres and faces of both fsaverage5 hemispheres."""
    from nilearn.datasets import load_fsaverage  # slow to import, and only pictures need it

    left, right = (load_fsaverage("fsaverage5")["pial"].parts[side] for side in ("left", "right"))
    return np.vstack([left.coordinates, right.coordinates]), np.vstack(
        [left.faces, right.faces + left.n_vertices]
    )
