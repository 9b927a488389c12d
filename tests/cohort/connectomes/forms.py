"""One symmetric matrix, as each tool writes it. `FORMS` maps a name to its writer and manifest keys."""

import gzip

import h5py
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import savemat


def names_for(matrix):
    return [f"{'Left' if row % 2 else 'Right'}-Area {chr(97 + row)}" for row in range(len(matrix))]


def text(matrix, between, end="", number=lambda value: f"{value:.9g}"):
    return "".join(between.join(map(number, row)) + end + "\n" for row in matrix)


def as_text(render, encoding="utf-8"):
    return lambda path, matrix: path.write_bytes(render(matrix).encode(encoding))


def as_binary(save):
    def write(path, matrix):
        with path.open("w+b") as stream:
            save(stream, matrix)

    return write


def with_diagonal(matrix, value):
    return np.where(np.eye(len(matrix), dtype=bool), value, matrix)


def decimal_comma(value):
    return f"{value:.4f}".replace(".", ",")


def frame(matrix):
    return pd.DataFrame(matrix, index=names_for(matrix), columns=names_for(matrix))


def r_table(matrix, between, corner):
    """R makes syntactic column names, quotes all names, and in write.table leaves the corner out."""
    header = [f'"{name.replace("-", ".").replace(" ", ".")}"' for name in names_for(matrix)]
    rows = [
        f'"{name}"{between}{text([row], between)}'
        for name, row in zip(names_for(matrix), matrix, strict=True)
    ]
    return between.join(corner + header) + "\n" + "".join(rows)


def connectogram(matrix):
    sums = [f"{total:.0f}" for total in np.abs(matrix).sum(axis=1)]
    rows = [
        f"{s}\t{name}\t{text([row], chr(9), chr(9))}"
        for s, name, row in zip(sums, names_for(matrix), matrix, strict=True)
    ]
    return "".join(
        "\t".join(["data", "data", *cells]) + "\t\n" for cells in (sums, names_for(matrix))
    ) + "".join(rows)


def edges(matrix, first, line):
    pairs = zip(*np.triu_indices(len(matrix), 1), strict=True)
    return "".join(line.format(i + first, j + first, f"{matrix[i, j]:.9g}") + "\n" for i, j in pairs)


def dsi_studio(variable):
    def save(stream, matrix):
        name = np.frombuffer("".join(f"{name}\n" for name in names_for(matrix)).encode(), np.uint8)
        savemat(stream, {variable: matrix.astype(np.float32), "name": name[None]}, format="4")

    return as_binary(save)


def qsirecon(prefix):
    def save(stream, matrix):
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


def save_matlab73(path, variables):
    """HDF5 behind a 512-byte header, with the axes reversed and cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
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


def fsl(matrix):
    """Each direction has its own count; their mean is the truth."""
    return text(matrix + np.triu(matrix) / 2 - np.tril(matrix) / 2, "  ", "  ", lambda value: f"{value:.17g}")


def lower_only(matrix, blank):
    return np.where(np.tri(len(matrix), k=-1, dtype=bool), matrix, blank)


FORMS = {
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
