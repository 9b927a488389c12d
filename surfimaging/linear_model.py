"""A fitted model as plain arrays: what a fit hands to the evaluation and to the model file."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class LinearModel:
    """score = ⟨scan, coef⟩ + coded confounds · confound_coef + intercept"""

    coef: np.ndarray
    intercept: float
    confound_coef: np.ndarray

    def pack(self, name: str) -> dict[str, np.ndarray]:
        return {
            f"{name}_coef": self.coef,
            f"{name}_intercept": np.asarray(self.intercept, dtype=np.float64),
            f"{name}_confound_coef": self.confound_coef,
        }

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray], name: str) -> "LinearModel":
        return cls(
            arrays[f"{name}_coef"], float(arrays[f"{name}_intercept"]), arrays[f"{name}_confound_coef"]
        )
