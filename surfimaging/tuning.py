"""The record of a fit's choices, which the estimators write and the report draws."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Tuning:
    """How a SURF model was chosen, for the path and validation figures."""

    alpha: float
    path_norms: np.ndarray  # (points,) ‖W‖₁ along the first pathway's solution path; empty without a path
    path_weights: np.ndarray  # (points, entries) its largest entries of W along that path
    path_errors: np.ndarray  # (points,) validation mean squared error there, as a share of the variance
    chosen_norm: float  # where on the path the first pathway stopped; 0 without a pathway
    round_errors: np.ndarray  # validation error after 0, 1, 2, ... rounds of extraction, likewise a share
    chosen_rounds: int
