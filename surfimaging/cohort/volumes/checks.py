"""What a cohort's images reveal: doubtful left and right, and odd lesions and images."""

import numpy as np

from surfimaging.cohort.checks import comparisons, copies
from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan
from surfimaging.cohort.recipe import Typical, VolumeRecipe
from surfimaging.cohort.volumes.registration import REGISTER, check_outlines
from surfimaging.errors import Finding
from surfimaging.formats.image_files.header import Header
from surfimaging.ledger import Ledger
from surfimaging.tensor import Scans
from surfimaging.wording import count, some

LARGEST_LESION_ML = 1_200
# Atrophy or an old stroke lowers a scan's correlation with the average this many times as far as it lies
# below 1 for most people, and by up to this much.
DISEASE_FACTOR, MOST_BY_DISEASE = 10, 0.1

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
        if names := dict.fromkeys(header.path.name for header in headers if header.doubt == doubt):
            ledger.error("left-right", f"In {some(names)}, {explanation}")


def check_scans(
    scans: list[Scan], X: Scans | None, typical: Typical, recipe: VolumeRecipe, ledger: Ledger, training: bool
) -> None:
    comparisons.report_remarks(scans, REMARKS, ledger)
    if training:
        copies.check_copies(comparisons.filled(scans), ledger)
        copies.check_near_copies(scans, X, ledger)
    masked_out = [scan.id for scan in scans if "outside-mask" in scan.summary.remarks]
    scans = [scan for scan in scans if scan.id not in masked_out]
    if recipe.kind == "lesion":
        _check_empty_lesions(scans, masked_out, ledger)
        _check_lesions(comparisons.filled(scans), ledger)
        if not training:
            _check_new_lesions(scans, typical, ledger)
        return
    if masked_out:
        ledger.error(
            "outside-mask", f"The scans of {some(masked_out)} lie wholly outside the mask. {LEAVE_OUT}"
        )
    comparisons.check_empty(scans, ledger)
    if scans := comparisons.filled(scans):
        by_disease = min(DISEASE_FACTOR * (1 - typical.similarity), MOST_BY_DISEASE)
        spread = max(typical.similarity_spread, by_disease / comparisons.SPREADS_OUT)
        lenient = typical.model_copy(update={"similarity_spread": spread})
        comparisons.check_unlike(
            check_outlines(scans, typical, recipe, ledger, training), lenient, training, ledger
        )


def _check_empty_lesions(scans: list[Scan], masked_out: list[str], ledger: Ledger) -> None:
    if masked_out:
        ledger.warn(
            "outside-mask",
            f"The lesions of {some(masked_out)} lie wholly outside the analysis mask, so the model sees no "
            f"lesion in them. Check their side, or widen the mask. {LEAVE_OUT}",
        )
    if empty := [scan.id for scan in scans if scan.summary.size == 0]:
        ledger.warn(
            "empty-scan",
            f"The masks of {some(empty)} are empty, and were read as no lesion. If they failed, leave them "
            "out with exclude = […] under [participants].",
        )


def _check_lesions(scans: list[Scan], ledger: Ledger) -> None:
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
