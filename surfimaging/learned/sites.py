"""ComBat: each site's shift and spread of every edge or voxel, learned from training people and removed.

A scan is modelled as  mean + covariates · slopes + shift[site] + spread[site] × noise,  and a site's shifts
and spreads are drawn towards their averages over the features (Johnson, Li and Rabinovic 2007).
"""

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from surfimaging.tensor import CompactTensor, Scans

# A smaller site is left as it is: its spread is unknown, and its mean is too near to one person's scan.
SMALLEST_SITE = 5
STRENGTHS = (0.0, 0.5, 1.0)
_BLOCK_VALUES = 2**21
_POSTERIOR_STEPS = 12
_LEAST_GAIN = 0.01  # of the squared error, after one standard error is taken off
_TRIAL_FOLDS = 5
_TRIAL_PEOPLE = 600
_TRIAL_FEATURES = 2500
_TRIAL_PENALTIES = np.logspace(-1.5, 2.5, 9)

Blocks = Iterator[tuple[slice, np.ndarray]]  # runs of features, with their (subjects, features) values


@dataclass(frozen=True, eq=False)
class ComBat:
    """What was learned of each site. People of any other site keep their scans as they are."""

    sites: np.ndarray  # labels
    mean: np.ndarray  # (features,)
    slopes: np.ndarray  # (covariates, features)
    shifts: np.ndarray  # (sites, features), in the scans' units
    spreads: np.ndarray  # (sites, features), as multiples of the pooled spread
    strength: float = 1.0  # the share of the shifts, and of the spreads' logarithms, that is removed

    def apply(self, scans: Scans, sites: np.ndarray, covariates: np.ndarray | None = None) -> Scans:
        """Everyone's harmonised scan, each from that scan alone. A store gives a temporary file beside it."""
        return _assembled(self._harmonised_blocks(scans, sites, covariates), scans)

    def _harmonised_blocks(self, scans: Scans, sites: np.ndarray, covariates: np.ndarray | None) -> Blocks:
        numbers = {label: number for number, label in enumerate(self.sites.tolist())}
        codes = np.array([numbers.get(str(site), -1) for site in sites])
        known = np.flatnonzero(codes >= 0)
        covariates = _or_none(covariates, len(scans))[known]
        for features, values in _feature_blocks(scans, np.arange(len(scans))):
            expected = self.mean[features] + _times(covariates, self.slopes[:, features])
            shifts = self.strength * self.shifts[:, features]
            gains = self.spreads[:, features] ** -self.strength
            offsets = values[known] - expected
            # Adding the change leaves the features without a site effect exactly as they were.
            values[known] += (offsets - shifts[codes[known]]) * gains[codes[known]] - offsets
            yield features, values

    def pack(self) -> dict[str, np.ndarray]:
        return {f"combat_{name}": np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray]) -> "ComBat | None":
        """None if the arrays hold no ComBat."""
        if not any(name.startswith("combat_") for name in arrays):
            return None
        sites, mean, slopes, shifts, spreads, strength = (
            arrays[f"combat_{name}"] for name in ("sites", "mean", "slopes", "shifts", "spreads", "strength")
        )
        fitting = (
            shifts.shape == spreads.shape == (*sites.shape, *mean.shape) == (len(sites), slopes.shape[1])
        )
        if not (fitting and (spreads > 0).all() and 0 <= strength <= 1):
            raise ValueError("the sites' shifts and spreads do not fit together")
        return cls(sites, mean, slopes, shifts, spreads, float(strength))


