"""A simulated outcome at a chosen signal-to-noise ratio."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Simulation:
    """`y` is `tensordot(X, coef)` plus Gaussian noise."""

    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray


def add_noise(signal: np.ndarray, r2: float, rng: np.random.Generator) -> np.ndarray:
    """An outcome of which `signal` explains the share `r2`, in expectation."""
    return signal + signal.std() * np.sqrt(1 / r2 - 1) * rng.standard_normal(len(signal))
