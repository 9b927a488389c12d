"""Whether a score follows how much of a place is lesioned, or what share of the lesion lies there."""

import numpy as np

from surfimaging.estimators.scan_model import Targets
from surfimaging.estimators.settings import FitSettings
from surfimaging.solvers.core.frame import Frame
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.smoothing import plainly_on_lattice
from surfimaging.solvers.dense.kernel import sample_of
from surfimaging.solvers.threads import SERIAL
from surfimaging.tensor import peaks

_MOST_SUBJECTS = 1000
_MARGIN = 2.0  # the log evidence by which load must win


def prefers_load(reader: Reader, targets: Targets, settings: FitSettings) -> bool:
    """Whether ridge on the smoothed masks has more evidence with each mask divided by its peak.

    Either way the sum of a mask is a covariate, as it is for the models.
    """
    groups = np.arange(len(targets.y)) if targets.groups is None else targets.groups
    sample = sample_of(np.unique(groups, return_inverse=True)[1], _MOST_SUBJECTS)
    y, subjects = targets.y[sample], reader.subjects[sample]
    bases = FitSettings(voxel_size=settings.voxel_size).bases(reader.modes)
    if not bases or not np.ptp(y):
        return False
    cells = plainly_on_lattice(Reader(reader.scans, subjects), bases, SERIAL)
    cells = cells[cells.any(axis=1)]
    gram, sums = (cells.T @ cells).astype(np.float64), cells.sum(axis=0, dtype=np.float64)
    nuisance = np.zeros((len(y), 0)) if targets.nuisance is None else targets.nuisance[sample]

    def evidence(factors: np.ndarray) -> float:
        covariates = np.column_stack([np.ones(len(y)), nuisance, sums * factors])
        frame = Frame.of_gram(gram * np.outer(factors, factors), covariates)
        target = frame.rotate((y - y.mean()) / y.std()).astype(np.float64)
        return frame.whitening(target, np.zeros((0, len(target))))[1] if target.any() else 0.0

    return evidence(1 / peaks(reader.scans)[subjects]) > evidence(np.ones(len(y))) + _MARGIN
