"""Scores simulated from known places in real scans."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from pipelines.benchmark_support import cohort_file
from surfimaging import load_cohort
from surfimaging.atlas.space import VolumeSpace
from surfimaging.cohort.load import Cohort

SIDE = 4
SITE_RADIUS_MM = 12.0
_COMMON_LESIONS = 0.04  # a site is planted where this share of people have a lesion


@dataclass(frozen=True, eq=False)
class Planted:
    X: np.ndarray
    y: np.ndarray
    regions: frozenset[int] = frozenset()  # of a connectome
    centre: np.ndarray | None = None  # of a lesion site, as indices
    voxel_size: float | None = None


@cache
def cohort(manifest: str) -> Cohort:
    return load_cohort(cohort_file(manifest))


def connectomes(source: str, people: int, rng: np.random.Generator) -> np.ndarray:
    """People drawn from a real cohort, or for "hcp-like" simulated from hcp200, which has too few."""
    if source != "hcp-like":
        X = cohort(f"{source}/study.toml").X
        return X[rng.permutation(len(X))[:people]]
    # A Gaussian copula: each edge keeps its real distribution, and edges keep half of their correlation.
    real = np.asarray(cohort("hcp200/study.toml").X)
    rows, columns = np.triu_indices(real.shape[1], 1)
    edges = real[:, rows, columns]
    shared = rng.standard_normal((people, len(real))) @ _z_scores(edges) / np.sqrt(len(real))
    latent = (shared + rng.standard_normal(shared.shape)) / np.sqrt(2)
    ranks = np.minimum(stats.norm.cdf(latent) * len(real), len(real) - 1).astype(int)
    X = np.zeros((people, *real.shape[1:]), np.float32)
    X[:, rows, columns] = X[:, columns, rows] = np.take_along_axis(np.sort(edges, axis=0), ranks, axis=0)
    return X


def plant_blocks(
    X: np.ndarray,
    rng: np.random.Generator,
    blocks: float = 0.0,
    diffuse: float = 0.0,
    *,
    uneven: bool = False,
    overlap: int = 0,
    skewed: bool = False,
    z_scored: bool = True,
) -> Planted:
    """Two 4×4 blocks of opposite sign explain the share `blocks` of the score, and all edges `diffuse`.

    `uneven` weighs each region by 0.7 to 1.3, and the blocks share `overlap` regions.
    """
    edges = _z_scores(X) if z_scored else X - X.mean(axis=0)
    order, weights = rng.permutation(X.shape[1]), np.zeros(X.shape[1:])
    chosen = [order[: 2 * SIDE], rng.permutation(order[2 * SIDE - overlap :][: 2 * SIDE])]
    for sign, regions in zip((1, -1), chosen, strict=True):
        levels = rng.uniform(0.7, 1.3, (2, SIDE)) if uneven else np.ones((2, SIDE))
        weights[np.ix_(regions[:SIDE], regions[SIDE:])] += sign * np.outer(*levels)
    parts = [np.tensordot(edges, each) for each in (weights, np.triu(rng.standard_normal(weights.shape), 1))]
    y = _mix([*parts, _noise(len(X), rng, skewed)], [blocks, diffuse, 1 - blocks - diffuse])
    return Planted(X, y, frozenset(np.concatenate(chosen).tolist() if blocks else ()))


def plant_site(
    rng: np.random.Generator, people: int, site: float, size: float, *, skewed: bool = False
) -> Planted:
    """The lesion load in one sphere explains the share `site` of the score, and the lesion's size `size`.

    The score follows size itself, its root or its logarithm, by lot. `skewed` noise also grows with size.
    """
    soop = cohort("soop/study.toml")
    assert isinstance(soop.space, VolumeSpace)
    X, voxel_size = soop.X[rng.permutation(len(soop.y))[:people]], float(soop.space.voxel_size[0])
    masks = X / X.max(axis=(1, 2, 3), keepdims=True).clip(1e-9)
    centre = rng.choice(np.argwhere((masks > 0.5).mean(axis=0) >= _COMMON_LESIONS))
    distances = np.linalg.norm(np.moveaxis(np.indices(X.shape[1:]), 0, -1) - centre, axis=-1) * voxel_size
    load, sizes = masks[:, distances <= SITE_RADIUS_MM].sum(axis=1), masks.sum(axis=(1, 2, 3))
    harm = (sizes, np.sqrt(sizes), np.log1p(sizes))[rng.integers(3)]
    noise = _noise(len(X), rng, skewed) * (1 + skewed * np.sqrt(sizes / sizes.mean()))
    y = _mix([load, harm, noise], [site, size, 1 - site - size])
    return Planted(X, y, centre=centre if site else None, voxel_size=voxel_size)


def shuffled(manifest: str, rng: np.random.Generator) -> Planted:
    real = cohort(manifest)
    return Planted(np.asarray(real.X), rng.permutation(real.y))


def _noise(people: int, rng: np.random.Generator, skewed: bool) -> np.ndarray:
    return rng.exponential(size=people) - 1 if skewed else rng.standard_normal(people)


def _mix(parts: list[np.ndarray], shares: list[float]) -> np.ndarray:
    return np.sqrt(shares) @ _z_scores(np.array(parts, np.float64).T).T


def _z_scores(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
