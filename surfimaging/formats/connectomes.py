"""Finding the matrices, and their regions' names, among a file's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import reading
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_REGIONS, require_within
from surfimaging.formats.matrix_files.container import Container, Variable, dense
from surfimaging.formats.matrix_files.text_matrix import edge_measures, read_text_matrix
from surfimaging.formats.raw_matrix import Matrix, Raw, is_counting
from surfimaging.formats.registry import open_container, read_sheets
from surfimaging.formats.text import fold
from surfimaging.wording import dimensions, some, suggestion

NAME_VARIABLES = ("name", "names", "region_labels", "region_names", "labels", "region_ids")


def read_connectome(path: Path, key: str | None, options: ReadOptions) -> Raw:
    """One person's connectome, in any supported form."""
    container = open_container(path)
    if container is None:
        return read_text_matrix(path, key, options)
    name = _choose(container, key, matrix_names(container), "square matrix")
    if not _is_matrix(container.variables[name]) and container.variables[name].holds != "pickle":
        raise InputError(f"{path}: {_describe(name, container.variables[name])} is not a square matrix.")
    require_within(MAX_REGIONS + 1, max(container.variables[name].shape, default=0), "rows", path)
    values = np.squeeze(container.load(name))
    return _checked(str(path), values, _region_names(container, name, len(values)))


def matrix_keys(path: Path) -> list[str]:
    """What `key` can choose from in one person's file."""
    if container := open_container(path):
        return matrix_names(container)
    return edge_measures(read_sheets(path, ReadOptions(comments=True))[0].rows[0])


def matrix_names(container: Container) -> list[str]:
    return [name for name, variable in container.variables.items() if _is_matrix(variable)]


def stack_names(container: Container) -> list[str]:
    """The variables that can hold a matrix for each of several people."""

    def is_stack(name: str, variable: Variable) -> bool:
        shape = variable.shape
        if variable.holds == "cells":
            return sum(length > 1 for length in shape) <= 1 and not name.endswith(NAME_VARIABLES)
        return (
            variable.holds == "numbers"
            and len(shape) == 3
            and shape[1] > 1
            and shape[1] in (shape[0], shape[2])
        )

    return [name for name, variable in container.variables.items() if is_stack(name, variable)]


def _is_matrix(variable: Variable) -> bool:
    shape = [length for length in variable.shape if length != 1]
    return variable.holds == "numbers" and len(shape) == 2 and shape[0] == shape[1] > 0


def _describe(name: str, variable: Variable) -> str:
    return f"{name or 'the array'} ({dimensions(variable.shape)})"


def _choose(container: Container, key: str | None, fitting: list[str], wanted: str) -> str:
    variables, path = container.variables, container.path
    if list(variables) == [""] or (key is None and len(variables) == 1 and not fitting):
        return next(iter(variables))
    if key in variables:
        return str(key)
    if key is not None:
        # QSIRecon added the prefix in version 1.0, so one key serves a cohort of both.
        fitting = [name for name in variables if _qsirecon_stem(name) == _qsirecon_stem(key)]
    if len(fitting) == 1:
        return fitting[0]
    held = some((_describe(name, variables[name]) for name in fitting or variables), 20)
    if key is not None:
        raise InputError(f'{path} has no variable "{key}".{suggestion(key, variables)} It holds {held}.')
    if fitting:
        raise InputError(
            f'{path} holds several candidates: {held}. Choose one with key = "…" under [connectomes].'
        )
    raise InputError(f"{path} holds no {wanted}, only {held or 'nothing that can be read'}.")


def _qsirecon_stem(name: str) -> str:
    return fold(name.removeprefix("atlas_").removesuffix("_connectivity"))


def _checked(source: str, values: np.ndarray, names: tuple[str, ...] | None) -> Matrix:
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
        raise InputError(f"{source} has the shape {dimensions(values.shape)}, not that of a square matrix.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source} holds {values.dtype} values, not real numbers.")
    require_within(MAX_REGIONS + 1, len(values), "rows", source)
    return Matrix(source, values, names)


