"""Which rows and columns of a stored matrix are regions, and their names, from the arrays beside it."""

from dataclasses import dataclass

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import reading
from surfimaging.formats.limits import MAX_CELLS, MAX_REGIONS, require_within
from surfimaging.formats.matrix_files.container import Container
from surfimaging.formats.raw_matrix import Matrix, are_empty, is_counting, label_number
from surfimaging.wording import dimensions, some

NAME_VARIABLES = (
    "name", "names", "region_labels", "region_names", "roi_labels", "roi_names", "labels", "region_ids",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Labels:
    names: tuple[str, ...] | None = None
    columns: list[int] | None = None  # each row's column, where the columns have names of their own
    numbers: list[int] | None = None  # each region's label number
    coordinates: np.ndarray | None = None

    def matrix(self, source: str, values: np.ndarray) -> Matrix:
        if self.columns is not None:
            values = values[:, self.columns]
        if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
            raise InputError(
                f"{source} has the shape {dimensions(values.shape)}, not that of a square matrix."
            )
        if values.dtype.kind not in "biuf":
            raise InputError(f"{source} holds {values.dtype} values, not real numbers.")
        require_within(MAX_REGIONS + 1, len(values), "rows", source)
        if self.numbers and _has_a_row_a_label(values, self.numbers):
            rows = np.minimum(np.array(self.numbers) - 1, len(values))
            values = np.pad(values, (0, 1))[np.ix_(rows, rows)]
        names = self.names if self.names and len(self.names) == len(values) else None
        return Matrix(source, values, names, self.coordinates)


def _has_a_row_a_label(values: np.ndarray, numbers: list[int]) -> bool:
    """MRtrix3 sizes a matrix by the largest label in the image; the rows of unused labels are empty."""
    size = len(values)
    unused = sorted(set(range(size)) - {number - 1 for number in numbers})
    within = sum(number <= size for number in numbers)
    if min(numbers) < 1 or size not in numbers or within < 0.9 * len(numbers):
        return False
    return (size != len(numbers) and size == max(numbers)) or are_empty(values, unused)


def labels_of(container: Container, matrix: str, shape: tuple[int, ...]) -> Labels:
    """`shape` is that of one person's matrix."""
    if has_two_lists(container, shape):
        return _sources_among_targets(container)
    own = _own_variable(container, matrix, "region_ids")
    numbers = [label_number(text) or 0 for text in texts_of(container, own)] if own else []
    lengths = (shape[0], len(numbers)) if numbers and len(numbers) <= MAX_REGIONS else (shape[0],)
    for name in [_own_variable(container, matrix, "region_labels"), own, *NAME_VARIABLES]:
        names = texts_of(container, name) if name in container.variables else []
        # Repeats mark something else, such as the subjects' class labels.
        if len(names) in lengths and len(set(names)) > len(names) / 2:
            return Labels(
                None if is_counting(names) else tuple(names),
                numbers=numbers if len(numbers) == len(names) else None,
            )
    return Labels()


def _own_variable(container: Container, matrix: str, suffix: str) -> str:
    """QSIRecon's `<atlas>_region_labels` belongs to the matrices whose names begin alike."""
    own = [
        name
        for name in container.variables
        if name.endswith(f"_{suffix}") and matrix.startswith(name.removesuffix(suffix))
    ]
    return max(own, key=len, default="")


def has_two_lists(container: Container, shape: tuple[int, ...]) -> bool:
    """CONN names the rows in `names` and the columns in `names2`."""
    lists = [container.variables.get(name) for name in ("names", "names2")]
    return [max(each.shape, default=0) for each in lists if each] == list(shape[:2]) and len(shape) > 1


def _sources_among_targets(container: Container) -> Labels:
    sources, targets = texts_of(container, "names"), texts_of(container, "names2")
    column_of = {name: column for column, name in enumerate(targets)}
    if sources == targets:
        columns = list(range(len(sources)))
    elif strangers := [name for name in sources if name not in column_of]:
        raise InputError(
            f"{container.path}: the rows and the columns name different regions ({some(strangers, 3)}). "
            "A connectome needs every region on both."
        )
    else:
        columns = [column_of[name] for name in sources]
    if not sources:
        raise InputError(f"{container.path}: the names of its regions cannot be read.")
    points = _points(container, len(targets))
    return Labels(
        None if is_counting(sources) else tuple(sources),
        columns,
        None,
        None if points is None else points[columns],
    )


def _points(container: Container, n_targets: int) -> np.ndarray | None:
    """CONN's `xyz` has a cell for each column."""
    variable = container.variables.get("xyz")
    if variable is None or variable.holds != "cells" or variable.size != n_targets:
        return None
    with reading(container.path, container.form):
        cells = [np.ravel(cell) for cell in container.load("xyz").ravel()]
        return np.array([cell if len(cell) == 3 else [np.nan] * 3 for cell in cells], dtype=float)


def texts_of(container: Container, name: str) -> list[str]:
    """A variable as a list of names; empty if it is none."""
    variable = container.variables[name]
    if not name or variable.holds in ("pickle", "other") or variable.size > MAX_CELLS:
        return []
    if variable.holds != "text" and sum(length > 1 for length in variable.shape) > 1:
        return []
    with reading(container.path, container.form):
        return _as_texts(container.load(name), as_bytes=name == "name")  # DSI Studio's


def _as_texts(array: np.ndarray, *, as_bytes: bool) -> list[str]:
    if array.dtype.kind == "O":
        cells = [np.asarray(cell) for cell in array.ravel()]
        if any(cell.size > 1 for cell in cells):
            return []
        return ["".join(_as_texts(cell, as_bytes=False)) for cell in cells]
    if array.dtype.kind == "U":  # NumPy takes any four bytes for a character, and Python then fails on them
        array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    if array.dtype.kind in "US":
        texts = [
            text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in array.ravel()
        ]
    elif as_bytes:
        texts = [array.astype(np.uint8).tobytes().decode(errors="replace")]
    else:
        return [f"{number:.15g}" for number in array.ravel()]
    lines = texts[0].strip("\0\r\n").splitlines() if len(texts) == 1 else texts
    return [line.strip(" \t\0") for line in lines]
