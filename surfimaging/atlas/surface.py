"""The cortical surface, and views of a connectome's regions that a figure colours by table look-up."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from surfimaging.atlas.anatomy import packaged_array
from surfimaging.atlas.labels import LabelVolume, builtin_labels, mni_brain_mask
from surfimaging.atlas.regions import desikan_ids
from surfimaging.atlas.space import ConnectomeSpace

CORTEX_VIEWS = {
    "left_lateral": "Left, lateral",
    "left_medial": "Left, medial",
    "right_medial": "Right, medial",
    "right_lateral": "Right, lateral",
}
# Axial slices with the front up and the left on the left.
DEEP_VIEWS = {"axial_4": "z = 4", "axial_-9": "z = −9", "axial_-22": "z = −22"}
FEWEST_PIXELS = 150  # of the cortex views; a region with fewer is shown on a slice
SEARCHED_MM = (2, 4)  # around a point of the surface that has no label of its own


@dataclass(frozen=True, eq=False)
class Picture:
    ids: np.ndarray  # the region under each pixel, as `picture_ids` numbers it, or 0
    shade: np.ndarray  # brightness up to 1; 0 outside the brain


def picture_ids(space: ConnectomeSpace) -> np.ndarray | None:
    """Each row's id in the pictures, or 0. None if the regions have no known shapes."""
    return np.arange(1, len(space.atlas) + 1) if space.label_volume else desikan_ids(space.atlas)


def cortex_pictures(space: ConnectomeSpace) -> dict[str, Picture]:
    """The two hemispheres from the side and from the middle, by caption."""
    if space.label_volume is None:
        return {caption: atlas_picture(view) for view, caption in CORTEX_VIEWS.items()}
    pictures = {}
    for view, caption in CORTEX_VIEWS.items():
        shade = packaged_array("pictures", f"{view}_light") / 255
        pictures[caption] = outlined(_on_cortex(space.label_volume, view), shade, shade > 0)
    return pictures


def slice_pictures(space: ConnectomeSpace, rows: Iterable[int]) -> dict[str, Picture]:
    """Up to three axial slices through those of `rows` that the cortex does not show; early rows go first."""
    if (ids := picture_ids(space)) is None:
        return {}
    wanted = ids[list(rows)]
    if (volume := space.label_volume) is None:
        deep = ((wanted > 0) & (wanted < 1000)).any()
        return {caption: atlas_picture(view) for view, caption in DEEP_VIEWS.items() if deep}
    shown = sum(
        np.bincount(_on_cortex(volume, view).ravel(), minlength=len(ids) + 1) for view in CORTEX_VIEWS
    )
    template, planes = builtin_labels(), set[int]()
    codes = volume.on_grid(template.codes.shape, template.affine)
    for id_ in wanted[np.asarray(shown)[wanted] < FEWEST_PIXELS]:
        areas = (codes == id_).sum(axis=(0, 1))
        if len(planes) < len(DEEP_VIEWS) and areas[list(planes)].max(initial=0) < areas.max() / 3:
            planes.add(int(areas.argmax()))
    brain = mni_brain_mask(codes.shape, template.affine)
    tones = np.array([0.97 if "White" in name or "Ventricle" in name else 0.88 for name in template.names])
    return {
        f"z = {plane + template.affine[2, 3]:z.0f}".replace("-", "−"): outlined(
            as_seen(codes[..., plane]),
            ndimage.gaussian_filter(as_seen(tones[template.codes[..., plane]]), 1),
            as_seen(brain[..., plane] | (codes[..., plane] > 0)),
        )
        for plane in sorted(planes, reverse=True)
    }


def atlas_picture(view: str) -> Picture:
    """A ready-drawn view of the Desikan-Killiany regions, by FreeSurfer id."""
    return Picture(
        packaged_array("pictures", f"{view}_ids"), packaged_array("pictures", f"{view}_shade") / 255
    )


def as_seen(plane: np.ndarray) -> np.ndarray:
    """An axial plane with the front up and the left on the left, at two pixels a voxel."""
    return plane.T[::-1].repeat(2, axis=0).repeat(2, axis=1)


def outlined(ids: np.ndarray, shade: np.ndarray, inside: np.ndarray) -> Picture:
    ids = np.where(inside, ids.astype(np.int32), -1)
    border = ndimage.maximum_filter(ids, 2) != ndimage.minimum_filter(ids, 2)
    shade = shade * (1 - 0.4 * ndimage.gaussian_filter(border.astype(float), 0.6))
    return Picture(np.maximum(ids, 0), np.where(inside, shade, 0))


def _on_cortex(volume: LabelVolume, view: str) -> np.ndarray:
    """The label under each pixel. The surface is one brain's, so it runs beside some of a volume's labels."""
    cortex = packaged_array("pictures", f"{view}_ids") > 0
    points = packaged_array("pictures", f"{view}_points")[:, cortex].T.astype(float)
    codes = volume.at(points)
    for step in (sign * mm * axis for mm in SEARCHED_MM for axis in np.eye(3) for sign in (1, -1)):
        blank = np.flatnonzero(
            (codes == 0) & (points[:, 0] * (points[:, 0] + step[0]) > 0)
        )  # on its own side
        codes[blank] = volume.at(points[blank] + step)
    ids = np.zeros(cortex.shape, np.int32)
    ids[cortex] = codes
    return ids


def vertex_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Outward unit normals of a FreeSurfer mesh."""
    first, second, third = vertices[faces.T]
    normals = np.zeros(vertices.shape)
    np.add.at(normals, faces, np.cross(second - first, third - first)[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
