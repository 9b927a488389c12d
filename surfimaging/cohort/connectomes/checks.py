"""What a cohort's matrices reveal of themselves, and what the reader had to do."""

from collections import Counter

import numpy as np

from surfimaging.atlas.regions import Atlas
from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan, check_empty
from surfimaging.cohort.connectomes.order import sketched_edges
from surfimaging.cohort.recipe import MatrixRecipe
from surfimaging.errors import Finding
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import count, some

NO_EDGES = "no-edges "
SAMPLED_SCANS = 200
REMARKS = {
    finding.code: finding
    for finding in (
        Finding("note", "by-name", "Rows were matched to the atlas by the region names in the files."),
        Finding("note", "extra-regions", "Regions that are not in the atlas were left out."),
        Finding("note", "edge-list", "Edges that a list leaves out were set to zero."),
        Finding("note", "dropped-rows", "The rows and columns listed under drop_rows were left out."),
        Finding("note", "unassigned", "The first row and column, for unassigned streamlines, were left out."),
        Finding("note", "callosal-rows", "The empty corpus callosum rows 4 and 47 were left out."),
        Finding(
            "note", "unused-labels", "The empty rows of label numbers that the atlas skips were left out."
        ),
        Finding("note", "by-number", "Nodes were matched to the atlas by their numbers, since no name fits."),
        Finding("note", "triangle", "Triangular matrices were mirrored."),
        Finding("note", "asymmetric", "Asymmetric matrices were averaged with their transpose."),
        Finding("note", "missing-edges", "Edges without a value were set to zero."),
        Finding("warning", "missing-regions", "The edges of regions without any value were set to zero."),
        Finding(
            "warning",
            "last-region-absent",
            "83×83 matrices were read as lacking the last region, the right cerebellum, whose edges were "
            "set to zero.",
        ),
    )
}


def no_edges_remark(row: int) -> str:
    return f"{NO_EDGES}{row}"


def check_weights(
    scans: list[Scan], recipe: MatrixRecipe, manifest: Manifest, training: bool, ledger: Ledger
) -> None:
    negative = [scan.id for scan in scans if "negative" in scan.summary.remarks]
    if negative and recipe.transform in ("log", "sqrt"):
        fix = 'For signed weights such as correlations, set transform = "none" under [connectomes].'
        ledger.refuse(
            "negative-weights",
            f'{manifest.path}: the transform "{recipe.transform}" is not defined for negative values, which '
            f"the matrices of {some(negative)} hold. "
            f"{fix if training else 'The model was trained on weights without any.'}",
        )
    check_empty(scans, ledger)
    _check_odd_asymmetry(scans, ledger)
    _check_regions_without_edges(scans, recipe.space.atlas, ledger)


def _check_regions_without_edges(scans: list[Scan], atlas: Atlas, ledger: Ledger) -> None:
    """A parcellation or a field of view that lost a region looks like a loss of all its connections."""
    empty = {
        scan.id: [
            int(code.removeprefix(NO_EDGES)) for code in scan.summary.remarks if code.startswith(NO_EDGES)
        ]
        for scan in scans
        if not {"missing-regions", "last-region-absent"} & set(scan.summary.remarks)  # these have their own
    }
    tally = Counter(row for rows in empty.values() for row in rows)
    always = sorted(row for row, n_scans in tally.items() if n_scans == len(empty) > 1)
    if always:
        ledger.warn(
            "empty-regions",
            f"In every scan, {count(len(always), 'region has', 'regions have')} no edges: "
            f"{some(f'{atlas.labels[row]} (row {row + 1})' for row in always)}. If that is unexpected, "
            "the rows may be shifted: compare it with your pipeline's lookup table.",
        )
    own = {
        who: sorted(set(rows).difference(always)) for who, rows in empty.items() if len(rows) > len(always)
    }
    fragile = _fragile_regions(scans, len(atlas)) if own else set()
    lost = {who: rows for who, rows in own.items() if not fragile.issuperset(rows)}

    def sentence(regions: dict[str, list[int]]) -> str:
        examples = (
            f"{who} ({some((atlas.labels[row] for row in rows), 2)})" for who, rows in regions.items()
        )
        return f"In {count(len(regions), 'scan')}, a region has no edges: {some(examples, 5)}."

    if lost:
        ledger.warn(
            "empty-region",
            f"{sentence(lost)} Its zeros are used as they stand. Look for a failed parcellation or a region "
            f"outside the field of view. {LEAVE_OUT}",
        )
    if faint := {who: rows for who, rows in own.items() if who not in lost}:
        ledger.note("faint-region", f"{sentence(faint)} Other scans have hardly any edges there either.")


def _fragile_regions(scans: list[Scan], n_regions: int) -> set[int]:
    """The regions that come close to having no edges in scans where they have some."""
    ends = np.concatenate(sketched_edges(n_regions))
    degrees = np.array(
        [
            np.bincount(ends, np.tile(scan.summary.sketch.all(axis=0), 2), n_regions)
            for scan in scans[:: len(scans) // SAMPLED_SCANS + 1]
        ]
    )
    kept = (column[column > 0] for column in degrees.T)
    return {
        row for row, known in enumerate(kept) if len(known) and known.min() <= max(1, np.median(known) / 4)
    }


def _check_odd_asymmetry(scans: list[Scan], ledger: Ledger) -> None:
    """A tool writes all its matrices asymmetric or none, so a few such files are probably damaged."""
    ids = [scan.id for scan in scans if "asymmetric" in scan.summary.remarks]
    if 0 < len(ids) <= len(scans) / 2:
        ledger.warn(
            "odd-asymmetry",
            f"The matrices of {some(ids)} are asymmetric, unlike the others. Their columns may be out of "
            f"order or overwritten. {LEAVE_OUT}",
        )
