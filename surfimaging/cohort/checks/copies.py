"""One scan, or one person, under several ids: a model is then tested on what it was trained on."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

import numpy as np

from surfimaging.cohort.checks.comparisons import LEAVE_OUT, Scan, filled
from surfimaging.errors import Finding
from surfimaging.ledger import Ledger
from surfimaging.tensor import CompactTensor, Scans
from surfimaging.wording import count, some

FINGERPRINT_VALUES = 256
MOST_SAMPLED_VALUES = 2**17
FEWEST_FILLED_VALUES = 30  # smaller lesions can be alike by chance
BLOCK_VALUES = 2**21
FEWEST_SCANS = 10
MOST_COPIES = 12  # of one scan; past them, its neighbours are other people
MOST_MAIN_PATTERNS = 10
LEAST_ALIKE = 0.8
# A copy is this far from its twin, as a share of how far other people are. Different people in six cohorts of
# connectomes and one of PET come no closer than 0.28, and in two cohorts of lesions no closer than 0.17.
CLOSER, CLOSER_IF_SPARSE = 0.2, 0.1
CLEAR_GAP = 0.75  # the distance to a rescan, as a share of that to the next scan
MOST_COMPARED_AT_ONCE = 2_000
MOST_IN_LEAF = 400
N_TREES = 10


def check_copies(scans: list[Scan], ledger: Ledger) -> None:
    by_digest = defaultdict(list)
    for scan in scans:
        by_digest[scan.summary.digest].append(scan)
    by_harm = defaultdict(list)
    for same in by_digest.values():
        if len(same) > 1:
            by_harm[_harm_of_copies(same)].append(" = ".join(scan.id for scan in same[:5]))
    for (severity, harm), sets in by_harm.items():
        message = f"The same scan stands under several ids: {some(sets)}. {harm} {LEAVE_OUT}"
        ledger.add([Finding(severity, "duplicate-scan", message)])


def _harm_of_copies(same: list[Scan]) -> tuple[Literal["error", "warning"], str]:
    if len({scan.group for scan in same}) == 1:
        return "warning", "They share a fold, but count twice."
    if "tiny" in same[0].summary.remarks:
        return "warning", "Lesions this small can be equal by chance."
    return "error", "A score is filed under the wrong scan, or a person counts twice."


def check_near_copies(scans: list[Scan], X: Scans | None, ledger: Ledger) -> None:
    """Warn of near copies that do not share a fold. `X` has a row for each of `scans`."""
    if X is None or len(X) < FEWEST_SCANS:
        return
    prints, n_filled = fingerprints(X)
    distinct = set({scan.summary.digest: scan for scan in filled(scans)}.values())
    rows = [m for m, scan in enumerate(scans) if scan in distinct and n_filled[m] >= FEWEST_FILLED_VALUES]
    sparse = np.median(n_filled) < 0.05 * min(math.prod(X.shape[1:]), MOST_SAMPLED_VALUES)
    near = near_pairs(prints[rows], CLOSER_IF_SPARSE if sparse else CLOSER)
    pairs = [(scans[rows[a]], scans[rows[b]]) for a, b in near]
    if apart := [(a.id, b.id) for a, b in pairs if a.group != b.group]:
        n_scans = len({who for pair in apart for who in pair})
        ledger.warn(
            "near-duplicate",
            f"Nearly the same scan stands under several ids: {some(f'{a} ≈ {b}' for a, b in apart)}. This "
            f"concerns {count(n_scans, 'scan')} of {len(scans):,}. If these are one person, the accuracy is "
            f"too high: give them one id or one group. {LEAVE_OUT}",
        )


def fingerprints(X: Scans) -> tuple[np.ndarray, np.ndarray]:
    """Each scan as a few sums of its values with random signs, which keep its angles to the other scans.

    Also how many of the sampled values are not zero. Units are lost, which tell no copies apart.
    """
    by_value = (
        np.asarray(X.data).reshape(-1, len(X)) if isinstance(X, CompactTensor) else X.reshape(len(X), -1).T
    )
    rng = np.random.default_rng(0)
    sampled = np.sort(rng.choice(len(by_value), min(len(by_value), MOST_SAMPLED_VALUES), replace=False))
    n_missing = -len(sampled) % FINGERPRINT_VALUES
    signs = np.pad(rng.choice(np.array([-1, 1], np.float32), len(sampled)), (0, n_missing))
    sampled = np.pad(sampled, (0, n_missing), "edge")
    prints, n_filled = np.zeros((len(X), FINGERPRINT_VALUES)), np.zeros(len(X), int)
    step = FINGERPRINT_VALUES * max(1, BLOCK_VALUES // FINGERPRINT_VALUES // len(X))
    for first in range(0, len(sampled), step):
        block = by_value[sampled[first : first + step]] * signs[first : first + step, None]
        prints += block.reshape(-1, FINGERPRINT_VALUES, len(X)).sum(axis=0, dtype=float).T
        n_filled += np.count_nonzero(block, axis=0)
    return prints, n_filled


def near_pairs(prints: np.ndarray, closer: float = CLOSER) -> list[tuple[int, int]]:
    """The pairs that depart from the average alike, and far more so than either does with other people.

    Each pair is judged against its own neighbours, so it does not matter how many scans have a twin.
    """
    if len(prints) < FEWEST_SCANS:
        return []
    patterns = _unit(prints)
    departures = _unit(patterns - patterns.mean(axis=0)).astype(np.float32)
    rank = min(MOST_COPIES, len(prints) // 3 + 1)
    others = np.full(len(prints), -1.0)  # each scan's likeness to the nearest that cannot be a copy
    found: dict[tuple[int, int], float] = {}
    for leaf in _leaves(departures):
        alike = departures[leaf] @ departures[leaf].T
        np.fill_diagonal(alike, -1)
        others[leaf] = np.maximum(others[leaf], np.partition(alike, -rank, axis=1)[:, -rank])
        close = (alike > LEAST_ALIKE) & (1 - alike < closer * (1 - others[leaf]))
        found.update({(int(leaf[a]), int(leaf[b])): alike[a, b] for a, b in np.argwhere(close) if a < b})
    copies = {pair for pair, r in found.items() if 1 - r < closer * (1 - others[list(pair)].max())}
    return sorted({*_alike_in_detail(departures, copies), *_rescans(departures)})


def _alike_in_detail(departures: np.ndarray, pairs: set[tuple[int, int]]) -> list[tuple[int, int]]:
    """Where people differ in only a few ways, some are close by chance. They share nothing beyond those."""
    if not pairs:
        return []
    n_main = min(MOST_MAIN_PATTERNS, len(departures) // 10)
    details = _unit(departures @ np.linalg.eigh(departures.T @ departures)[1][:, :-n_main].astype(float))
    return [(a, b) for a, b in pairs if details[a] @ details[b] > 0.5]


def _rescans(departures: np.ndarray) -> list[tuple[int, int]]:
    """Two scans of one person are too unlike for one pair to stand out, but a cohort of such pairs does."""
    if not 2 * FEWEST_SCANS <= len(departures) <= MOST_COMPARED_AT_ONCE:
        return []
    gaps = 1 - departures @ departures.T
    np.fill_diagonal(gaps, np.inf)
    nearest, (least, second) = gaps.argmin(axis=1), np.partition(gaps, 1, axis=1)[:, :2].T
    clear = (nearest[nearest] == np.arange(len(gaps))) & (least < CLEAR_GAP * second)
    paired = np.flatnonzero(clear & clear[nearest])
    # By chance, at most two thirds of any points are each other's nearest.
    return (
        [(int(a), int(nearest[a])) for a in paired if a < nearest[a]]
        if len(paired) > 0.75 * len(gaps)
        else []
    )


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _leaves(points: np.ndarray) -> Iterator[np.ndarray]:
    """Small sets within which to compare, from halving the points along random directions.

    A cut parts two points that correlate at 0.95 one time in ten, so some tree keeps nearly every such pair.
    """
    if len(points) <= MOST_COMPARED_AT_ONCE:
        yield np.arange(len(points))
        return
    rng = np.random.default_rng(0)
    for _ in range(N_TREES):
        parts = [np.arange(len(points))]
        while len(parts[0]) > MOST_IN_LEAF:
            heights = points @ rng.standard_normal(points.shape[1], np.float32)
            parts = [half for part in parts for half in np.array_split(part[np.argsort(heights[part])], 2)]
        yield from map(np.sort, parts)
