"""Prediction intervals from the errors made on other people."""

import math

import numpy as np

LEVEL = 0.9


def half_width(errors: np.ndarray) -> float:
    """The ⌈LEVEL·(n + 1)⌉-th smallest absolute error; infinite if there are too few errors for that."""
    rank = math.ceil(round(LEVEL * (len(errors) + 1), 9))
    if rank > len(errors):
        return math.inf
    return float(np.partition(np.abs(errors), rank - 1)[rank - 1])


def out_of_fold_half_widths(errors: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each subject's half-width, from the errors of everyone outside their own group."""
    return np.array([half_width(errors[units != unit]) for unit in range(units.max() + 1)])[units]
