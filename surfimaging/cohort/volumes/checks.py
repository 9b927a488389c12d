"""What a cohort's images reveal: doubtful left and right, and scans that are not registered to the rest."""

import numpy as np

from surfimaging.cohort.checks import comparisons
from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan
from surfimaging.cohort.recipe import Typical, VolumeRecipe
from surfimaging.cohort.volumes.grids import Grid, Image, group_grids, native_grid
from surfimaging.errors import Finding
from surfimaging.formats.images import Header
from surfimaging.ledger import Ledger
from surfimaging.wording import count, dimensions, some

REGISTER = "Register all scans to one template first."
FURTHEST_CENTRE_MM = 6.0
HEAD_MM = 120  # a smaller field of view is a cut-out
LEAST_OVERLAP = 0.8
LARGEST_LESION_ML = 1_200

REMARKS = {
    finding.code: finding
    for finding in (
        Finding(
            "warning",
            "graded-lesion",
            "Lesion maps with several values were read as degrees of damage, relative to their own maximum.",
        ),
        Finding("warning", "negative-lesion", "Negative values in lesion maps were read as no lesion."),
        Finding(
            "warning",
            "binary-intensity",
            'Images hold one value and zero; for lesion masks, set kind = "lesion".',
        ),
    )
}
DOUBTS = {
    "forms-disagree": (
        'the qform and the sform disagree on left and right. Set orientation = "sform" or "qform" under '
        "[volumes] to the one that is right."
    ),
    "no-orientation": (
        "the header gives no orientation (Analyze, or qform and sform codes of 0), so left and right are "
        'unknown. Set orientation = "LAS" under [volumes] if the first axis runs from right to left, or '
        '"RAS" if it runs from left to right.'
    ),
}


def check_left_right(headers: list[Header], ledger: Ledger) -> None:
    for doubt, explanation in DOUBTS.items():
        if names := [header.path.name for header in headers if header.doubt == doubt]:
            ledger.error("left-right", f"In {some(names)}, {explanation}")


def check_grids(images: list[Image], recipe: VolumeRecipe, space_inferred: bool, ledger: Ledger) -> int:
    """Report the scans that are not on the common grid, and return their number."""
    common = native_grid(recipe)
    elsewhere = [image for image in images if not image.grid.same_as(common)]
    if elsewhere:
        ledger.note(
            "resampled",
            f"Scans on another grid than the common {dimensions(common.shape)} were resampled to it: "
            f"{some(image.id for image in elsewhere)}.",
        )
    if recipe.kind == "lesion" and (
        strays := _native_masks(images, common, recipe.in_mni and space_inferred)
    ):
        ledger.error(
            "unregistered",
            f"The masks of {some(strays)} lie on grids that are tilted, shifted or their own, as scans in "
            f"their native space do. {REGISTER} {LEAVE_OUT}",
        )
    return len(elsewhere)


def _native_masks(images: list[Image], common: Grid, must_show_mni: bool) -> list[str]:
    """A mask shows no anatomy, so its grid is the best sign that it is still in the scanner's space."""
    groups = group_grids([image.grid for image in images])
    alone = [
        images[group[0]]
        for group in groups
        if len(group) == 1 and not _in_step(images[group[0]].grid, common)
    ]
    scattered = set(alone) if len(alone) > max(2, len(images) / 2) else set()

    def is_native(image: Image) -> bool:
        grid = image.grid
        shift = np.linalg.norm(grid.centre - common.centre)
        shifted = grid.shape == common.shape and shift > max(FURTHEST_CENTRE_MM, 2 * grid.voxel_size.max())
        whole_head = min(grid.voxel_size * grid.shape) > HEAD_MM
        foreign = must_show_mni and whole_head and not _in_step(grid, common) and not image.mni_evidence
        return image in scattered or grid.tilt(common) > 0.5 or bool(shifted) or foreign

    return [image.id for image in images if is_native(image)]


