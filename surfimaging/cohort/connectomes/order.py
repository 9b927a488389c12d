"""Whether the edge weights fit the stated order of the regions, by where those regions lie."""

from dataclasses import dataclass

import numpy as np

from surfimaging.atlas.regions import BUILT_IN_ATLASES, Atlas, builtin_atlas, find_region
from surfimaging.cohort.checks.comparisons import (
    LEAVE_OUT,
    Scan,
    average_sketch,
    correlations,
    filled,
    unit_rows,
)
from surfimaging.cohort.recipe import MatrixRecipe
from surfimaging.ledger import Ledger
from surfimaging.wording import some

MOST_SKETCHED_EDGES = 4_000  # all edges of 89 regions
MOST_DOUBTED_SCANS = 300
CLEAR_RHO = 0.25
FAINT_RHO = 0.1
CLEAR_MIRRORS = 0.85  # functional cohorts give about 0.95, streamline counts 0.7 and a wrong order 0.5
FEWEST_MIRRORS = 10
CLEAR_GAIN = 0.12  # in Fisher's z
COMPARE = "Compare the order with your pipeline's lookup table."


def sketched_edges(n_regions: int) -> tuple[np.ndarray, np.ndarray]:
    """A fixed, evenly spread sample of the edges."""
    rows, columns = np.triu_indices(n_regions, 1)
    chosen = np.linspace(0, len(rows) - 1, min(len(rows), MOST_SKETCHED_EDGES)).round().astype(int)
    return rows[chosen], columns[chosen]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks with ties averaged; scipy.stats takes longer to import than a cohort to load."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[inverse]


def _spearman(weights: np.ndarray, distances: np.ndarray) -> float:
    known = np.isfinite(distances)
    if known.sum() < 3:
        return 0.0
    ranks = unit_rows(np.array([_ranks(weights[known]), _ranks(distances[known])]))
    return float(ranks[0] @ ranks[1])


@dataclass(frozen=True, eq=False)
class Geometry:
    """What an atlas's coordinates say of each sketched edge."""

    distances: np.ndarray
    mirrors: np.ndarray  # whether it joins a region to its mirror image
    sides: np.ndarray  # "L" or "R" if both ends lie there

    @classmethod
    def of(cls, atlas: Atlas) -> "Geometry":
        assert atlas.coordinates is not None
        points, (rows, columns) = atlas.coordinates, sketched_edges(len(atlas))
        gaps = (np.linalg.norm(points - point * [-1, 1, 1], axis=1) for point in points)
        nearest = np.array([np.nan_to_num(gap, nan=np.inf).argmin() for gap in gaps])
        sides = np.array(atlas.hemispheres)
        return cls(
            np.linalg.norm(points[rows] - points[columns], axis=1),
            (nearest[rows] == columns) & (nearest[columns] == rows),
            np.where(sides[rows] == sides[columns], sides[rows], ""),
        )

    def rho(self, weights: np.ndarray) -> float:
        return _spearman(weights, self.distances)

    def mirror_rank(self, weights: np.ndarray) -> float:
        """The share of all edges that are weaker than one between mirror images, on average."""
        enough = self.mirrors.sum() >= FEWEST_MIRRORS
        return float(_ranks(weights)[self.mirrors].mean() / len(weights)) if enough else 0.5


def _built_in(n_regions: int) -> dict[str, Geometry]:
    atlases = map(builtin_atlas, BUILT_IN_ATLASES)
    return {atlas.name: Geometry.of(atlas) for atlas in atlases if len(atlas) == n_regions}


def fitting_order(weights: np.ndarray, n_regions: int) -> tuple[str | None, dict[str, float]]:
    """The built-in order of this size that the weights clearly favour, if any, and each order's ρ."""
    return _favoured(weights, _built_in(n_regions))


def _favoured(weights: np.ndarray, orders: dict[str, Geometry]) -> tuple[str | None, dict[str, float]]:
    """Streamline counts fall with distance and streamline lengths rise with it, so the size of ρ decides."""
    rhos = {name: order.rho(weights) for name, order in orders.items()}
    ranked = sorted(map(abs, rhos.values()), reverse=True)
    if ranked and ranked[0] >= CLEAR_RHO and ranked[0] - max(ranked[1:], default=0) >= FAINT_RHO:
        return max(rhos, key=lambda name: abs(rhos[name])), rhos
    mirrored = [name for name, order in orders.items() if order.mirror_rank(weights) >= CLEAR_MIRRORS]
    return (mirrored[0] if len(mirrored) == 1 < len(orders) else None), rhos


def check_region_order(scans: list[Scan], recipe: MatrixRecipe, training: bool, ledger: Ledger) -> None:
    scans, atlas = filled(scans), recipe.space.atlas
    if not scans or atlas.coordinates is None or len(atlas) < 30:
        return
    views = average_sketch(scans)
    orders = _built_in(len(atlas)) if atlas.name in BUILT_IN_ATLASES else {}
    for weights in views:
        best, rhos = _favoured(weights, orders)
        if best not in (None, atlas.name):
            ledger.error(
                "region-order",
                f"The data contradict the region order {atlas.name}: edge weights follow the distance "
                f"between regions with Spearman's ρ = {rhos[atlas.name]:.2f} in that order, but "
                f'{rhos[str(best)]:.2f} in {best}. Set atlas = "{best}" under [connectomes], or '
                "most regions get the wrong name.",
            )
            return
    geometry = orders.get(atlas.name) or Geometry.of(atlas)
    view = int(np.argmax([abs(geometry.rho(weights)) for weights in views]))
    rho = geometry.rho(views[view])
    if abs(rho) < CLEAR_RHO:
        _report_faint(views, geometry, atlas, rho, ledger)
        return
    # FA and lengths follow distance over the whole brain, but not within its parts.
    skewed = views[view].min() >= 0 and views[view].mean() > 2 * np.median(views[view])
    counts = skewed or recipe.transform in ("log", "sqrt")
    if training and rho < 0 and (misfit := _misfit(views[view], counts, geometry, atlas)):
        ledger.warn("region-order", f"{misfit} They may be in another order, and get wrong names. {COMPARE}")
    else:
        ledger.note(
            "region-order", f"Edge weights follow the distance between regions in this order (ρ = {rho:.2f})."
        )
    if len(orders) > 1:
        _check_each_order(scans, views, view, atlas, orders, ledger)


