"""Drafting [volumes] from a few of the scans."""

import itertools
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from surfimaging.cohort.store.cropped_scans import CroppedScan
from surfimaging.cohort.volumes.encoding import read_patch
from surfimaging.cohort.volumes.grids import mni_evidence, ras_grid
from surfimaging.drafting.lines import Lines
from surfimaging.errors import InputError
from surfimaging.formats.image_files.header import Header
from surfimaging.formats.images import read_header
from surfimaging.wording import dimensions

SUGGESTED_VOXEL_MM = 4
# Shares of the field of view. A brain fills about a quarter, and a tissue class a tenth or more.
LARGEST_USUAL_LESION = 0.15
SMALLEST_TISSUE = 0.04
# Splines overshoot a mask by up to a fifth along each axis.
LOWEST_RINGING, HIGHEST_RINGING = -0.3, 1.2**3


def readable_headers(paths: list[Path]) -> list[Header]:
    headers = []
    for path in paths:
        with suppress(InputError):
            headers.append(read_header(path))
    return headers


def share_a_grid(headers: list[Header]) -> bool:
    grids = [ras_grid(header.shape, header.affine) for header in headers]
    return sum(grid.same_as(grids[0]) for grid in grids) > len(grids) / 2


def is_in_mni(header: Header) -> bool:
    return bool(mni_evidence(ras_grid(header.shape, header.affine), header.space, header.path))


def draft_volumes(headers: list[Header], lines: Lines) -> None:
    _draft_kind(headers, lines)
    grid = ras_grid(headers[0].shape, headers[0].affine)
    own = f"The images are {dimensions(grid.shape)} at {grid.voxel_size.max():.3g} mm."
    whole_brain = min(grid.voxel_size * grid.shape) > 20 * SUGGESTED_VOXEL_MM
    if whole_brain and grid.voxel_size.max() < SUGGESTED_VOXEL_MM:
        why = f"{own} Without this line they keep that grid, which takes longer."
        lines.set("voxel_size", SUGGESTED_VOXEL_MM, why)
    else:
        lines.comment(own)
    if not is_in_mni(headers[0]):
        lines.ask(
            'Are the scans in MNI space? Nothing shows it. Regions are named only with space = "mni" under '
            "[volumes]."
        )
        lines.offer("space", "mni")
    if doubts := {header.doubt for header in headers} - {None}:
        choices = ("sform", "qform") if "forms-disagree" in doubts else ("LAS", "RAS")
        lines.ask(
            f'The headers leave left and right in doubt. Set orientation under [volumes] to "{choices[0]}" '
            f'or "{choices[1]}".'
        )
        lines.offer("orientation", choices[0])


def _draft_kind(headers: list[Header], lines: Lines) -> None:
    scans = []
    for header in headers:
        with suppress(InputError):
            scans.append(read_patch(header))
    filled = [scan for scan in scans if scan.values.any()]
    if scans and all(len(np.unique(scan.values[scan.values != 0])) <= 1 for scan in filled):
        lines.set("kind", "lesion", "The images hold one value and zero, as masks do.")
    elif "lesion" in headers[0].path.name.lower():
        lines.set(
            "kind", "lesion", 'Going by the file names; the images are not binary. Otherwise "intensity".'
        )
    elif filled and _are_blurred_masks(filled, math.prod(headers[0].shape)):
        lines.set("kind", "lesion", 'The images look like resliced or smoothed masks. Otherwise "intensity".')
    else:
        lines.set("kind", "intensity", 'For lesion masks, use "lesion".')
        why = "Each image is divided by its own mean. For maps in real units (FA, modulated VBM):"
        lines.offer("normalise", False, why)


def _are_blurred_masks(scans: list[CroppedScan], n_voxels: int) -> bool:
    """Small blobs on nothing that have a flat top, or that lie somewhere else in everyone.

    Tissue maps and FA also run from 0 to 1, but they are large or alike in everyone.
    """
    peaks = [float(scan.values.max()) for scan in scans]
    peak = max(peaks)
    like_a_mask = peak <= HIGHEST_RINGING or any(top / 2 < peak <= top for top in (100, 255))
    if not like_a_mask or any(
        s.values.min() < LOWEST_RINGING * own for s, own in zip(scans, peaks, strict=True)
    ):
        return False
    blobs = [CroppedScan(s.box, s.values > own / 10) for s, own in zip(scans, peaks, strict=True)]
    share = np.median([blob.values.sum() for blob in blobs]) / n_voxels
    flat = np.median(
        [np.sum(s.values >= 0.99 * peak) / b.values.sum() for s, b in zip(scans, blobs, strict=True)]
    )
    overlaps = [_dice(a, b) for a, b in itertools.combinations(blobs, 2)]
    scattered = bool(overlaps) and np.median(overlaps) < 0.6
    return bool(share < LARGEST_USUAL_LESION if scattered else share < SMALLEST_TISSUE and flat > 0.05)


def _dice(a: CroppedScan, b: CroppedScan) -> float:
    return float(2 * np.sum(a.values & b.on(a.box)) / (a.values.sum() + b.values.sum()))
