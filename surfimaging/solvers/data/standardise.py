"""From the training subjects' scans to the tensor that the solvers fit, and from its weights back."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from surfimaging.pathway import Pathway
from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.design import Design
from surfimaging.solvers.data.passes import stored_design
from surfimaging.solvers.data.smoothing import plainly_on_lattice, project_slices, transform_modes
from surfimaging.solvers.threads import Threads
from surfimaging.tensor import CompactTensor

# A store whose centred copy would be larger is read in place.
LARGEST_COPY_BYTES = 2**28
_BLOCK_FEATURES = 2048


@dataclass(frozen=True)
class Scaling:
    """Each feature gets unit variance ("feature"), or all get one scale and unit mean variance ("global").

    Constant features are left out, as are those that are nonzero in less than `least_coverage` of subjects.
    """

    kind: Literal["feature", "global"]
    least_coverage: float = 0.0

    def own_scale(self, moments: np.ndarray, precision: np.dtype) -> np.ndarray:
        """The part of each feature's scale that depends on that feature alone; 0 leaves it out."""
        mean, variance, coverage = moments.T
        usable = (variance > (2 * np.finfo(precision).eps * mean) ** 2) & (coverage >= self.least_coverage)
        if self.kind == "global":
            return usable.astype(np.float64)
        return usable / np.sqrt(np.where(usable, variance, 1.0))


@dataclass(frozen=True, eq=False)
class Standardised:
    """A standardised feature is (x − `mean`) × `scale`. `design` holds them, or their smooth projection."""

    mean: np.ndarray
    scale: np.ndarray
    coverage: np.ndarray  # the share of subjects in whom a feature is not zero
    design: Design
    variances: np.ndarray  # of the design's features
    columns: np.ndarray  # the design's columns that hold the training subjects, in their order
    bases: list[np.ndarray] = field(default_factory=list)  # per mode, from the design's indices to voxels

    def expand(self, pathway: Pathway) -> Pathway:
        """A pathway of the design as a pathway of the standardised features."""
        if not self.bases:
            return pathway
        factors = [basis @ factor for basis, factor in zip(self.bases, pathway.factors, strict=True)]
        return Pathway.of(factors, pathway.scale)

    def expand_dense(self, weights: np.ndarray) -> np.ndarray:
        return transform_modes(weights.reshape(self.design.modes), self.bases)


def standardise(reader: Reader, scaling: Scaling, threads: Threads) -> Standardised:
    """Learn the scaling from the reader's subjects."""
    scans, (distinct, rows) = reader.scans, reader.distinct_features()
    small = 4 * len(distinct) * len(reader.subjects) <= LARGEST_COPY_BYTES
    in_place = isinstance(scans, CompactTensor) and not small
    centred = reader.buffer(0 if in_place else len(distinct))

    def read(first: int) -> np.ndarray:
        features = distinct[first : first + _BLOCK_FEATURES]
        return reader.read(features, reader.buffer(len(features)) if in_place else centred[first:])

    moments = np.concatenate(threads.map(read, range(0, len(distinct), _BLOCK_FEATURES)))
    if len(distinct) < len(rows):
        moments = moments.take(rows, axis=0)
    mean, variance = moments[:, 0].copy(), moments[:, 1]
    scale = scaling.own_scale(moments, scans.dtype)
    scale *= _common_scale(variance * scale**2)
    if isinstance(scans, CompactTensor) and in_place:
        design = stored_design(scans)._replace(mean=mean.astype(scans.dtype), scale=scale.astype(scans.dtype))
        columns = reader.subjects
    else:
        design = Design.plain(centred, reader.modes, centred.dtype)
        design = design._replace(scale=scale.astype(np.float32), rows=rows)
        columns = np.arange(len(reader.subjects))
    modes = reader.modes
    coverage = moments[:, 2].astype(np.float32).reshape(modes)
    return Standardised(
        mean.reshape(modes), scale.reshape(modes), coverage, design, variance * scale**2, columns
    )


def standardise_smoothly(
    reader: Reader, scaling: Scaling, bases: list[np.ndarray], threads: Threads
) -> Standardised:
    """Standardise and project onto `bases` in one pass, a slice of the first mode at a time."""
    modes, subjects = reader.modes, len(reader.subjects)
    size = reader.n_features // modes[0]
    moments, scale = np.empty((modes[0], size, 3)), np.empty((modes[0], size))

    def read_slice(index: int, centred: np.ndarray) -> None:
        moments[index] = reader.read(np.arange(index * size, (index + 1) * size), centred)
        scale[index] = scaling.own_scale(moments[index], reader.scans.dtype)
        if scaling.kind == "feature":
            centred *= scale[index, :, None].astype(np.float32)

    shape, large = (
        tuple(basis.shape[1] for basis in bases),
        4 * reader.n_features * subjects > LARGEST_COPY_BYTES,
    )
    if scaling == Scaling("global") and isinstance(reader.scans, CompactTensor) and large:
        # With one scale for all voxels, projecting and centring can change places.
        moments = reader.moments_of_store()
        scale, cells = (
            scaling.own_scale(moments, reader.scans.dtype),
            plainly_on_lattice(reader, bases, threads),
        )
        data = reader.buffer(len(cells))
        data[:, :subjects] = cells - cells.mean(axis=1, keepdims=True, dtype=np.float64)
    else:
        data = project_slices(reader, bases, read_slice, threads)
    voxel_scale = _common_scale(moments[..., 1] * scale**2)
    variances = np.einsum("fm,fm->f", data, data, dtype=np.float64) / subjects
    bump_scale = _common_scale(variances)
    design = Design.plain(data, shape, data.dtype)
    design.scale[:] = (variances > 0) * bump_scale
    return Standardised(
        mean=moments[..., 0].reshape(modes).copy(),
        scale=voxel_scale * scale.reshape(modes),
        coverage=moments[..., 2].astype(np.float32).reshape(modes),
        design=design,
        variances=variances * bump_scale**2,
        columns=np.arange(subjects),
        bases=[bases[0] * bump_scale / voxel_scale, *bases[1:]],
    )


def _common_scale(variances: np.ndarray) -> float:
    """The factor that gives the features that vary a mean variance of one."""
    varying = variances[variances > 0]
    return float(1 / np.sqrt(varying.mean())) if varying.size else 1.0
