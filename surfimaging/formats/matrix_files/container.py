"""A file's named arrays, listed before any is read: what every format of arrays is read as."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from surfimaging.errors import InputError
from surfimaging.formats.files import reading
from surfimaging.formats.limits import MAX_ARRAY_VALUES, require_within
from surfimaging.formats.text import fold
from surfimaging.wording import dimensions, some, suggestion

Holds = Literal["numbers", "text", "cells", "pickle", "other"]


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    holds: Holds

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def lengths(self) -> tuple[int, ...]:
        """The shape without its ones."""
        return tuple(length for length in self.shape if length != 1)


@dataclass(frozen=True)
class Container:
    path: Path
    form: str
    variables: dict[str, Variable]
    _load: Callable[[str], Any]

    @classmethod
    def of(cls, path: Path, form: str, arrays: dict[str, np.ndarray]) -> "Container":
        """For a format that is read whole."""
        variables = {
            name: Variable(array.shape, "text" if array.dtype.kind == "U" else "numbers")
            for name, array in arrays.items()
        }
        return cls(path, form, variables, arrays.__getitem__)

    def load(self, name: str) -> np.ndarray:
        """A variable's array. MATLAB's cells come as an array of arrays."""
        self.require_plain(name)
        require_within(MAX_ARRAY_VALUES, self.variables[name].size, "values", self.path)
        with reading(self.path, self.form):
            return dense(self._load(name), self.path)

    def require_plain(self, name: str) -> None:
        if self.variables[name].holds == "pickle":
            raise InputError(
                f"{self.path} holds pickled Python objects, which could run code and are never loaded. "
                "Save the matrices as a plain numeric array with numpy.save."
            )
        if self.variables[name].holds == "other":
            raise InputError(
                f"{self.path}: {self.describe(name)} is not read. Save the matrices as a numeric array of "
                "their own."
            )

    def describe(self, name: str) -> str:
        variable = self.variables[name]
        shape = "a struct, table or object" if variable.holds == "other" else dimensions(variable.shape)
        return f"{name or 'the array'} ({shape})"

    def choose(self, key: str | None, fitting: list[str], wanted: str) -> str:
        """The variable that `key` names, or else the only one of those `fitting`."""
        variables, path = self.variables, self.path
        if "" in variables or (key is None and len(variables) == 1 and not fitting):
            return "" if "" in variables else next(iter(variables))
        if key in variables:
            return str(key)
        if key is not None:
            # QSIRecon added the prefix in version 1.0, so one key serves a cohort of both.
            fitting = [name for name in variables if _qsirecon_stem(name) == _qsirecon_stem(key)]
        if len(fitting) == 1:
            return fitting[0]
        held = some(map(self.describe, fitting or variables), 20)
        if key is not None:
            raise InputError(f'{path} has no variable "{key}".{suggestion(key, variables)} It holds {held}.')
        if fitting:
            raise InputError(
                f'{path} holds several candidates: {held}. Choose one with key = "…" under [connectomes].'
            )
        raise InputError(f"{path} holds no {wanted}, only {held or 'nothing that can be read'}.")


def _qsirecon_stem(name: str) -> str:
    return fold(name.removeprefix("atlas_").removesuffix("_connectivity"))


def dense(array: Any, path: Path) -> np.ndarray:
    if not hasattr(array, "toarray"):
        return np.asarray(array)
    require_within(MAX_ARRAY_VALUES, math.prod(array.shape), "values", path)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # toarray trusts the indices
        if (array.indptr[1:] < array.indptr[:-1]).any():  # SciPy skips this where the last is not positive
            raise ValueError("a sparse array's index runs backwards")
    return array.toarray()
