"""Writers that lay a file out as MATLAB, CONN, AFNI, Connectome Workbench and NetworkX do."""

import io
import struct
from pathlib import Path
from typing import Any

import h5py
import nibabel as nib
import numpy as np
from scipy.io import savemat


def names_for(matrix: Any) -> list[str]:
    return [f"{'Left' if row % 2 else 'Right'}-Area {chr(97 + row)}" for row in range(len(matrix))]


def with_diagonal(matrix: np.ndarray, value: float) -> np.ndarray:
    return np.where(np.eye(len(matrix), dtype=bool), value, matrix)


def cells(items: Any) -> np.ndarray:
    array = np.empty((len(items), 1), object)
    for row, item in enumerate(items):
        array[row, 0] = item
    return array


def save_matlab(
    path: Path, variables: dict[str, Any], objects: tuple[str, ...] = (), **settings: Any
) -> None:
    """Each of `objects` is a string: a variable without lengths that points to a nameless one at the end."""

    def element(kind: int, content: bytes) -> bytes:
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(array_class: int, *parts: bytes) -> bytes:
        return element(14, element(6, struct.pack("<2I", array_class, 0)) + b"".join(parts))

    def numbers(array_class: int, kind: int, n_values: int, content: bytes) -> bytes:
        return array(
            array_class, element(5, struct.pack("<2i", n_values, 1)), element(1, b""), element(kind, content)
        )

    plain = io.BytesIO()
    savemat(plain, variables, **settings)
    pointer = numbers(13, 6, 6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    strings = b"".join(
        array(17, *(element(1, text.encode()) for text in (name, "MCOS", "string")), pointer)
        for name in objects
    )
    contents = numbers(9, 2, 16, bytes(16)) if objects else b""
    path.write_bytes(plain.getvalue()[:128] + strings + plain.getvalue()[128:] + contents)


def save_matlab73(path: Path, variables: dict[str, Any]) -> None:
    """HDF5 behind a 512-byte header, with the axes reversed and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name: str, value: Any) -> Any:
            if isinstance(value, list):
                references = [[put(f"#refs#/{name}{i}", cell).ref for i, cell in enumerate(value)]]
                dataset, kind = file.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
            elif isinstance(value, str):
                dataset, kind = file.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
            else:
                dataset, kind = file.create_dataset(name, data=value.T), "double"
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset

        for name, value in variables.items():
            put(name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_conn(path: Path, values: np.ndarray) -> None:
    """One matrix or a stack. The targets come in another order than the sources, and are two more."""
    matrices = values.reshape(-1, *values.shape[-2:])
    names = names_for(matrices[0])
    targets = [
        np.pad(with_diagonal(matrix, np.nan)[:, ::-1], ((0, 0), (1, 1)), constant_values=9)
        for matrix in matrices
    ]
    points = [[[-20.0 if "Left" in name else 20.0, -row, 5]] for row, name in enumerate(names)]
    variables = {
        "Z": np.stack(targets, axis=-1) if values.ndim == 3 else targets[0],
        "names": cells(names).T,
        "names2": cells(["Grey Matter", *names[::-1], "CSF"]).T,
        "xyz": cells(np.array([[[0, 0, 0]], *points[::-1], [[0, 0, 0]]])).T,
        "SE": np.ones((len(matrices), len(names) + 2)),
        "DOF": np.full((1, len(matrices)), 97.0),
    }
    save_matlab(path, variables)


def save_netcc(path: Path, matrix: np.ndarray, named: bool = True) -> None:
    def line(items: Any) -> str:
        return "\t".join(f"{item:>12}" for item in items)

    lines = [f"# {len(matrix)}  # Number of network ROIs", "# 2  # Number of netcc matrices"]
    lines += ["# WITH_ROI_LABELS", line(names_for(matrix))] * named + [line(range(1, len(matrix) + 1))]
    for title, values in (("CC", np.eye(len(matrix))), ("FZ", with_diagonal(matrix, 4)), ("PC", matrix + 1)):
        lines += [f"# {title}", *(line(f"{value:.4f}" for value in row) for row in values)]
    path.write_text("\n".join(lines) + "\n", "utf-8")


def save_pconn(path: Path, matrix: np.ndarray, reverse_columns: bool = False) -> None:
    vertices = [nib.cifti2.BrainModelAxis.from_surface([row], 99, "CortexLeft") for row in range(len(matrix))]
    rows = nib.cifti2.ParcelsAxis.from_brain_models(list(zip(names_for(matrix), vertices, strict=True)))
    values, columns = (matrix[:, ::-1], rows[::-1]) if reverse_columns else (matrix, rows)
    image = nib.Cifti2Image(values.astype(np.float32), (rows, columns))
    if not reverse_columns:  # nibabel's own default is "unknown"
        image.nifti_header.set_intent(3003)
    path.write_bytes(image.to_bytes())


def save_gifti(path: Path, matrix: np.ndarray, **settings: Any) -> None:
    array = nib.gifti.GiftiDataArray(np.triu(matrix).astype(np.float32), "NIFTI_INTENT_SHAPE", **settings)
    path.write_bytes(nib.GiftiImage(darrays=[array]).to_bytes())


def save_graphml(
    path: Path, matrix: np.ndarray, node: str = "{}", first: int = 1, named: bool = False
) -> None:
    """Edges of weight zero are left out. `named` adds Connectome Mapper's names and a second measure."""
    ids = [node.format(row + first) for row in range(len(matrix))]
    name, length = ('<data key="d1">{}</data>', '<data key="d2">3</data>') if named else ("", "")
    nodes = [
        f'<node id="{id_}">{name.format(text)}</node>'
        for id_, text in zip(ids, names_for(matrix), strict=True)
    ]
    edges = [
        f'<edge source="{ids[b]}" target="{ids[a]}"><data key="d0">{matrix[a, b]}</data>{length}</edge>'
        for a, b in np.argwhere(np.triu(matrix))
    ]
    lines = [
        "<?xml version='1.0' encoding='utf-8'?>",
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        '<key id="d0" for="edge" attr.name="weight" attr.type="double"/>',
        '<key id="d1" for="node" attr.name="dn_name" attr.type="string"/>',
        '<key id="d2" for="edge" attr.name="length" attr.type="long"/>',
        '<graph edgedefault="undirected">',
        *(nodes[::-1] if node == "{}" else nodes),
        *edges,
        "</graph></graphml>",
    ]
    path.write_text("\n".join(lines), "utf-8")
