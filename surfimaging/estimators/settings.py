"""What a fit is asked to do."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surfimaging.errors import InputError
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.smoothing import bump_basis, look_like_volumes
from surfimaging.solvers.data.standardise import Scaling

DEFAULT_SMOOTHNESS_MM = 16.0
BRAIN_LENGTH_MM = 180.0
# A z-score would blow up a voxel at the rim that few scans reach.
LEAST_VOXEL_COVERAGE = 0.1
MAX_PATHWAYS = {"tuned": 25, "paper": 50, "core": 25}


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `SURFEnsembleRegressor` that shape the model."""

    scaling: Literal["feature", "global"] = "feature"
    procedure: Literal["tuned", "paper", "core"] = "tuned"
    smoothness: float | Literal["auto"] = "auto"
    voxel_size: float | tuple[float, ...] | None = None
    alpha: float | Literal["auto"] = "auto"
    epsilon: float | Literal["auto"] = "auto"
    max_pathways: int | None = None
    cv: int = 5
    n_repeats: int = 4
    blend_ridge: bool = True
    functional: tuple[bool, ...] = ()  # for each view of a connectome, whether it holds correlations
    classes: bool = False  # the target is 0 or 1, and the models give the probability of 1
    choose_scaling: bool = False  # lesion masks may be divided by their peaks, if the training set prefers it

    @property
    def fwhm(self) -> float:
        """The smoothness in millimetres; 0 for none."""
        if self.smoothness != "auto":
            return float(self.smoothness)
        return DEFAULT_SMOOTHNESS_MM if self.voxel_size is not None and self.procedure != "paper" else 0.0

    @property
    def ensemble_members(self) -> int:
        return self.cv * self.n_repeats

    @property
    def pathway_limit(self) -> int:
        return self.max_pathways or MAX_PATHWAYS[self.procedure]

    @property
    def feature_scaling(self) -> Scaling:
        z_scored_voxels = self.scaling == "feature" and self.voxel_size is not None
        return Scaling(self.scaling, LEAST_VOXEL_COVERAGE if z_scored_voxels else 0.0)

    def for_scans(self, reader: Reader) -> "FitSettings":
        """Volumes that come without a voxel size are taken to be a brain's length long."""
        if any(self.functional):
            self._check_views(reader.modes)
            return self
        undecided = self.smoothness == "auto" and self.voxel_size is None and self.procedure != "paper"
        if undecided and look_like_volumes(reader):
            return replace(self, voxel_size=BRAIN_LENGTH_MM / max(reader.modes))
        return self

    def _check_views(self, modes: tuple[int, ...]) -> None:
        if len(modes) not in (2, 3) or modes[0] != modes[1] or self.voxel_size is not None:
            raise InputError(
                'kind="functional" is for connectomes: X of shape (subjects, regions, regions), with '
                f"any views last and no voxel_size. These scans have the shape {modes}."
            )
        views = int(np.prod(modes[2:]))
        if len(self.functional) != views:
            raise InputError(f"kind has {len(self.functional)} values, but the scans have {views} view(s).")

    def bases(self, modes: tuple[int, ...]) -> list[np.ndarray]:
        """The bumps along each mode; none without smoothing."""
        if not self.fwhm:
            return []
        if self.voxel_size is None:
            raise InputError(f"smoothness={self.fwhm} is in millimetres, so it needs voxel_size as well.")
        sizes = np.asarray(self.voxel_size, float)
        if sizes.shape not in ((), (len(modes),)) or not (np.isfinite(sizes) & (sizes > 0)).all():
            raise InputError(
                f"voxel_size must be a positive number, or one for each of the {len(modes)} modes; "
                f"got {self.voxel_size}."
            )
        widths = self.fwhm / np.broadcast_to(sizes, len(modes))
        return [bump_basis(length, width) for length, width in zip(modes, widths, strict=True)]
