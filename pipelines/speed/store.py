"""A simulated store of the size of the paper's MRI cohort, and what is timed on it."""

import json
import shutil
import sys
from functools import reduce
from pathlib import Path

import numba
import numpy as np

import surfimaging
from pipelines.speed.worker import Facts, timed
from surfimaging.errors import InputError
from surfimaging.solvers.data.passes import contract_subjects
from surfimaging.tensor import CompactTensor

N_SUBJECTS, MODES = 656, (240, 175, 176)
UNIT = 1000  # stored counts for one SD of the noise
BLOB_CENTRES = ((0.35, 0.45, 0.40), (0.65, 0.60, 0.55))  # as shares of each axis
BLOB_SD = 0.04  # likewise
BLOB_HEIGHT = 0.6
PATH_STEPS, EPSILON = 1000, 0.005


def write_store(folder: Path, n_subjects: int = N_SUBJECTS, modes: tuple[int, ...] = MODES) -> None:
    """Noise in every voxel, and two blobs whose heights explain half the outcome. Written once."""
    if (folder / "y.npy").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "X.npy").unlink(missing_ok=True)
    needed = 2 * n_subjects * np.prod(modes)
    if shutil.disk_usage(folder).free < needed:
        raise InputError(
            f"The simulated store needs {needed / 1e9:.1f} GB in {folder}. Choose another --out."
        )
    rng = np.random.default_rng(0)
    loads = rng.standard_normal((len(BLOB_CENTRES), n_subjects), np.float32)
    blobs = np.stack([_blob(centre, modes) for centre in BLOB_CENTRES], axis=-1)
    limit = round(UNIT * np.sqrt(3))
    store = np.lib.format.open_memmap(folder / "X.npy", "w+", np.int16, (*modes, n_subjects))
    for slab, blob_slab in zip(store, blobs, strict=True):
        noise = rng.integers(-limit, limit + 1, slab.shape, np.int16)
        slab[:] = noise + (UNIT * BLOB_HEIGHT * blob_slab @ loads).astype(np.int16)
    store.flush()
    y = loads[0] - loads[1] + np.sqrt(2) * rng.standard_normal(n_subjects)
    np.save(folder / "y.npy", (y - y.mean()) / y.std())  # last, so that it marks a whole store


def _blob(centre: tuple[float, ...], modes: tuple[int, ...]) -> np.ndarray:
    factors = [
        np.exp(-0.5 * ((np.linspace(0, 1, length) - middle) / BLOB_SD) ** 2)
        for middle, length in zip(centre, modes, strict=True)
    ]
    blob = reduce(np.multiply.outer, factors)
    return np.where(blob * UNIT < 0.1, 0, blob).astype(np.float32)  # denormal numbers are slow


def open_store(folder: Path) -> tuple[CompactTensor, np.ndarray]:
    y = np.load(folder / "y.npy")
    return CompactTensor.open(folder / "X.npy", np.full(len(y), 1 / UNIT, np.float32)), y


@numba.njit(fastmath=True)
def plain_pass(rows: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Xᵀr as a vectorised loop with nothing else in it."""
    products = np.empty(len(rows), np.float32)
    for feature in range(len(rows)):
        total = np.float32(0)
        for subject in range(len(residual)):
            total += np.float32(rows[feature, subject]) * residual[subject]
        products[feature] = total
    return products


def time_path(folder: Path) -> Facts:
    """The yardstick is the best of three runs each of the plain pass and the package's own."""
    scans, y = open_store(folder)
    rows, residual = np.asarray(scans.data).reshape(-1, len(y)), y.astype(np.float32)
    passes = [lambda: plain_pass(rows, residual), lambda: contract_subjects(scans, y)] * 3
    one_pass = min(timed(each)[0] for each in passes)
    surfimaging.surf_path(scans, y, epsilon=EPSILON, max_steps=2)  # compiles
    seconds, path = timed(lambda: surfimaging.surf_path(scans, y, epsilon=EPSILON, max_steps=PATH_STEPS))
    _, factors = path.factors(len(path) - 1)
    active = [np.count_nonzero(factor) for factor in factors]
    return {"pass_seconds": one_pass, "seconds": seconds, "points": len(path), "active": active}


def time_fit(folder: Path, threads: int) -> Facts:
    scans, y = open_store(folder)
    model = surfimaging.SURFRegressor(n_jobs=threads, voxel_size=1.0)
    seconds, _ = timed(lambda: model.fit(scans, y))
    return {"seconds": seconds, "pathways": len(model.pathways_)}


if __name__ == "__main__":
    job, store_folder, n_threads = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    result = time_path(store_folder) if job == "path" else time_fit(store_folder, n_threads)
    print(json.dumps(result, default=int))
