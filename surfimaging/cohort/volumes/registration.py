"""Scans that are not registered to the rest: masks by their grids, and other images by the head's outline."""

from collections import Counter

import numpy as np

from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan
from surfimaging.cohort.recipe import Typical, VolumeRecipe
from surfimaging.cohort.volumes.encoding import cell_centres
from surfimaging.cohort.volumes.grids import Grid, Image, axis_turn, group_grids, native_grid
from surfimaging.ledger import Ledger
from surfimaging.wording import dimensions, some

REGISTER = "Register all scans to one template first."
FURTHEST_CENTRE_MM = 6.0
HEAD_MM = 120  # a smaller field of view is a cut-out
LEAST_OVERLAP = 0.8
# Maps have no outline in common if it is thinner than this, and they are less alike. A skeleton is only thin.
LEAST_SOLID, LEAST_ALIKE = 0.35, 0.8
LEAST_SHARED_EXTENT = 0.9


def check_grids(images: list[Image], recipe: VolumeRecipe, space_inferred: bool, ledger: Ledger) -> int:
    """Report the scans that are not on the common grid, and return their number."""
    common = native_grid(recipe)
    elsewhere = [image for image in images if not image.grid.same_as(common)]
    if not elsewhere:
        return 0
    ledger.note(
        "resampled",
        f"Scans on another grid than the common {dimensions(common.shape)} were resampled to it: "
        f"{some(image.id for image in elsewhere)}.",
    )
    if mirrored := _mirrored(images, elsewhere, common):
        ledger.error(
            "left-right",
            f"The headers of {some(mirrored)} mirror left and right: on a grid of the others' size, the x "
            "axis runs the other way and the origin lies elsewhere, as when a program saves an image with a "
            "default header. If the voxels are stored as the others' are, copy another scan's header "
            f"(fslcpgeom); if not, register the scans again. {LEAVE_OUT}",
        )
    if recipe.kind == "lesion":
        native = _native_masks(images, common, recipe.in_mni and space_inferred)
        if strays := [who for who in native if who not in mirrored]:
            ledger.error(
                "unregistered",
                f"The masks of {some(strays)} lie on grids that are tilted, shifted or their own, as scans "
                f"in their native space or with a reset header do. {REGISTER} {LEAVE_OUT}",
            )
    return len(elsewhere)


def _mirrored(images: list[Image], elsewhere: list[Image], common: Grid) -> list[str]:
    """Scans stored in the shape of the others, whose header both reverses x and moves the box."""

    def storage(image: Image) -> tuple[tuple[int, ...], int, int]:
        turn = axis_turn(image.header.affine)
        x_axis = int(np.argmin(turn[:, 0]))
        return image.header.shape, x_axis, int(turn[x_axis, 1])

    usual = Counter(storage(image) for image in set(images) - set(elsewhere))
    if not usual:
        return []
    shape, x_axis, direction = max(usual, key=lambda kind: (usual[kind], kind))
    return [
        image.id
        for image in elsewhere
        if storage(image) == (shape, x_axis, -direction)
        and image.grid.tilt(common) < 0.5
        and np.linalg.norm(image.grid.centre - common.centre) > FURTHEST_CENTRE_MM
    ]


def _native_masks(images: list[Image], common: Grid, must_show_mni: bool) -> list[str]:
    """A mask shows no anatomy, so its grid is the best sign that it is still in the scanner's space."""
    groups = group_grids([image.grid for image in images])
    alone = [
        images[group[0]] for group in groups if len(group) == 1 and not images[group[0]].grid.in_step(common)
    ]
    scattered = set(alone) if len(alone) > max(2, len(images) / 2) else set()

    def is_native(image: Image) -> bool:
        grid = image.grid
        shift = np.linalg.norm(grid.centre - common.centre)
        shifted = grid.shape == common.shape and shift > max(FURTHEST_CENTRE_MM, 2 * grid.voxel_size.max())
        whole_head = min(grid.voxel_size * grid.shape) > HEAD_MM
        foreign = must_show_mni and whole_head and not grid.in_step(common) and not image.mni_evidence
        return image in scattered or grid.tilt(common) > 0.5 or bool(shifted) or foreign

    return [image.id for image in images if not image.grid.same_as(common) and is_native(image)]


def check_outlines(
    scans: list[Scan], typical: Typical, recipe: VolumeRecipe, ledger: Ledger, training: bool
) -> list[Scan]:
    """Registered heads have the same centre and outline. Returns the scans that pass."""
    outline = np.array(typical.sketch[1])
    # A sparse or noisy map has a ragged outline, which overlaps the average less.
    solid = (outline**2).sum() / (outline.sum() or 1)
    if solid < LEAST_SOLID and typical.similarity < LEAST_ALIKE:
        (ledger.note if recipe.signed else ledger.warn)(
            "no-outline",
            "The images share no outline, as with thresholded maps, so their registration was not checked. "
            'For lesion masks, also resliced or smoothed ones, set kind = "lesion".',
        )
        return scans
    least = LEAST_OVERLAP * min(1.0, solid + 0.1)
    furthest = max(FURTHEST_CENTRE_MM, float(recipe.space.voxel_size.max()))
    extent, cells = _common_extent(scans, typical, training), cell_centres(recipe)
    passed, strays = [], []
    for scan in scans:
        overlap = _overlap(scan.summary.sketch[1], outline)
        shift = np.linalg.norm(
            np.subtract([scan.summary.measures[axis] for axis in "xyz"], typical.centre or 0)
        )
        # The bright part of a contrast is no anatomy; where it was computed at all is.
        contrast = recipe.signed or "signed" in scan.summary.remarks
        if (shift <= furthest and overlap >= least) or (contrast and _fills(scan, extent, cells, furthest)):
            passed.append(scan)
        else:
            strays.append((overlap, f"{scan.id} (centre {shift:.0f} mm off, overlap {overlap:.0%})"))
    if strays:
        ledger.error(
            "unregistered",
            "These scans are not registered to the common outline of the head: "
            f"{some(text for _, text in sorted(strays))}. {REGISTER} {LEAVE_OUT}",
        )
    return passed


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Dice's coefficient."""
    return float(2 * np.minimum(first, second).sum() / (first.sum() + second.sum() or 1))


def _common_extent(scans: list[Scan], typical: Typical, training: bool) -> np.ndarray:
    """The cells of the thumbnail where most scans are not zero. Of a model's, only the average is known."""
    if not training:
        return np.array(typical.sketch[0]) != 0
    return np.mean([scan.summary.sketch[0] != 0 for scan in scans], axis=0) >= 0.5


def _fills(scan: Scan, extent: np.ndarray, cells: np.ndarray, furthest: float) -> bool:
    own = scan.summary.sketch[0] != 0
    if _overlap(own, extent) < LEAST_SHARED_EXTENT:
        return False
    return bool(np.linalg.norm(cells[own].mean(axis=0) - cells[extent].mean(axis=0)) <= furthest)
