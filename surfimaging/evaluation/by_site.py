"""Accuracy within sites, where a site's mean score earns nothing, and at each site."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from surfimaging.evaluation.class_scores import called_positive, jackknife_auc
from surfimaging.evaluation.scores import pooled_r2

_FEWEST_TO_CORRELATE = 3


def centred_within(values: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Take each site's mean from the last axis."""
    codes = np.unique(sites, return_inverse=True)[1]
    means = np.apply_along_axis(lambda row: np.bincount(codes, row), -1, values) / np.bincount(codes)
    return values - means[..., codes]


def varies_within(y: np.ndarray, sites: np.ndarray) -> bool:
    return bool(centred_within(y, sites).std() > 1e-9 * y.std())


def site_table(y: np.ndarray, predicted: np.ndarray, sites: np.ndarray) -> pd.DataFrame:
    """A row for each site. Its R² is against its own mean, so a `bias` in the prediction lowers it."""
    rows = []
    for site, members in _members(sites):
        observed, errors = y[members], predicted[members] - y[members]
        varies = len(members) >= _FEWEST_TO_CORRELATE and np.ptp(observed) > 0
        follows = varies and np.ptp(predicted[members]) > 0
        rows.append(
            {
                "site": site,
                "n_subjects": len(members),
                "r2": pooled_r2(observed, predicted[members]) if varies else np.nan,
                "r": np.corrcoef(observed, predicted[members])[0, 1] if follows else np.nan,
                "rmse": np.sqrt(np.mean(errors**2)),
                "mae": np.abs(errors).mean(),
                "bias": errors.mean(),
            }
        )
    return pd.DataFrame(rows)


def class_site_table(
    y: np.ndarray, probability: np.ndarray, threshold: ArrayLike, sites: np.ndarray, blocks: ArrayLike = 0
) -> pd.DataFrame:
    """A row for each site. The arguments are those of `class_score`, for one repeat."""
    right, lift = called_positive(probability, threshold) == y, probability - threshold
    rows = []
    for site, members in _members(sites):
        positive, block = y[members] == 1, np.broadcast_to(blocks, y.shape)[members]
        auc = jackknife_auc(y[members], lift[None, members], np.zeros(len(members), int), block)[0]
        rows.append(
            {
                "site": site,
                "n_subjects": len(members),
                "n_positive": int(positive.sum()),
                "auc": auc if np.isin(block[positive], block[~positive]).any() else np.nan,
                "sensitivity": right[members[positive]].mean() if positive.any() else np.nan,
                "specificity": right[members[~positive]].mean() if not positive.all() else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _members(sites: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(str(site), np.flatnonzero(sites == site)) for site in np.unique(sites)]