def learn_combat(
    scans: Scans, sites: np.ndarray, train: np.ndarray, covariates: np.ndarray | None = None
) -> ComBat | None:
    """Learn from the subjects `train`, keeping what follows the covariates. None without two large sites.

    The covariates' slopes are those within sites, so columns that code the site itself do no harm.
    """
    sites, covariates = np.asarray(sites, dtype=str), _or_none(covariates, len(scans))
    labels, sizes = np.unique(sites[train], return_counts=True)
    labels, sizes = labels[sizes >= SMALLEST_SITE], sizes[sizes >= SMALLEST_SITE]
    if len(labels) < 2:
        return None
    people = np.concatenate([train[sites[train] == label] for label in labels])
    moments = [_moments(values, sizes, covariates[people]) for _, values in _feature_blocks(scans, people)]
    slopes, means, variances = (np.hstack(parts) for parts in zip(*moments, strict=True))
    mean = _times(sizes[None] / len(people), means)[0]
    pooled = np.sqrt(_times((sizes[None] - 1) / len(people), variances)[0])
    # A feature that is constant at some site, as a rare edge is, has no spread there to compare.
    usable = (variances > (1e-6 * (pooled + np.abs(mean))) ** 2).all(axis=0)
    shifts, spreads = np.zeros_like(means), np.ones_like(means)
    if usable.sum() < 2:
        return None
    for site, size in enumerate(sizes):
        standard = (means[site] - mean)[usable] / pooled[usable]
        shift, variance = _posterior(standard, variances[site, usable] / pooled[usable] ** 2, size)
        shifts[site, usable], spreads[site, usable] = shift * pooled[usable], np.sqrt(variance)
    return ComBat(labels, mean, slopes, shifts, spreads)


def choose_combat(
    scans: Scans,
    y: np.ndarray,
    sites: np.ndarray,
    train: np.ndarray,
    covariates: np.ndarray,
    *,
    groups: np.ndarray | None = None,
    seed: int = 0,
) -> ComBat | None:
    """ComBat at the strength that helps among the subjects `train`, or None if it does not help.

    Ridge on a sample of them and of the features is the judge, so the cost does not grow with the cohort.
    `covariates` are the coded confounds, the site among them. No subject outside `train` is read.
    """
    random = np.random.default_rng(seed)
    people = np.sort(random.permutation(train)[:_TRIAL_PEOPLE])
    units = np.unique(people if groups is None else groups[people], return_inverse=True)[1]
    sites = np.asarray(sites, dtype=str)
    sample = _sample_of_features(scans, people, random)
    losses = _trial_losses(sample, y[people], sites[people], covariates[people], units, random)
    gains = np.array([np.bincount(units, losses[0] - loss) for loss in losses])
    totals, doubts = gains.sum(axis=1), np.sqrt(gains.shape[1]) * gains.std(axis=1)
    helping = totals - doubts > _LEAST_GAIN * losses[0].sum()
    if not helping.any():
        return None
    combat = learn_combat(scans, sites, train, covariates)
    return combat and replace(combat, strength=STRENGTHS[np.argmax(totals * helping)])


def _sample_of_features(scans: Scans, people: np.ndarray, random: np.random.Generator) -> np.ndarray:
    varying = np.flatnonzero(
        np.hstack([np.ptp(values, axis=0) for _, values in _feature_blocks(scans, people)])
    )
    return _values(scans, people, np.sort(random.permutation(varying)[:_TRIAL_FEATURES])).astype(np.float32)


