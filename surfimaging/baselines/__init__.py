"""The methods that SURF is compared with, as scikit-learn estimators for tensors of any order."""

from surfimaging.baselines.cpm import CPMRegressor

__all__ = ["CPMRegressor"]
