"""The methods that SURF is compared with, as scikit-learn estimators for tensors of any order."""

from surfimaging.baselines.acs import ACSRegressor
from surfimaging.baselines.cp import GLTRMRegressor, OrTRRRegressor
from surfimaging.baselines.cpm import CPMRegressor
from surfimaging.baselines.remurs import RemursRegressor

__all__ = ["ACSRegressor", "CPMRegressor", "GLTRMRegressor", "OrTRRRegressor", "RemursRegressor"]
