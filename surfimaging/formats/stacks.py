"""One file with a matrix, or a vector of edges, for each of several people."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import reading
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.limits import MAX_SUBJECTS, require_within
from surfimaging.formats.matrix_files import text_matrix
from surfimaging.formats.matrix_files.container import Container, Variable, dense
from surfimaging.formats.matrix_files.edge_vectors import edge_places, side_of
from surfimaging.formats.matrix_files.labels import NAME_VARIABLES, Labels, has_two_lists, labels_of, texts_of
from surfimaging.formats.raw_matrix import Matrix
from surfimaging.formats.registry import open_container, read_sheets
from surfimaging.wording import dimensions

DEFAULTS = ReadOptions("connectomes")


@dataclass(frozen=True, eq=False)
class Stack:
    """Its length and the lists beside it are known without reading the matrices."""

    container: Container
    key: str
    subjects_axis: str | None
    options: ReadOptions

    @property
    def path(self) -> Path:
        return self.container.path

    def __len__(self) -> int:
        variable = self._variable
        return (
            variable.size if variable.holds == "cells" else variable.shape[-1 if self._last_by_shape else 0]
        )

    def __getitem__(self, row: int) -> Matrix:
        with reading(self.path, "a stack of matrices"):
            values = dense(self.matrices[row], self.path)
            if self._places is not None:
                values = values[self._places]
            return self._labels.matrix(f"{self.path}, matrix {row + 1}", values)

    def load(self) -> None:
        """Read now, so that what is wrong with the whole file is said once."""
        with reading(self.path, "a stack of matrices"):
            _ = self._labels, self.matrices

    @cached_property
    def matrices(self) -> Sequence[np.ndarray] | np.ndarray:
        """As they are stored, with the people first."""
        array = self.container.load(self.key)
        if array.dtype.kind == "O":
            return list(array.ravel())
        last = self._last_by_shape
        if self.subjects_axis is None and array.ndim == 3 and len(set(array.shape)) == 1:
            last = has_two_lists(self.container, array.shape) or _cube_has_subjects_last(self.path, array)
        return np.moveaxis(array, -1, 0) if last else array

    def lists(self) -> dict[str, list[str] | None]:
        """The other variables that have an entry for each person; None for those that cannot be read."""
        found: dict[str, list[str] | None] = {}
        for name, variable in self.container.variables.items():
            if variable.holds in ("other", "pickle"):
                found[name] = None
            elif name != self.key and (variable.holds == "text" or variable.lengths == (len(self),)):
                try:
                    if len(texts := texts_of(self.container, name)) == len(self):
                        found[name] = texts
                except InputError:
                    found[name] = None
        return found

    @property
    def _variable(self) -> Variable:
        return self.container.variables[self.key]

    @property
    def _last_by_shape(self) -> bool:
        shape = self._variable.shape
        if self.subjects_axis is not None:
            return self.subjects_axis == "last"
        if len(shape) == 2:
            return side_of(shape[1]) is None or (side_of(shape[0]) is not None and shape[0] > shape[1])
        return shape[0] == shape[1] or has_two_lists(self.container, shape)

    @cached_property
    def _places(self) -> np.ndarray | None:
        shape = self._variable.shape
        if self._variable.holds == "cells" or len(shape) == 3:
            return None
        n_values = shape[0 if self._last_by_shape else 1]
        if side_of(n_values) is None:
            raise InputError(
                f"{self.path}: {n_values:,} values a person are no triangle of a matrix. Check subjects_axis "
                "under [connectomes]."
            )
        return edge_places(n_values, self.options.edge_order, str(self.path))

    @cached_property
    def _labels(self) -> Labels:
        if self._places is not None:
            return labels_of(self.container, self.key, self._places.shape)
        shape = max(np.shape(matrix) for matrix in self.matrices[:10])
        return labels_of(self.container, self.key, shape or (0,))


def read_stack(
    path: Path, key: str | None, subjects_axis: str | None, options: ReadOptions = DEFAULTS
) -> Stack:
    container = open_container(path)
    if container is None:
        sheets = read_sheets(path, replace(options, comments=True), "a stack of matrices")
        container = text_matrix.edge_vectors(path, sheets, key, options)
        subjects_axis = "first"
    name = container.choose(key, [] if key else _stack_names(container), "stack of square matrices")
    variable = container.variables[name]
    container.require_plain(name)
    if not variable.size or not (_is_stack(container, name) or _holds_vectors(variable)):
        raise InputError(
            f"{path}: {container.describe(name)} is not a stack. A stack has the shape "
            "subjects×regions×regions, regions×regions×subjects or subjects×edges, or is a MATLAB cell "
            "with a matrix a subject."
        )
    stack = Stack(container, name, subjects_axis, options)
    require_within(MAX_SUBJECTS, len(stack), "matrices", path)
    return stack


def stack_keys(path: Path) -> list[str]:
    """The variables that can hold a connectome for each of several people."""
    container = open_container(path)
    return _stack_names(container) if container else []


def _stack_names(container: Container) -> list[str]:
    """Arrays of matrices; failing those, cells of matrices, or else arrays of edge vectors."""
    names = [name for name in container.variables if _is_stack(container, name)]
    if len(names) > 1:  # a cell beside a stack is often a list of ids or of coordinates
        names = [name for name in names if _holds_matrices(container, name)]
    return names or [name for name, variable in container.variables.items() if _holds_vectors(variable)]


def _is_stack(container: Container, name: str) -> bool:
    variable = container.variables[name]
    shape = variable.shape
    if variable.holds == "cells":
        return len(variable.lengths) <= 1 and not name.endswith(NAME_VARIABLES)
    if variable.holds != "numbers" or len(shape) != 3 or shape[1] < 2:
        return False
    return shape[1] in (shape[0], shape[2]) or has_two_lists(container, shape)


def _holds_matrices(container: Container, name: str) -> bool:
    if container.variables[name].holds != "cells":
        return True
    try:
        return any(np.ndim(cell) == 2 and min(cell.shape) > 1 for cell in container.load(name).ravel())
    except InputError:
        return False


def _holds_vectors(variable: Variable) -> bool:
    shape = variable.shape
    if variable.holds != "numbers" or len(shape) != 2 or shape[0] == shape[1] or min(shape) < 2:
        return False
    return side_of(shape[1]) is not None or side_of(shape[0]) is not None


def _cube_has_subjects_last(path: Path, array: np.ndarray) -> bool:
    """With as many people as regions, the matrices are the slices that are symmetric or triangular."""
    first, last = (all(map(_is_connectome, stack[:20])) for stack in (array, np.moveaxis(array, -1, 0)))
    if first == last:
        raise InputError(
            f"{path}: the stack is {dimensions(array.shape)}, so the subjects may be on either end. "
            'Set subjects_axis = "first" or "last" under [connectomes].'
        )
    return last


def _is_connectome(matrix: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.asarray(matrix.real, dtype=float))
        upper, lower = np.triu(values, 1), np.triu(values.T, 1)
        return not upper.any() or not lower.any() or np.allclose(upper, lower)
