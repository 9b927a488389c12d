"""Make surfimaging/report/data/views.npz: the brain as the figures show it from the side, behind and above.

nilearn takes seconds to import and to build its glass brain, so its curves are kept here, joined by pen.
Beside them are shaded pictures of the MNI152 template's surface.

python -m scripts.draw_brain_views
"""

from collections import defaultdict
from pathlib import Path as FilePath

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path
from nilearn import datasets
from nilearn.plotting.glass_brain import plot_brain_schematics
from scipy import ndimage

from surfimaging.report.anatomy import MNI_BOUNDS, VIEWS_VERSION

ARCHIVE = FilePath(__file__).parents[1] / "surfimaging" / "report" / "data" / "views.npz"
PIXEL = 0.5  # mm
# The end of each axis at which the viewer stands. The template is symmetric, so one side view serves both.
STANDPOINTS = {"x": -1, "y": -1, "z": 1}


def outline(direction: str) -> dict[str, np.ndarray]:
    """Each pen's width and darkness, and the vertices in millimetres that it draws."""
    axes = Figure().add_subplot()
    plot_brain_schematics(axes, direction)
    by_pen = defaultdict(list)
    for patch in axes.patches:
        pen = patch.get_linewidth(), 1 - to_rgba(patch.get_edgecolor())[0]
        by_pen[pen].append(patch.get_path().transformed(patch.get_transform() - axes.transData))
    joined = [Path.make_compound_path(*paths) for paths in by_pen.values()]
    return {
        f"{direction}_pens": np.array(list(by_pen)),
        f"{direction}_lengths": np.array([len(path) for path in joined]),
        f"{direction}_vertices": np.vstack([path.vertices for path in joined]).astype(np.float32),
        f"{direction}_codes": np.hstack([np.asarray(path.codes) for path in joined]),
    }


def tissue() -> np.ndarray:
    """How much of each point of `MNI_BOUNDS` is brain, counting the outer grey matter less to open sulci."""
    grey, white = datasets.load_mni152_gm_template(), datasets.load_mni152_wm_template()
    dense = grey.get_fdata(dtype=np.float32) + white.get_fdata(dtype=np.float32)
    dense = 0.72 * ndimage.gaussian_filter(dense, 1.0) + 0.6 * ndimage.gaussian_filter(white.get_fdata(), 1.3)
    offset = MNI_BOUNDS[:, 0] + PIXEL / 2 - grey.affine[:3, 3]
    shape = tuple((np.ptp(MNI_BOUNDS, axis=1) / PIXEL).astype(int))
    return ndimage.affine_transform(dense.astype(np.float32), [PIXEL] * 3, offset, shape, order=1)


def shaded(dense: np.ndarray, axis: int, end: int, level: float = 0.52) -> np.ndarray:
    """Grey levels of the surface at `level`, lit from the viewer and darker in its folds; 255 beside it."""
    rays = np.moveaxis(dense, axis, -1)[..., ::-end]
    first = (rays > level).argmax(axis=-1)[..., None]
    before, after = (np.take_along_axis(rays, np.maximum(first + step, 0), -1)[..., 0] for step in (-1, 0))
    hit = after > level
    depth = PIXEL * (first[..., 0] - (after - level) / np.maximum(after - before, 1e-6))
    depth = depth[tuple(ndimage.distance_transform_edt(~hit, return_distances=False, return_indices=True))]
    slopes = np.gradient(ndimage.gaussian_filter(depth, 1.2), PIXEL)
    light = (1 + 0.25 * slopes[1] / np.hypot(1, slopes[1])) / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
    fold = np.clip((depth - ndimage.gaussian_filter(depth, 7)) / 5, 0, 1)
    tone = np.minimum(0.80 + 0.165 * light - 0.06 * fold, 0.975)
    cover = np.clip(2 * ndimage.gaussian_filter(ndimage.binary_fill_holes(hit) * 1.0, 1.2) - 0.5, 0, 1)
    return np.round(255 * (1 - cover * (1 - tone))).astype(np.uint8)


def main() -> None:
    arrays: dict = {"version": VIEWS_VERSION}
    dense = tissue()
    for axis, (direction, end) in enumerate(STANDPOINTS.items()):
        arrays |= outline(direction) | {f"{direction}_shade": shaded(dense, axis, end)}
    np.savez_compressed(ARCHIVE, **arrays)


if __name__ == "__main__":
    main()
