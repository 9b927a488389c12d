"""Simulated connectomes whose edges are correlated between subjects."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from surfimaging.errors import InputError
from surfimaging.simulate.outcome import Simulation, add_noise

# The shares of an edge's variance between subjects. They sum to one.
GLOBAL_SHARE = 0.10  # all of a subject's edges rise together
REGIONAL_SHARE = 0.30  # all edges of one region do
NETWORK_SHARE = 0.20  # a few rank-one patterns across regions do
OWN_SHARE = 0.40
N_NETWORKS = 10
BLOCK_SIZE = 4


def correlated_connectomes(n_subjects: int, n_regions: int, r2: float, seed: int) -> Simulation:
    """Symmetric float32 matrices, and an outcome of which two 4×4 blocks of edges explain the share `r2`.

    One block raises the outcome and the other lowers it. At `r2 = 0` the outcome is pure noise.
    """
    if n_regions < 4 * BLOCK_SIZE:
        raise InputError(f"Two separate blocks need at least {4 * BLOCK_SIZE} regions, not {n_regions}.")
    if not 0 <= r2 <= 1:
        raise InputError(f"r2 must be between 0 and 1, not {r2}.")
    rng = np.random.default_rng(seed)
    X = edge_deviations(n_subjects, n_regions, rng)
    coef = np.zeros((n_regions, n_regions))
    if r2 == 0:
        return Simulation(X, rng.standard_normal(n_subjects), coef)
    blocks = rng.choice(n_regions, (2, 2, BLOCK_SIZE), replace=False)
    for sign, (rows, columns) in zip((1, -1), blocks, strict=True):
        coef[np.ix_(rows, columns)] = coef[np.ix_(columns, rows)] = sign / 2
    planted = coef != 0
    return Simulation(X, add_noise(X[:, planted] @ coef[planted], r2, rng), coef)


def edge_deviations(n_subjects: int, n_regions: int, rng: np.random.Generator) -> np.ndarray:
    """How each subject's edges differ from the mean: variance one on average, symmetric, zero diagonal."""
    networks = rng.standard_normal((n_regions, N_NETWORKS))
    deviations = np.empty((n_subjects, n_regions, n_regions), np.float32)
    for matrix in deviations:
        regional = rng.standard_normal(n_regions)
        edges = (
            np.sqrt(GLOBAL_SHARE) * rng.standard_normal()
            + np.sqrt(REGIONAL_SHARE / 2) * np.add.outer(regional, regional)
            + np.sqrt(NETWORK_SHARE / N_NETWORKS) * (networks * rng.standard_normal(N_NETWORKS)) @ networks.T
            + np.sqrt(OWN_SHARE) * rng.standard_normal((n_regions, n_regions))
        )
        upper = np.triu(edges, 1)
        matrix[:] = upper + upper.T
    return deviations


def streamline_counts(coordinates: np.ndarray, n_subjects: int, rng: np.random.Generator) -> np.ndarray:
    """Whole-number connectomes whose mean log weight falls with the distance (mm) between regions."""
    distances = pdist(coordinates)
    mean_log = squareform(8.0 - distances / 18 + 0.9 * rng.standard_normal(len(distances)))
    rates = np.exp(mean_log + 0.5 * edge_deviations(n_subjects, len(coordinates), rng))
    upper = rng.poisson(np.triu(rates, 1))
    return upper + upper.transpose(0, 2, 1)