def _report_faint(views: np.ndarray, geometry: Geometry, atlas: Atlas, rho: float, ledger: Ledger) -> None:
    """Functional connectivity follows networks more than distance, but mirror images go together."""
    signed = views.min() < 0
    if max(map(geometry.mirror_rank, views)) >= CLEAR_MIRRORS:
        ledger.note(
            "region-order",
            "Regions that are mirror images in this order are strongly connected, as in functional data. "
            "That confirms how the hemispheres pair up, but not the order within one.",
        )
    elif signed and (geometry.mirrors.sum() < FEWEST_MIRRORS or rho <= -FAINT_RHO):
        ledger.note("region-order", f"Functional data say little of the region order (ρ = {rho:.2f}).")
    else:
        usual = (
            "and mirror images are not strongly connected" if signed else "streamline counts give about −0.5"
        )
        ledger.warn(
            "region-order",
            f"The data do not confirm the region order of {atlas.name}: edge weights hardly follow the "
            f"distance between regions (Spearman's ρ = {rho:.2f}; {usual}). That can be normal for other "
            f"measures. {COMPARE}",
        )


def _misfit(closeness: np.ndarray, counts: bool, geometry: Geometry, atlas: Atlas) -> str | None:
    """A sentence on the part of the atlas that does not fit, though the whole does."""
    for side, word in (("L", "left"), ("R", "right")):
        within = geometry.sides == side
        if (
            counts
            and within.sum() > 300
            and _spearman(closeness[within], geometry.distances[within]) > -FAINT_RHO
        ):
            return f"Among the rows of the {word} hemisphere in {atlas.name}, weights do not follow distance."
    if rows := _misplaced_nuclei(closeness, atlas):
        return (
            f"The subcortical rows do not fit the region order of {atlas.name}: the edges of "
            f"{some((f'row {row + 1} ({atlas.labels[row]})' for row in rows), 4)} to the "
            "cortex fit the place of another nucleus better."
        )
    return None


def _misplaced_nuclei(closeness: np.ndarray, atlas: Atlas) -> list[int]:
    """The nuclei lie close together, so ρ hardly sees them shuffled. But each has its own nearest cortex."""
    size, known = len(atlas), builtin_atlas("dk84-freesurfer")
    found = (find_region(name, atlas) for name in known.names[:16] if "Cerebellum" not in name)
    nuclei = np.array(sorted(row for row in found if row is not None))
    points = atlas.coordinates
    if len(nuclei) < 10 or len(closeness) < size * (size - 1) // 2 or points is None:
        return []
    others = np.setdiff1d(np.flatnonzero(np.isfinite(points).all(axis=1)), nuclei)
    if len(others) < 30 or not np.isfinite(points[nuclei]).all():
        return []
    weights = np.zeros((size, size))
    weights[sketched_edges(size)] = closeness
    profiles = [_ranks(row[others]) for row in (weights + weights.T)[nuclei]]
    nearness = [-_ranks(np.linalg.norm(points[others] - point, axis=1)) for point in points[nuclei]]
    fit = np.arctanh(0.999 * unit_rows(np.array(profiles)) @ unit_rows(np.array(nearness)).T)
    places = _best_places(fit)
    gains = fit[np.arange(len(fit)), places] - fit.diagonal()
    left = points[nuclei, 0] < 0
    if max(gains[side].sum() / max(side.sum(), 1) for side in (left, ~left)) < CLEAR_GAIN:
        return []
    return [int(nuclei[place]) for place in np.argsort(-gains) if gains[place] > CLEAR_GAIN]


def _best_places(fit: np.ndarray) -> np.ndarray:
    """A place for each row, by the best swap while one helps; scipy.optimize is slow to import."""
    places = np.arange(len(fit))
    while True:
        taken = fit[:, places]
        gains = taken + taken.T - taken.diagonal() - taken.diagonal()[:, None]
        a, b = np.unravel_index(gains.argmax(), gains.shape)
        if not gains[a, b] > 1e-9:
            return places
        places[[a, b]] = places[[b, a]]


def _check_each_order(
    scans: list[Scan],
    average: np.ndarray,
    view: int,
    atlas: Atlas,
    orders: dict[str, Geometry],
    ledger: Ledger,
) -> None:
    """Find the scans that came through another pipeline than the rest. They are least like the average."""
    doubted = [scans[m] for m in sorted(np.argsort(correlations(scans, average))[:MOST_DOUBTED_SCANS])]
    doubted = [scan for scan in doubted if abs(orders[atlas.name].rho(scan.summary.sketch[view])) < CLEAR_RHO]
    fitting = [(scan.id, _favoured(scan.summary.sketch[view], orders)[0]) for scan in doubted]
    if strays := [f"{who} ({order})" for who, order in fitting if order not in (None, atlas.name)]:
        ledger.error(
            "region-order",
            f"Some matrices fit another region order than the rest: {some(strays)}. {LEAVE_OUT}",
        )