def _trial_losses(
    sample: np.ndarray,
    y: np.ndarray,
    sites: np.ndarray,
    covariates: np.ndarray,
    units: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """(strengths, people): ridge's squared errors out of fold, with ComBat learned again in each fold."""
    folds = random.permutation(units.max() + 1)[units] % _TRIAL_FOLDS
    losses = np.zeros((len(STRENGTHS), len(_TRIAL_PENALTIES), len(y)))
    for fold in np.unique(folds):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        if (combat := learn_combat(sample, sites, train, covariates)) is None:
            continue
        for number, strength in enumerate(STRENGTHS):
            values = (
                replace(combat, strength=strength).apply(sample, sites, covariates) if strength else sample
            )
            losses[number][:, test] = _ridge_errors(np.asarray(values), y, covariates, train, test) ** 2
    return losses[np.arange(len(STRENGTHS)), losses.sum(axis=2).argmin(axis=1)]


def _ridge_errors(
    values: np.ndarray, y: np.ndarray, covariates: np.ndarray, train: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """(penalties, test): on standardised features, with the covariates unpenalised."""
    centred = values - values[train].mean(axis=0)
    centred /= np.where(np.ptp(values[train], axis=0) > 0, centred[train].std(axis=0), np.inf)
    design = np.column_stack([np.ones(len(y)), covariates - covariates[train].mean(axis=0)])
    solve = np.linalg.pinv(design[train], rcond=1e-10)
    centred -= design.astype(np.float32) @ (solve.astype(np.float32) @ centred[train])
    rest, kernel = y - design @ (solve @ y[train]), centred @ centred.T / values.shape[1]
    strengths, axes = np.linalg.eigh(kernel[np.ix_(train, train)])
    duals = (axes.T @ rest[train])[:, None] / (strengths[:, None] + _TRIAL_PENALTIES)
    return rest[test] - (kernel[np.ix_(test, train)] @ (axes @ duals)).T


def _moments(values: np.ndarray, sizes: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, ...]:
    """The slopes within sites, and each site's mean and variance beyond them. Rows are in order of site."""
    starts = np.cumsum(sizes) - sizes

    def site_means(rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, starts) / sizes[:, None]

    within = covariates - np.repeat(site_means(covariates), sizes, axis=0)
    within[:, np.abs(within).max(axis=0, initial=0) < 1e-9] = 0
    slopes = _times(np.linalg.pinv(within, rcond=1e-10), values - values[0])
    rest = values - _times(covariates, slopes)
    means = site_means(rest)
    squares = site_means((rest - np.repeat(means, sizes, axis=0)) ** 2)
    return slopes, means, squares * (sizes / (sizes - 1))[:, None]


def _posterior(means: np.ndarray, variances: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """One site's shifts and variances, under a normal and an inverse gamma prior fitted to all features."""
    centre, scatter = means.mean(), means.var(ddof=1)
    shape = 2 + variances.mean() ** 2 / max(variances.var(ddof=1), 1e-12)
    scale = variances.mean() * (shape - 1)
    variance = variances
    for _ in range(_POSTERIOR_STEPS):
        shift = (size * scatter * means + variance * centre) / (size * scatter + variance)
        squares = (size - 1) * variances + size * (means - shift) ** 2
        variance = (scale + squares / 2) / (size / 2 + shape - 1)
    return shift, variance


def _times(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """weights @ rows. BLAS rounds columns differently, which would part the two entries of an edge."""
    product = np.zeros((len(weights), rows.shape[1]))
    used = np.flatnonzero(weights.any(axis=1))
    inner = np.flatnonzero(weights.any(axis=0) & rows.any(axis=1))
    product[used] = np.einsum("ij,jk->ik", weights[np.ix_(used, inner)], rows[inner])
    return product


def _or_none(covariates: np.ndarray | None, n_subjects: int) -> np.ndarray:
    return np.zeros((n_subjects, 0)) if covariates is None else covariates


def _feature_blocks(scans: Scans, subjects: np.ndarray) -> Blocks:
    """In float64. A store is read once, front to back."""
    step = max(1, _BLOCK_VALUES // len(scans))
    for first in range(0, int(np.prod(scans.shape[1:])), step):
        features = slice(first, first + step)
        yield features, _values(scans, subjects, features)


def _values(scans: Scans, subjects: np.ndarray, features: slice | np.ndarray) -> np.ndarray:
    if isinstance(scans, CompactTensor):
        stored = np.asarray(scans.data.reshape(-1, len(scans))[features])[:, subjects]
        return np.array((stored.astype(scans.dtype) * scans.subject_scale[subjects]).T, np.float64, order="C")
    return scans.reshape(len(scans), -1)[:, features][subjects].astype(np.float64)


def _assembled(blocks: Blocks, like: Scans) -> Scans:
    """The blocks as scans, in memory or on disk as `like` is."""
    dtype = np.promote_types(like.dtype, np.float32)
    if not isinstance(like, CompactTensor) or like.path is None:
        array = np.empty(like.shape, dtype)
        for features, values in blocks:
            array.reshape(len(like), -1)[:, features] = values
        return array
    folder = like.path.parent if os.access(like.path.parent, os.W_OK) else None
    # The system removes the file when the map is dropped, even if the process is killed. It is written, not
    # filled through the map, so that a full disk is an error and not a crash.
    with tempfile.TemporaryFile(dir=folder) as file:
        for _, values in blocks:
            file.write(np.ascontiguousarray(values.T, dtype).data)
        file.flush()
        return CompactTensor(np.memmap(file, dtype, "r", shape=like.data.shape), np.ones(len(like), dtype))
