"""model.npz: a saved model as plain arrays and one JSON header."""

import math
import os
from pathlib import Path

import numpy as np
from numpy.lib.npyio import NpzFile

from surfimaging.errors import InputError
from surfimaging.learned.linear_model import LinearModel
from surfimaging.learned.sites import ComBat
from surfimaging.pathway import pack_core, pack_pathways, unpack_core, unpack_pathways
from surfimaging.saved.model import ModelHeader, SavedModel
from surfimaging.saved.signature import CohortSignature

FORMAT_VERSION = 2
MAX_UNPACKED_BYTES = 8 * 2**30

# zipfile, its decompressors and NumPy's header parser raise a dozen kinds on a file that was altered.
DAMAGED_ARCHIVE = Exception
# Every other array holds finite floats. On NumPy 2.0, version 1 was written with an array "allow_pickle".
_OTHER_KINDS = {
    "format_version": "i",
    "n_arrays": "i",
    "header": "u",
    "signature_keys": "u",
    "combat_sites": "U",
    "allow_pickle": "b",
}


def save_model(model: SavedModel, path: Path) -> None:
    typical = {
        name: margins and float(np.median(np.add(margins.below, margins.above)) / 2)
        for name, margins in model.header.margins.items()
    }
    header = model.header.model_copy(update={"half_widths": model.header.half_widths | typical})
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.frombuffer(header.model_dump_json().encode(), dtype=np.uint8),
        "feature_scale": model.feature_scale,
        "mean_scan": model.mean_scan,
        **pack_pathways(model.pathways, model.mean_scan.shape),
    }
    for name, linear in model.models.items():
        arrays |= linear.pack(name)
    arrays |= {f"{name}_pathway_means": means for name, means in model.pathway_means.items()}
    if model.core_scale is not None:
        arrays |= {"core_scale": model.core_scale, **pack_core(model.core_pathways, model.mean_scan.shape)}
    for part in (model.combat, model.signature):
        arrays |= part.pack() if part else {}
    # Many arrays are optional, so only their number shows that one has been lost.
    arrays["n_arrays"] = np.array(len(arrays) + 1)
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def load_model(path: str | os.PathLike[str]) -> SavedModel:
    """Open the model.npz of a results folder. No pickle is loaded."""
    path = model_file_of(Path(path))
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


def model_file_of(path: Path) -> Path:
    return path / "model.npz" if path.is_dir() else path


def _check_version_and_size(archive: NpzFile, path: Path) -> None:
    assert archive.zip is not None
    unpacked = sum(member.file_size for member in archive.zip.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} claims to unpack to {unpacked / 2**30:.0f} GiB, and a model may hold "
            f"{MAX_UNPACKED_BYTES // 2**30} GiB. The file is damaged, or is not a surfimaging model."
        )
    version = int(archive["format_version"].item())
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by a newer surfimaging: its format is version {version}, and this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade surfimaging."
        )


def _read(archive: NpzFile) -> SavedModel:
    arrays = {name: _plain_array(archive, name) for name in archive.files}
    if arrays["format_version"] > 1 and arrays["n_arrays"] > len(arrays):
        raise ValueError("an array is missing")
    header = ModelHeader.model_validate_json(arrays["header"].tobytes())
    shape = arrays["mean_scan"].shape
    _check_shapes(arrays, header, shape)
    model = SavedModel(
        header=header,
        models={name: LinearModel.unpack(arrays, name) for name in header.models},
        pathways=unpack_pathways(arrays, shape),
        feature_scale=arrays["feature_scale"],
        mean_scan=arrays["mean_scan"],
        core_pathways=unpack_core(arrays, shape) if "core" in header.models else (),
        core_scale=arrays["core_scale"] if "core" in header.models else None,
        combat=ComBat.unpack(arrays),
        signature=CohortSignature.unpack(arrays),
        pathway_means={
            name: arrays[key] for name in header.models if (key := f"{name}_pathway_means") in arrays
        },
    )
    if any(linear.classes != (header.classes is not None) for linear in model.models.values()):
        raise ValueError("the header and the weights differ on whether the target has classes")
    return model


def _plain_array(archive: NpzFile, name: str) -> np.ndarray:
    assert archive.zip is not None
    with archive.zip.open(f"{name}.npy") as member:  # NumPy takes the memory that a header claims
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if math.prod(shape) * dtype.itemsize > archive.zip.getinfo(f"{name}.npy").file_size:
        raise ValueError(f"{name} is cut off")
    array, kind = np.asarray(archive[name]), _OTHER_KINDS.get(name, "f")
    if array.dtype.kind != kind or (kind == "f" and not np.isfinite(array).all()):
        raise ValueError(f"{name} holds values that it cannot have")
    return array


def _check_shapes(arrays: dict[str, np.ndarray], header: ModelHeader, shape: tuple[int, ...]) -> None:
    terms, width = len(arrays["pathway_scales"]), header.confound_width
    cores = len(arrays.get("core_pathway_scales", ()))
    expected = {
        "format_version": (),
        "n_arrays": (),
        "feature_scale": shape,
        "pathway_scales": (terms,),
        "pathway_factors": (terms, sum(shape)),
        "surf_pathway_means": (terms,),
        "core_scale": shape,
        **dict.fromkeys(
            ("core_pathway_scales", "core_pathway_means", "core_focal", "core_p_values"), (cores,)
        ),
        **dict.fromkeys(("core_pathway_factors", "core_probabilities"), (cores, sum(shape))),
        "core_spheres": (len(arrays.get("core_spheres", ())), 2 + 2 * len(shape)),
        "signature_keys": (np.size(arrays.get("signature_keys", ())),),
        "combat_strength": (),
        "combat_slopes": (width, int(np.prod(shape))),
    }
    for name in header.models:
        expected |= {f"{name}_coef": shape, f"{name}_confound_coef": (width,)}
    for name, array in arrays.items():
        if array.shape != expected.get(name, array.shape):
            raise ValueError(f"{name} has the shape {array.shape}, not {expected[name]}")
