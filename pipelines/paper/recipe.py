"""The paper's synthetic matrices, as written or with the signal scaled to a stated strength."""

from dataclasses import asdict, dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.spatial.distance import cdist

from pipelines.paper.trials import TRAINING_SHARE, Case, Split

RANK = 50
NEIGHBOUR_CORRELATION = 0.6
# Simulated subjects cost nothing, and the paper's one in six would add only noise to the comparison.
TEST_SUBJECTS = 1000
AS_WRITTEN = 0.0


@dataclass(frozen=True)
class Recipe:
    """The defaults are the paper's. `snr` is the signal's variance; that of the noise is always 1."""

    snr: float = AS_WRITTEN
    subjects: int = 500
    side: int = 16
    zeros_percent: int = 80

    def coef(self, trial: int) -> np.ndarray:
        """Σ (1/r)·u∘v over Gaussian factors of unit ℓ1 norm, with entries set to zero at random."""
        rng = np.random.default_rng([trial, 0])
        factors = rng.normal(size=(2, RANK, self.side))
        left, right = factors / np.abs(factors).sum(axis=2, keepdims=True)
        coef = np.einsum("r,ri,rj->ij", 1 / np.arange(1, RANK + 1), left, right)
        coef.flat[rng.permutation(coef.size)[: coef.size * self.zeros_percent // 100]] = 0
        if self.snr != AS_WRITTEN:
            coef *= np.sqrt(self.snr / self.signal_variance(coef))
        return coef

    def signal_variance(self, coef: np.ndarray) -> float:
        return float(np.sum((coef.ravel() @ _covariance_root(self.side)) ** 2))

    def split(self, trial: int) -> Split:
        rng = np.random.default_rng([trial, 1])
        n_train = round(self.subjects * TRAINING_SHARE)
        independent = rng.normal(size=(n_train + TEST_SUBJECTS, self.side**2))
        X = (independent @ _covariance_root(self.side).T).reshape(-1, self.side, self.side)
        y = np.tensordot(X, self.coef(trial)) + rng.normal(size=len(X))
        X = X.astype(np.float32)  # as cohorts are loaded
        return Split(X[:n_train], y[:n_train], X[n_train:], y[n_train:])

    def case(self, trial: int) -> Case:
        return Case({**asdict(self), "trial": trial}, partial(self.split, trial))


def default_recipe(snr: float, quick: bool) -> Recipe:
    return Recipe(snr, subjects=120, side=5) if quick else Recipe(snr)


def snr_label(snr: float) -> str:
    return "recipe as written" if snr == AS_WRITTEN else f"signal-to-noise ratio {snr:g}"


@lru_cache(maxsize=4)
def _covariance_root(side: int) -> np.ndarray:
    cells = np.indices((side, side)).reshape(2, -1).T
    return np.linalg.cholesky(NEIGHBOUR_CORRELATION ** cdist(cells, cells))
