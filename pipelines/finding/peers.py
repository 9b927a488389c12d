"""The usual ways to say where a signal lies. Each gives the edges that it names at each of its settings."""

from collections.abc import Callable

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from sklearn.linear_model import lars_path
from sklearn.model_selection import KFold

SHUFFLES = 499
Named = dict[str, np.ndarray]  # by setting, the usual one first: a mask of the features


def t_values(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Of each column's correlation with each row of `targets`."""
    r = np.clip(_unit(targets.T).T @ _unit(features), -0.999999, 0.999999)
    return r * np.sqrt((len(features) - 2) / (1 - r**2))


def with_shuffles(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.array([y, *(rng.permutation(y) for _ in range(SHUFFLES))], np.float32)


def maximum_t(edges: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Named:
    """One test a feature, with the family-wise error held by the largest t of each shuffle."""
    t = np.abs(t_values(edges, with_shuffles(y, rng)))
    return {f"p < {p}": t[0] > np.quantile(t[1:].max(axis=1), 1 - p) for p in (0.05, 0.2, 0.01, 0.002)}


def network_based_statistic(edges: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Named:
    """Connected sets of edges above a threshold that are larger than in shuffles, for each sign."""
    t = t_values(edges, with_shuffles(y, rng)[:200])
    regions = int(np.ceil(np.sqrt(2 * edges.shape[1])))
    rows, columns = np.triu_indices(regions, 1)

    def component_sizes(above: np.ndarray) -> np.ndarray:
        if np.count_nonzero(above) < 2:
            return above.astype(int)
        graph = sparse.coo_array((above[above], (rows[above], columns[above])), shape=(regions, regions))
        labels = connected_components(graph, directed=False)[1][rows]
        return np.bincount(labels, above)[labels] * above

    named = {}
    for threshold in (3.1, 2.5, 3.5, 4.0, 5.0):
        sizes = np.array(
            [np.maximum(*(component_sizes(sign * row > threshold) for sign in (1, -1))) for row in t]
        )
        named[f"t > {threshold}"] = sizes[0] > np.quantile(sizes[1:].max(axis=1), 0.95)
    return named


def cpm(edges: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Named:
    """The edges that connectome-based predictive modelling selects in every one of ten folds."""
    folds = KFold(10, shuffle=True, random_state=int(rng.integers(2**31))).split(y)
    weakest = np.min([np.abs(t_values(edges[train], y[None, train])[0]) for train, _ in folds], axis=0)
    return {
        f"p < {p}": weakest > stats.t.isf(p / 2, 0.9 * len(y) - 2) for p in (0.01, 1e-3, 1e-4, 1e-5, 1e-6)
    }


def stability_selection(edges: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Named:
    """The edges that are often among the lasso's first 40 in 30 random halves of the people."""
    counts = np.zeros(edges.shape[1])
    for _ in range(30):
        half = rng.permutation(len(y))[: len(y) // 2]
        features, target = _unit(edges[half].astype(np.float64)), _unit(y[half])
        counts[lars_path(features, target, max_iter=40, method="lasso", return_path=False)[1]] += 1 / 30
    return {f"in {share:.0%}": counts >= share - 1e-9 for share in (0.6, 0.4, 0.5, 0.75, 0.9)}


PEERS: dict[str, Callable[[np.ndarray, np.ndarray, np.random.Generator], Named]] = {
    "Edge-wise tests": maximum_t,
    "Network-based statistic": network_based_statistic,
    "CPM": cpm,
    "Lasso with stability selection": stability_selection,
}


def voxel_wise(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lesion-symptom mapping with size regressed out: t where it passes the shuffles' largest, else zero."""
    masks = X / X.max(axis=(1, 2, 3), keepdims=True).clip(1e-9)
    tested = np.count_nonzero(masks, axis=0) >= 10
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), masks.sum(axis=(1, 2, 3))]))[0].astype(np.float32)
    voxels, target = (values - basis @ (basis.T @ values) for values in (masks[:, tested], y))
    t = np.abs(t_values(voxels, with_shuffles(target, rng)[:200]))
    found = np.zeros(tested.shape)
    found[tested] = t[0] * (t[0] > np.quantile(t[1:].max(axis=1), 0.95))
    return found


def _unit(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / np.where(np.ptp(columns, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