def _in_step(grid: Grid, reference: Grid) -> bool:
    """Whether the grid is a cut-out of the reference's."""
    mapping = np.linalg.solve(reference.affine, grid.affine)
    return bool(np.allclose(mapping, mapping.round(), atol=0.01))


def check_scans(
    scans: list[Scan], typical: Typical, recipe: VolumeRecipe, ledger: Ledger, training: bool
) -> None:
    comparisons.report_remarks(scans, REMARKS, ledger)
    if training:
        comparisons.check_copies(comparisons.filled(scans), ledger)
    if recipe.kind == "intensity":
        comparisons.check_empty(scans, ledger)
        comparisons.check_unlike(
            _check_registration(scans, typical, recipe, ledger), typical, training, ledger
        )
        return
    _check_lesions(scans, ledger)
    if not training:
        _check_new_lesions(scans, typical, ledger)


def _check_lesions(scans: list[Scan], ledger: Ledger) -> None:
    if empty := [scan.id for scan in scans if scan.summary.size == 0]:
        ledger.warn(
            "empty-scan",
            f"The masks of {some(empty)} are empty, and were read as no lesion. If they failed, leave them "
            "out with exclude = […] under [participants].",
        )
    scans = comparisons.filled(scans)
    if huge := [f"{s.id} ({s.summary.size:,.0f} ml)" for s in scans if s.summary.size > LARGEST_LESION_ML]:
        ledger.warn(
            "outlying-size", f"Lesions as large as a brain: {some(huge)}. Are these brain masks, or inverted?"
        )
    if astray := [scan.id for scan in scans if scan.summary.measures["in_view"] < 0.5]:
        ledger.error(
            "unregistered",
            f"The lesions of {some(astray)} lie outside the others' field of view. {REGISTER} {LEAVE_OUT}",
        )
    outside = [
        scan for scan in scans if scan.summary.measures.get("in_brain", 1) < 0.25 and scan.id not in astray
    ]
    if outside:
        ledger.warn(
            "outside-brain",
            f"{count(len(outside), 'lesion')} of {len(scans):,} lie mostly outside the MNI brain: "
            f"{some(scan.id for scan in outside)}. Check their registration; if the scans are in another "
            'space, set space = "other" under [volumes].',
        )


def _check_new_lesions(scans: list[Scan], typical: Typical, ledger: Ledger) -> None:
    seen = np.array(typical.sketch) > 0
    novel = [
        s.id for s in comparisons.filled(scans) if s.summary.sketch[seen].sum() < 0.5 * s.summary.sketch.sum()
    ]
    if novel:
        ledger.warn(
            "outlying-scan",
            f"The lesions of {some(novel)} lie mostly where no training scan had one, so the model knows "
            "little of them.",
        )


def _check_registration(
    scans: list[Scan], typical: Typical, recipe: VolumeRecipe, ledger: Ledger
) -> list[Scan]:
    """Registered heads have the same centre and outline. Returns the scans that pass."""
    outline = np.array(typical.sketch[1])
    furthest = max(FURTHEST_CENTRE_MM, float(recipe.space.voxel_size.max()))
    # A sparse or noisy map has a ragged outline, which overlaps the average less.
    least = LEAST_OVERLAP * min(1.0, (outline**2).sum() / (outline.sum() or 1) + 0.1)
    passed, strays = [], []
    for scan in comparisons.filled(scans):
        own = scan.summary.sketch[1]
        overlap = 2 * np.minimum(own, outline).sum() / (own.sum() + outline.sum())
        shift = np.linalg.norm(
            np.subtract([scan.summary.measures[axis] for axis in "xyz"], typical.centre or 0)
        )
        if shift > furthest or overlap < least:
            strays.append((overlap, f"{scan.id} (centre {shift:.0f} mm off, overlap {overlap:.0%})"))
        else:
            passed.append(scan)
    if strays:
        ledger.error(
            "unregistered",
            "These scans are not registered to the common outline of the head: "
            f"{some(text for _, text in sorted(strays))}. {REGISTER} {LEAVE_OUT}",
        )
    return passed
