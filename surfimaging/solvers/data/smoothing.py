"""Smooth factors: sums of a few Gaussian bumps along each axis.

With uₙ = Bₙwₙ, ⟨X, u₁ ∘ u₂ ∘ u₃⟩ = ⟨X ×₁ B₁ᵀ ×₂ B₂ᵀ ×₃ B₃ᵀ, w₁ ∘ w₂ ∘ w₃⟩. So the solver works unchanged on
a smaller tensor, whose size does not depend on the voxel size, and a pathway keeps its rank of one.
"""

import math
from collections.abc import Callable

import numpy as np

from surfimaging.solvers.data.centring import Reader
from surfimaging.solvers.data.design import Design
from surfimaging.solvers.data.passes import stored_design
from surfimaging.solvers.jit import kernel
from surfimaging.solvers.path.stagewise import add_feature
from surfimaging.solvers.threads import Threads
from surfimaging.tensor import CompactTensor

FWHM_PER_SD = 2 * np.sqrt(2 * np.log(2))
BUMP_SPACING = 0.75  # of the width; equal bumps then sum to a level with under 1% of ripple
_REACH = 2.5  # standard deviations; beyond it a bump is zero, so that factors stay sparse
_SHORTEST_AXIS = 16
_SAMPLED_SUBJECTS = 24
_NEIGHBOUR_CORRELATION = 0.5


def bump_centres(length: int, fwhm: float, spacing: float = BUMP_SPACING) -> np.ndarray:
    """Indices `spacing` widths apart, placed symmetrically about the middle of an axis."""
    step = max(1.0, spacing * fwhm)
    count = int(np.ceil((length - 1) / step)) + 1
    return (length - 1) / 2 + (np.arange(count) - (count - 1) / 2) * step


def bump_basis(length: int, fwhm: float) -> np.ndarray:
    """(length, bumps): evenly spaced bumps of `fwhm` voxels."""
    centres = bump_centres(length, fwhm)
    distances = np.abs(np.arange(length)[:, None] - centres) / (fwhm / FWHM_PER_SD)
    return np.where(distances < _REACH, np.exp(-(distances**2) / 2), 0.0)


def transform_modes(tensor: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Multiply the leading modes of `tensor`, last first, each by its (new, old) matrix."""
    for mode in reversed(range(len(matrices))):
        before, after = tensor.shape[:mode], tensor.shape[mode + 1 :]
        stacked = tensor.reshape(-1, tensor.shape[mode], math.prod(after))
        tensor = (matrices[mode] @ stacked).reshape(*before, len(matrices[mode]), *after)
    return tensor


def project_slices(
    reader: Reader, bases: list[np.ndarray], read_slice: Callable[[int, np.ndarray], None], threads: Threads
) -> np.ndarray:
    """(bumps, padded subjects): the scans on the `bases`, from one pass over the slices of the first mode.

    `read_slice(index, buffer)` fills the buffer with that slice's features.
    """
    modes = reader.modes
    projections = [np.ascontiguousarray(basis.T, np.float32) for basis in bases]
    data = reader.buffer(int(np.prod([len(projection) for projection in projections])))
    slices = np.empty((modes[0], data.size // len(projections[0])), np.float32)

    def project(indices: np.ndarray) -> None:
        centred = reader.buffer(reader.n_features // modes[0])
        for index in indices:
            read_slice(index, centred)
            slices[index] = transform_modes(centred.reshape(*modes[1:], -1), projections[1:]).ravel()

    threads.map(project, np.array_split(np.arange(modes[0]), threads.count))
    np.matmul(projections[0], slices, out=data.reshape(len(projections[0]), -1))
    return data


@kernel
def _project_lines(design: Design, first: int, basis: np.ndarray, cells: np.ndarray) -> None:
    """cells[line, bump] = Σ basis[voxel, bump] × the voxel, for the lines from feature `first` on."""
    for line in range(len(cells)):
        for voxel in range(len(basis)):
            for bump in range(basis.shape[1]):
                if basis[voxel, bump] != 0:
                    add_feature(
                        design, first + line * len(basis) + voxel, basis[voxel, bump], cells[line, bump]
                    )


def on_lattice(reader: Reader, scale: np.ndarray, bases: list[np.ndarray], threads: Threads) -> np.ndarray:
    """(bumps, subjects): the scans × `scale` on the bases. Not centred, so each is read as it lies."""
    scans, modes = reader.scans, reader.modes
    projections = [np.ascontiguousarray(basis.T, np.float32) for basis in bases]
    if not isinstance(scans, CompactTensor):
        weights, last = scale.astype(scans.dtype), bases[-1].astype(np.float32)

        def project_scan(subject: int) -> np.ndarray:
            lines = (scans[subject] * weights).astype(np.float32, copy=False).reshape(-1, modes[-1]) @ last
            return transform_modes(lines.reshape(*modes[:-1], -1), projections[:-1]).ravel()

        return np.ascontiguousarray(np.array(threads.map(project_scan, reader.subjects)).T)
    design = stored_design(scans)._replace(scale=scale.astype(scans.dtype).ravel())
    outer = modes[0] if len(modes) > 1 else 1

    def project_slice(index: int) -> np.ndarray:
        cells = np.zeros((*modes[1:-1], len(projections[-1]), len(scans)), np.float32)
        _project_lines(design, index * scale.size // outer, bases[-1], cells.reshape(-1, *cells.shape[-2:]))
        return transform_modes(cells, projections[1:-1]).take(reader.subjects, axis=-1)

    slices = np.array(threads.map(project_slice, range(outer)))
    return transform_modes(slices, projections[: len(modes) > 1]).reshape(-1, len(reader.subjects))


def plainly_on_lattice(reader: Reader, bases: list[np.ndarray], threads: Threads) -> np.ndarray:
    """`on_lattice` with no scale. A store is projected once for all its subjects."""
    scans, ones = reader.scans, np.ones(reader.modes, np.float32)
    if not isinstance(scans, CompactTensor):
        return on_lattice(reader, ones, bases, threads)
    key = tuple(basis.tobytes() for basis in bases)
    if key not in scans.projections:
        stored = CompactTensor(scans.data, np.ones_like(scans.subject_scale))
        scans.projections[key] = on_lattice(Reader(stored, np.arange(len(scans))), ones, bases, threads)
    return scans.projections[key][:, reader.subjects] * scans.subject_scale[reader.subjects].astype(
        np.float32
    )


def look_like_volumes(reader: Reader) -> bool:
    """Whether there are three long modes, neighbours along each vary together, and none mirrors another."""
    modes = reader.modes
    if len(modes) != 3 or min(modes) < _SHORTEST_AXIS:
        return False
    sample = Reader(reader.scans, reader.subjects[:: -(-len(reader.subjects) // _SAMPLED_SUBJECTS)])
    # The middle half of each axis, and no more than 48 voxels of it.
    middles = [np.arange(size // 2 - min(size // 4, 24), size // 2 + min(size // 4, 24)) for size in modes]
    features = np.ravel_multi_index(np.ix_(*middles), modes)
    centred = sample.buffer(features.size)
    sample.read(features.ravel(), centred)
    block = centred.reshape(*features.shape, -1)
    if modes[0] == modes[1] and np.allclose(block, block.swapaxes(0, 1), atol=1e-6 * np.abs(block).max()):
        return False
    along = (np.moveaxis(block, mode, 0) for mode in range(3))
    return all(
        np.vdot(values[1:], values[:-1]) > _NEIGHBOUR_CORRELATION * np.vdot(values[1:], values[1:])
        for values in along
    )
