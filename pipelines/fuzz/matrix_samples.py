"""One symmetric matrix, as each tool writes it. Each form has its writer and its manifest keys."""

import gzip
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import savemat

from pipelines.fuzz import tool_files
from pipelines.fuzz.tool_files import cells, names_for, save_matlab, save_matlab73, with_diagonal

Save = Callable[[Path, np.ndarray], object]


def text(matrix: Any, between: str, end: str = "", number: Callable[[float], str] = "{:.9g}".format) -> str:
    return "".join(between.join(map(number, row)) + end + "\n" for row in matrix)


def as_text(render: Callable[[np.ndarray], str], encoding: str = "utf-8") -> Save:
    return lambda path, matrix: path.write_bytes(render(matrix).encode(encoding))


def as_binary(save: Callable[[IO[bytes], np.ndarray], object]) -> Save:
    def write(path: Path, matrix: np.ndarray) -> None:
        with path.open("w+b") as stream:
            save(stream, matrix)

    return write


def decimal_comma(value: float) -> str:
    return f"{value:.4f}".replace(".", ",")


def frame(matrix: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(matrix, index=names_for(matrix), columns=names_for(matrix))


def r_table(matrix: np.ndarray, between: str, corner: list[str]) -> str:
    """R makes syntactic column names, quotes all names, and in write.table leaves the corner out."""
    header = [f'"{name.replace("-", ".").replace(" ", ".")}"' for name in names_for(matrix)]
    rows = [
        f'"{name}"{between}{text([row], between)}'
        for name, row in zip(names_for(matrix), matrix, strict=True)
    ]
    return between.join(corner + header) + "\n" + "".join(rows)


def connectogram(matrix: np.ndarray) -> str:
    sums = [f"{total:.0f}" for total in np.abs(matrix).sum(axis=1)]
    rows = [
        f"{s}\t{name}\t{text([row], chr(9), chr(9))}"
        for s, name, row in zip(sums, names_for(matrix), matrix, strict=True)
    ]
    return "".join(
        "\t".join(["data", "data", *cells]) + "\t\n" for cells in (sums, names_for(matrix))
    ) + "".join(rows)


def edges(matrix: np.ndarray, first: int, line: str) -> str:
    pairs = zip(*np.triu_indices(len(matrix), 1), strict=True)
    return "".join(line.format(i + first, j + first, f"{matrix[i, j]:.9g}") + "\n" for i, j in pairs)


def dsi_studio(variable: str) -> Save:
    def save(stream: IO[bytes], matrix: np.ndarray) -> None:
        name = np.frombuffer("".join(f"{name}\n" for name in names_for(matrix)).encode(), np.uint8)
        savemat(stream, {variable: matrix.astype(np.float32), "name": name[None]}, format="4")

    return as_binary(save)


def qsirecon(prefix: str) -> Save:
    def save(stream: IO[bytes], matrix: np.ndarray) -> None:
        variables = {
            f"{prefix}aal_sift_count_connectivity": matrix,
            f"{prefix}aal_meanlength_connectivity": matrix + 1,
            f"{prefix}aal_region_ids": np.arange(len(matrix)) + 1,
            f"{prefix}aal_region_labels": names_for(matrix),
            f"{prefix}gordon_sift_count_connectivity": np.ones((3, 3)),
            f"{prefix}gordon_region_labels": ["a", "b", "c"],
        }
        savemat(stream, variables, do_compression=True)

    return as_binary(save)


def fsl(matrix: np.ndarray) -> str:
    """Each direction has its own count; their mean is the truth."""
    return text(matrix + np.triu(matrix) / 2 - np.tril(matrix) / 2, "  ", "  ", lambda value: f"{value:.17g}")


def lower_only(matrix: np.ndarray, blank: float) -> np.ndarray:
    return np.where(np.tri(len(matrix), k=-1, dtype=bool), matrix, blank)


def skipping_labels(path: Path, matrix: np.ndarray) -> None:
    """QSIRecon, for an atlas without the labels 1 and 4."""
    gapped = np.insert(np.insert(matrix, [0, 2], 0, axis=0), [0, 2], 0, axis=1)
    ids = np.delete(np.arange(len(gapped)) + 1, [0, 3])
    save_matlab(
        path, {"a_count_connectivity": gapped, "a_region_ids": ids, "a_region_labels": names_for(matrix)}
    )


def upper(matrices: np.ndarray, offset: int = 1) -> np.ndarray:
    return matrices[..., *np.triu_indices(matrices.shape[-1], offset)]


def lower(matrices: np.ndarray, offset: int = -1) -> np.ndarray:
    return matrices[..., *np.tril_indices(matrices.shape[-1], offset)]


def people(matrices: np.ndarray, spelling: str = "s{}") -> list[str]:
    """The ids of a stack that is stored backwards."""
    return [spelling.format(m) for m in range(len(matrices))][::-1]


def last(matrices: np.ndarray) -> np.ndarray:
    return np.moveaxis(matrices, 0, -1)


def save_hdf5(path: Path, matrices: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file["fc"], file["subject"] = matrices[::-1], np.array(people(matrices), "S")


FORMS: dict[str, tuple[Save, dict[str, str]]] = {
    "conn": (tool_files.save_conn, {}),
    "afni": (tool_files.save_netcc, {"key": "FZ"}),
    "afni without names": (partial(tool_files.save_netcc, named=False), {"key": "FZ"}),
    "cifti": (tool_files.save_pconn, {}),
    "cifti with two axes": (partial(tool_files.save_pconn, reverse_columns=True), {}),
    "gifti": (tool_files.save_gifti, {}),
    "gifti ascii": (partial(tool_files.save_gifti, encoding="ASCII"), {}),
    "gifti by columns": (partial(tool_files.save_gifti, encoding="B64BIN", ordering="F"), {}),
    "graphml": (tool_files.save_graphml, {}),
    "graphml from 0": (partial(tool_files.save_graphml, first=0), {}),
    "graphml of labels": (partial(tool_files.save_graphml, first=1001), {}),
    "graphml of igraph": (partial(tool_files.save_graphml, node="n{}", first=0), {}),
    "graphml with names": (partial(tool_files.save_graphml, named=True), {"key": "weight"}),
    "qsirecon with gaps": (skipping_labels, {}),
    "matlab with a string": (lambda path, m: save_matlab(path, {"W": m, "s": {"a": 1}}, ("note",)), {}),
    "vector": (as_text(lambda m: text(upper(m)[:, None], "")), {"edge_order": "upper"}),
    "npy vector": (
        as_binary(lambda stream, m: np.save(stream, lower(m, 0))),
        {"edge_order": "lower-diagonal"},
    ),
    "mrtrix upper": (as_text(lambda m: text(np.triu(with_diagonal(m, 7)), ",")), {}),
    "mrtrix tabs": (as_text(lambda m: text(np.triu(m), "\t")), {}),
    "mrtrix spaces": (as_text(lambda m: text(np.triu(m), " ", " ")), {}),
    "mrtrix comment": (as_text(lambda m: "# command_history: connectomeedit a, b\n" + text(m, ",")), {}),
    "mrtrix nan": (as_text(lambda m: text(np.triu(np.where(m == 0, np.nan, m)), ",")), {}),
    "fsl": (as_text(fsl), {}),
    "qsirecon 1": (qsirecon("atlas_"), {"key": "atlas_aal_sift_count_connectivity"}),
    "qsirecon 0": (qsirecon(""), {"key": "atlas_aal_sift_count_connectivity"}),
    "dsi studio": (dsi_studio("connectivity"), {}),
    "dsi studio 2026": (dsi_studio("number of tracts r2r"), {}),
    "dsi studio text": (as_text(lambda m: text(m, "\t", "\t")), {}),
    "dsi studio connectogram": (as_text(connectogram), {}),
    "xcp-d": (as_text(lambda m: frame(with_diagonal(m, 1)).to_csv(sep="\t", index_label="Node")), {}),
    "fisher z": (as_text(lambda m: text(with_diagonal(m, np.inf), ",")), {}),
    "edge table": (
        as_text(lambda m: "source\ttarget\tn\tFA\n" + edges(m, 1, "{}\t{}\t{}\t0.4")),
        {"key": "n"},
    ),
    "edge table reordered": (as_text(lambda m: "n,x,to,from\n" + edges(m, 1, "{2},0,{1},{0}")), {"key": "n"}),
    "excel gaps": (as_text(lambda m: text(with_diagonal(m, np.nan), ",").replace("nan", "#N/A")), {}),
    "edge list": (as_text(lambda m: edges(m, 1, "{} {} {}")), {}),
    "edge list from 0": (as_text(lambda m: edges(m, 0, "{1},{0},{2}")), {}),
    "edge list both ways": (as_text(lambda m: edges(m, 1, "{0} {1} {2}\n{1} {0} {2}")), {}),
    "matlab 4": (as_binary(lambda stream, m: savemat(stream, {"W": m}, format="4")), {}),
    "matlab 5": (as_binary(lambda stream, m: savemat(stream, {"W": np.tril(m), "age": 61})), {}),
    "matlab sparse": (as_binary(lambda stream, m: savemat(stream, {"W": sparse.csc_array(m)})), {}),
    "matlab 7.3": (lambda path, m: save_matlab73(path, {"W": np.triu(m), "names": names_for(m)}), {}),
    "npy": (as_binary(lambda stream, m: np.save(stream, np.asfortranarray(m, ">f4"))), {}),
    "npy nan triangle": (as_binary(lambda stream, m: np.save(stream, lower_only(m, np.nan))), {}),
    "npz": (as_binary(lambda stream, m: np.savez_compressed(stream, a=m, b=m + 1)), {"key": "a"}),
    "gzip": (lambda path, m: path.write_bytes(gzip.compress(text(m, ",").encode())), {}),
    "short lower rows": (as_text(lambda m: text([row[: i + 1] for i, row in enumerate(m)], " ")), {}),
    "r write.csv": (as_text(lambda m: r_table(m, ",", ['""'])), {}),
    "r write.table": (as_text(lambda m: r_table(m, " ", [])), {}),
    "r unnamed": (
        as_text(lambda m: pd.DataFrame(m).rename(columns=lambda c: f"V{c + 1}").to_csv(index=False)),
        {},
    ),
    "pandas": (as_text(lambda m: pd.DataFrame(m).to_csv()), {}),
    "pandas header": (as_text(lambda m: pd.DataFrame(m).to_csv(index=False)), {}),
    "name column": (as_text(lambda m: frame(m).to_csv(header=False)), {}),
    "columns in another order": (as_text(lambda m: frame(m).iloc[:, ::-1].to_csv()), {}),
    "semicolons": (as_text(lambda m: text(m, ";", number=decimal_comma), "utf-8-sig"), {}),
    "spaces and commas": (as_text(lambda m: text(m, " ", number=decimal_comma)), {}),
    "unicode text": (as_text(lambda m: frame(m).to_csv(sep="\t", lineterminator="\r\n"), "utf-16"), {}),
    "title": (as_text(lambda m: "Streamline counts\n\n" + text(m, ",")), {}),
    "xlsx": (
        as_binary(lambda stream, m: frame(lower_only(m, np.nan)).to_excel(stream, startrow=2, startcol=1)),
        {},
    ),
}

# The table of a stack lists s0, s1, … in that order.
STACKS: dict[str, tuple[Save, dict[str, str]]] = {
    "npy first": (as_binary(np.save), {}),
    "npy last": (as_binary(lambda stream, ms: np.save(stream, last(np.triu(ms)))), {}),
    "npz": (as_binary(lambda stream, ms: np.savez(stream, ms, np.arange(len(ms)))), {}),
    "mat last": (lambda path, ms: save_matlab(path, {"all": last(np.tril(ms)), "age": ms[:, 0, 1]}), {}),
    "mat cells": (lambda path, ms: save_matlab(path, {"all": cells(ms)}), {}),
    "7.3 last": (lambda path, ms: save_matlab73(path, {"all": last(ms)}), {}),
    "7.3 cells": (lambda path, ms: save_matlab73(path, {"all": list(ms)}), {}),
    "conn": (tool_files.save_conn, {}),
    "npz with ids": (as_binary(lambda stream, ms: np.savez(stream, fc=ms[::-1], who=people(ms))), {}),
    "mat with ids": (lambda path, ms: save_matlab(path, {"all": last(ms[::-1]), "sub": people(ms)}), {}),
    "mat with file names": (
        lambda path, ms: save_matlab(
            path, {"all": cells(ms[::-1]), "files": cells(people(ms, "/d/s{}_sc.csv"))}
        ),
        {},
    ),
    "7.3 with ids": (lambda path, ms: save_matlab73(path, {"all": last(ms[::-1]), "ids": people(ms)}), {}),
    "hdf5 with ids": (save_hdf5, {}),
    "vectors": (as_binary(lambda stream, ms: np.save(stream, lower(ms))), {"edge_order": "lower"}),
    "vectors last": (
        lambda path, ms: save_matlab(path, {"X": upper(ms, 0).T}),
        {"edge_order": "upper-diagonal"},
    ),
    "table of edges": (
        as_text(lambda ms: pd.DataFrame(upper(ms[::-1]), index=people(ms)).to_csv(index_label="subject")),
        {"edge_order": "upper"},
    ),
}
