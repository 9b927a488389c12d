"""Checks that suit any kind of scan: empty ones, and ones unlike the rest."""

from dataclasses import dataclass

import numpy as np

from surfimaging.cohort.recipe import Typical
from surfimaging.cohort.store.cropped_scans import ScanSummary
from surfimaging.errors import Finding
from surfimaging.ledger import Ledger
from surfimaging.wording import count, some

LEAVE_OUT = "To leave scans out, list their ids with exclude = […] under [participants]."
FEWEST_FOR_SPREAD = 8
BLOCK_VALUES = 2**17
SPREADS_OUT = 6  # robust standard deviations


@dataclass(frozen=True, eq=False)
class Scan:
    id: str
    group: int | str  # scans of one group share a fold
    summary: ScanSummary


def filled(scans: list[Scan]) -> list[Scan]:
    return [scan for scan in scans if scan.summary.size > 0]


def report_remarks(scans: list[Scan], meanings: dict[str, Finding], ledger: Ledger) -> list[str]:
    """One finding for each thing that the reader remarked on, with who it concerns. Returns the codes."""
    found = []
    for code, finding in meanings.items():
        if ids := [scan.id for scan in scans if code in scan.summary.remarks]:
            who = "every scan" if len(ids) == len(scans) > 1 else f"{count(len(ids), 'scan')}: {some(ids)}"
            ledger.add([Finding(finding.severity, code, f"{finding.message} This concerns {who}.")])
            found.append(code)
    return found


def check_empty(scans: list[Scan], ledger: Ledger) -> None:
    if ids := [scan.id for scan in scans if scan.summary.size == 0]:
        ledger.error("empty-scan", f"The scans of {some(ids)} hold nothing but zeros or NaN. {LEAVE_OUT}")


def correlations(scans: list[Scan], pattern: np.ndarray) -> np.ndarray:
    """Each scan's lowest correlation, over the layers of its sketch, with the pattern."""
    unit_pattern, found = unit_rows(pattern), np.zeros(len(scans))
    step = max(1, BLOCK_VALUES // pattern.size)
    for first in range(0, len(scans), step):
        sketches = unit_rows(np.array([scan.summary.sketch for scan in scans[first : first + step]]))
        found[first : first + step] = np.einsum("slv,lv->sl", sketches, unit_pattern).min(axis=1)
    return found


def unit_rows(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True, dtype=np.float64)
    centred /= np.maximum(np.sqrt(np.einsum("...v,...v", centred, centred)), 1e-300)[..., None]
    return centred


def _spread(values: np.ndarray) -> float:
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def average_sketch(scans: list[Scan]) -> np.ndarray:
    return np.asarray(sum(scan.summary.sketch.astype(np.float64) for scan in scans)) / len(scans)


def describe(scans: list[Scan]) -> Typical | None:
    if not (scans := filled(scans)):
        return None
    average = average_sketch(scans)
    similarity = correlations(scans, average)
    sizes = np.log([scan.summary.size for scan in scans])
    centres = [
        [scan.summary.measures[axis] for axis in "xyz"] for scan in scans if "x" in scan.summary.measures
    ]
    return Typical(
        n_scans=len(scans),
        sketch=tuple(tuple(float(f"{value:.4g}") for value in layer) for layer in average),
        similarity=float(np.median(similarity)),
        similarity_spread=_spread(similarity),
        log_size=float(np.median(sizes)),
        log_size_spread=_spread(sizes),
        centre=tuple(np.median(centres, axis=0)) if centres else None,
    )


def check_unlike(scans: list[Scan], typical: Typical, training: bool, ledger: Ledger) -> None:
    """Warn of scans whose pattern or overall size is far from that of the cohort, or of a model's."""
    others = "the other scans" if training else "the training scans"
    if typical.n_scans < FEWEST_FOR_SPREAD:
        return
    scans = filled(scans)
    if typical.similarity > 0.5:  # below that, the scans share no pattern to depart from
        gap = max(SPREADS_OUT * typical.similarity_spread, 1.5 * (1 - typical.similarity), 0.02)
        least = max(typical.similarity - gap, typical.similarity / 3)
        similarity = correlations(scans, np.array(typical.sketch))
        if odd := [f"{scan.id} ({r:.2f})" for scan, r in zip(scans, similarity, strict=True) if r < least]:
            ledger.warn(
                "outlying-scan",
                f"Unlike {others}, whose correlation with their average is about {typical.similarity:.2f}: "
                f"{some(odd)}. Look for failed processing, or another region order or contrast. {LEAVE_OUT}",
            )
    ratios = np.log([scan.summary.size for scan in scans]) - typical.log_size
    furthest = max(SPREADS_OUT * typical.log_size_spread, np.log(2))
    if odd := [
        f"{s.id} (×{float(f'{np.exp(r):.2g}'):g})"
        for s, r in zip(scans, ratios, strict=True)
        if abs(r) > furthest
    ]:
        ledger.warn(
            "outlying-size",
            f"Far larger or smaller values than in {others}: {some(odd)}. Look for other units or settings. "
            f"{LEAVE_OUT}",
        )
