"""model.npz: a saved model as plain arrays and one JSON header."""

import os
import zipfile
import zlib
from pathlib import Path

import numpy as np
from numpy.lib.npyio import NpzFile

from surfimaging.errors import InputError
from surfimaging.linear_model import LinearModel
from surfimaging.pathway import pack_pathways, unpack_pathways
from surfimaging.saved.model import MODEL_NAMES, ModelHeader, SavedModel

FORMAT_VERSION = 1
MAX_UNPACKED_BYTES = 8 * 2**30

# What zipfile, zlib and numpy raise on a file that is cut off or altered.
DAMAGED_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save_model(model: SavedModel, path: Path) -> None:
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.frombuffer(model.header.model_dump_json().encode(), dtype=np.uint8),
        "feature_scale": model.feature_scale,
        "mean_scan": model.mean_scan,
        **pack_pathways(model.pathways, model.mean_scan.shape),
    }
    for name, linear in model.models.items():
        arrays |= linear.pack(name)
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def load_model(path: str | os.PathLike[str]) -> SavedModel:
    """Open the model.npz of a results folder. No pickle is loaded."""
    path = Path(path)
    if path.is_dir():
        path = path / "model.npz"
    if not path.is_file():
        raise InputError(f"{path}: there is no such model file. `surfimaging run` writes model.npz.")
    try:
        with path.open("rb") as file, NpzFile(file, allow_pickle=False) as archive:
            _check_version_and_size(archive, path)
            return _read(archive)
    except InputError:
        raise
    except DAMAGED_ARCHIVE as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path} is damaged, or is not a surfimaging model ({cause}). "
            "Copy model.npz from the results folder again, or run the study again."
        ) from error


def _check_version_and_size(archive: NpzFile, path: Path) -> None:
    assert archive.zip is not None
    unpacked = sum(member.file_size for member in archive.zip.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} claims to unpack to {unpacked / 2**30:.0f} GiB, and a model may hold "
            f"{MAX_UNPACKED_BYTES // 2**30} GiB. The file is damaged, or is not a surfimaging model."
        )
    version = int(archive["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by a newer surfimaging: its format is version {version}, and this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade surfimaging."
        )


def _read(archive: NpzFile) -> SavedModel:
    header = ModelHeader.model_validate_json(np.asarray(archive["header"]).tobytes())
    shape = np.shape(archive["mean_scan"])
    expected = {
        "mean_scan": shape,
        "feature_scale": shape,
        "pathway_scales": (len(archive["pathway_scales"]),),
        "pathway_factors": (len(archive["pathway_scales"]), sum(shape)),
    }
    for name in MODEL_NAMES:
        if name not in header.half_widths:
            raise ValueError(f"the header has no interval for {name}")
        width = header.confounds.width if header.confounds else 0
        expected |= {f"{name}_coef": shape, f"{name}_intercept": (), f"{name}_confound_coef": (width,)}
    arrays = {name: _numbers(archive, name, shape) for name, shape in expected.items()}
    return SavedModel(
        header=header,
        models={name: LinearModel.unpack(arrays, name) for name in MODEL_NAMES},
        pathways=unpack_pathways(arrays, shape),
        feature_scale=arrays["feature_scale"],
        mean_scan=arrays["mean_scan"],
    )


def _numbers(archive: NpzFile, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(archive[name])
    if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
        raise ValueError(f"{name} is not an array of finite numbers of shape {shape}")
    return array