def _region_names(container: Container, matrix: str, n_regions: int) -> tuple[str, ...] | None:
    """The names stored beside a matrix: DSI Studio's `name`, or QSIRecon's `<atlas>_region_labels`."""
    own = [
        name
        for suffix in ("region_labels", "region_ids")
        for name in sorted(container.variables, key=len, reverse=True)
        if name.endswith(f"_{suffix}") and matrix.startswith(name.removesuffix(suffix))
    ]
    for name in [*own, *NAME_VARIABLES]:
        if name not in container.variables or container.variables[name].holds in ("pickle", "other"):
            continue
        with reading(container.path, container.form):
            names = _as_names(container.load(name), as_bytes=name == "name")
        # Repeats mark something else, such as the subjects' class labels.
        if len(names) == n_regions and len(set(names)) > n_regions / 2:
            return None if is_counting(names) else tuple(names)
    return None


def _as_names(array: np.ndarray, *, as_bytes: bool) -> list[str]:
    if array.dtype.kind == "O":
        return ["".join(_as_names(np.asarray(cell), as_bytes=False)) for cell in array.ravel()]
    if array.dtype.kind in "US":
        texts = [
            text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in array.ravel()
        ]
    elif as_bytes:
        texts = [array.astype(np.uint8).tobytes().decode(errors="replace")]
    else:
        return [f"{number:.12g}" for number in array.ravel()]
    lines = texts[0].strip("\0\r\n").splitlines() if len(texts) == 1 else texts
    return [line.strip(" \t\0") for line in lines]


@dataclass(frozen=True, eq=False)
class Stack:
    """A matrix for each row of the participants' table."""

    path: Path
    matrices: Sequence[np.ndarray] | np.ndarray
    names: tuple[str, ...] | None

    def __getitem__(self, row: int) -> Matrix:
        source = f"{self.path}, matrix {row + 1}"
        with reading(self.path, "a stack of matrices"):
            return _checked(source, dense(self.matrices[row], self.path), self.names)


def read_stack(path: Path, key: str | None, subjects_axis: str | None) -> Stack:
    container = open_container(path)
    if container is None:
        raise InputError(
            f'{path} is not a .mat, .npy or .npz file. For a file a participant, use files = "…".'
        )
    name = _choose(container, key, stack_names(container), "stack of square matrices")
    array = container.load(name)
    if name not in stack_names(container) or not array.size:
        raise InputError(
            f"{path}: {_describe(name, container.variables[name])} is not a stack. A stack has the shape "
            "subjects×regions×regions or regions×regions×subjects, or is a MATLAB cell with a matrix a "
            "subject."
        )
    if array.dtype.kind == "O":
        matrices: Sequence[np.ndarray] | np.ndarray = list(array.ravel())
    else:
        last = _subjects_last(path, array) if subjects_axis is None else subjects_axis == "last"
        matrices = np.moveaxis(array, -1, 0) if last else array
    n_regions = max(max(np.shape(matrix), default=0) for matrix in matrices[:10])
    return Stack(path, matrices, _region_names(container, name, n_regions))


def _subjects_last(path: Path, array: np.ndarray) -> bool:
    if len(set(array.shape)) > 1:
        return array.shape[0] == array.shape[1]
    # With as many people as regions, the matrices are the slices that are symmetric or triangular.
    values = np.nan_to_num(np.asarray(array, dtype=float))
    first, last = (_are_connectomes(stack) for stack in (values, np.moveaxis(values, -1, 0)))
    if first == last:
        raise InputError(
            f"{path}: the stack is {dimensions(array.shape)}, so the subjects may be on either end. "
            'Set subjects_axis = "first" or "last" under [connectomes].'
        )
    return last


def _are_connectomes(stack: np.ndarray) -> bool:
    upper, lower = np.triu(stack, 1), np.triu(stack.swapaxes(1, 2), 1)
    return not upper.any() or not lower.any() or np.allclose(upper, lower)
