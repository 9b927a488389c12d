"""What a cohort's matrices reveal: a wrong region order, near copies, and what the reader had to do."""

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES, Atlas, builtin_atlas
from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan, average_sketch, filled, unit_rows
from surfimaging.errors import Finding
from surfimaging.ledger import Ledger
from surfimaging.wording import some

MOST_SKETCHED_EDGES = 4_000  # all edges of 84 regions
CLEAR_RHO = 0.25
FAINT_RHO = 0.1

REMARKS = {
    finding.code: finding
    for finding in (
        Finding("note", "by-name", "Rows were matched to the atlas by the region names in the files."),
        Finding("note", "extra-regions", "Regions that are not in the atlas were left out."),
        Finding("note", "edge-list", "Edges that a list leaves out were set to zero."),
        Finding("note", "dropped-rows", "The rows and columns listed under drop_rows were left out."),
        Finding("note", "unassigned", "The first row and column, for unassigned streamlines, were left out."),
        Finding("note", "callosal-rows", "The empty corpus callosum rows 4 and 47 were left out."),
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


def sketched_edges(n_regions: int) -> tuple[np.ndarray, np.ndarray]:
    """A fixed, evenly spread sample of the edges."""
    rows, columns = np.triu_indices(n_regions, 1)
    chosen = np.linspace(0, len(rows) - 1, min(len(rows), MOST_SKETCHED_EDGES)).round().astype(int)
    return rows[chosen], columns[chosen]


def distance_rho(weights: np.ndarray, atlas: Atlas) -> float:
    """Spearman's correlation of the sketched edges' weights with the distance between their regions."""
    if atlas.coordinates is None:
        return 0.0
    rows, columns = sketched_edges(len(atlas))
    distances = np.linalg.norm(atlas.coordinates[rows] - atlas.coordinates[columns], axis=1)
    known = np.isfinite(distances)
    if known.sum() < 3:
        return 0.0
    ranks = unit_rows(np.array([_ranks(weights[known]), _ranks(distances[known])]))
    return float(ranks[0] @ ranks[1])


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks with ties averaged; scipy.stats takes longer to import than a cohort to load."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[inverse]


def fitting_order(weights: np.ndarray, n_regions: int) -> tuple[str | None, dict[str, float]]:
    """The built-in order of this size that the weights clearly favour, if any, and each order's ρ.

    Streamline counts fall with distance and streamline lengths rise with it, so the size of ρ decides.
    """
    atlases = [atlas for atlas in map(builtin_atlas, BUILT_IN_ATLASES) if len(atlas) == n_regions]
    rhos = {atlas.name: distance_rho(weights, atlas) for atlas in atlases}
    ranked = sorted(map(abs, rhos.values()), reverse=True)
    clear = bool(ranked) and ranked[0] >= CLEAR_RHO and ranked[0] - max(ranked[1:], default=0) >= FAINT_RHO
    return (max(rhos, key=lambda name: abs(rhos[name])) if clear else None), rhos


def check_region_order(scans: list[Scan], atlas: Atlas, ledger: Ledger) -> None:
    scans = filled(scans)
    if not scans or atlas.coordinates is None or len(atlas) < 30:
        return
    views = average_sketch(scans)
    rhos = [distance_rho(weights, atlas) for weights in views]
    if atlas.name in BUILT_IN_ATLASES:
        for weights, rho in zip(views, rhos, strict=True):
            best, by_order = fitting_order(weights, len(atlas))
            if best not in (None, atlas.name):
                ledger.error(
                    "region-order",
                    f"The data contradict the region order {atlas.name}: edge weights follow the distance "
                    f"between regions with Spearman's ρ = {rho:.2f} in that order, but "
                    f'{by_order[str(best)]:.2f} in {best}. Set atlas = "{best}" under [connectomes], or '
                    "most regions get the wrong name.",
                )
                return
    rho = max(rhos, key=abs)
    if abs(rho) >= CLEAR_RHO:
        ledger.note(
            "region-order", f"Edge weights follow the distance between regions in this order (ρ = {rho:.2f})."
        )
        _check_each_order(scans, atlas, rhos.index(rho), ledger)
    else:
        ledger.warn(
            "region-order",
            f"The data do not confirm the region order of {atlas.name}: edge weights hardly follow the "
            f"distance between regions (Spearman's ρ = {rho:.2f}; streamline counts give about −0.5). That "
            "can be normal for other measures. Compare the order with your pipeline's lookup table.",
        )


def _check_each_order(scans: list[Scan], atlas: Atlas, view: int, ledger: Ledger) -> None:
    """Find the scans that came through another pipeline than the rest."""
    if atlas.name not in BUILT_IN_ATLASES:
        return
    doubtful = [scan for scan in scans if abs(distance_rho(scan.summary.sketch[view], atlas)) < CLEAR_RHO]
    orders = [(scan.id, fitting_order(scan.summary.sketch[view], len(atlas))[0]) for scan in doubtful]
    if strays := [f"{who} ({order})" for who, order in orders if order not in (None, atlas.name)]:
        ledger.error(
            "region-order",
            f"Some matrices fit another region order than the rest: {some(strays)}. {LEAVE_OUT}",
        )


def check_odd_asymmetry(scans: list[Scan], ledger: Ledger) -> None:
    """A tool writes all its matrices asymmetric or none, so a few such files are probably damaged."""
    ids = [scan.id for scan in scans if "asymmetric" in scan.summary.remarks]
    if 0 < len(ids) <= len(scans) / 2:
        ledger.warn(
            "odd-asymmetry",
            f"The matrices of {some(ids)} are asymmetric, unlike the others. Their columns may be out of "
            f"order or overwritten. {LEAVE_OUT}",
        )


def check_near_copies(scans: list[Scan], ledger: Ledger) -> None:
    """One scan exported twice, with other rounding or units, departs from the average in the same way."""
    scans = list({scan.summary.digest: scan for scan in filled(scans)}.values())
    if not 10 <= len(scans) <= 10_000 or scans[0].summary.sketch.size < 100:
        return
    patterns = unit_rows(np.array([scan.summary.sketch.ravel() for scan in scans]))
    departures = unit_rows(patterns - patterns.mean(axis=0)).astype(np.float32)
    alike = departures @ departures.T
    np.fill_diagonal(alike, 0)
    if np.median(alike.max(axis=1)) > 0.9:
        return  # all scans vary along the same few patterns
    pairs = [(scans[a], scans[b]) for a, b in np.argwhere(np.triu(alike > 0.98))]
    if apart := [f"{a.id} ≈ {b.id}" for a, b in pairs if a.group != b.group]:
        ledger.warn(
            "near-duplicate",
            f"Nearly the same matrix stands under several ids: {some(apart)}. If these are one person, give "
            f"them one id or one group. {LEAVE_OUT}",
        )
