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

Holds = Literal["numbers", "text", "cells", "pickle", "other"]


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    holds: Holds


@dataclass(frozen=True)
class Container:
    path: Path
    form: str
    variables: dict[str, Variable]
    _load: Callable[[str], Any]

    def load(self, name: str) -> np.ndarray:
        """A variable's array. MATLAB's cells come as an array of arrays."""
        variable = self.variables[name]
        if variable.holds == "pickle":
            raise InputError(
                f"{self.path} holds pickled Python objects, which could run code and are never loaded. "
                "Save the matrices as a plain numeric array with numpy.save."
            )
        require_within(MAX_ARRAY_VALUES, math.prod(variable.shape), "values", self.path)
        with reading(self.path, self.form):
            return dense(self._load(name), self.path)


def dense(array: Any, path: Path) -> np.ndarray:
    if not hasattr(array, "toarray"):
        return np.asarray(array)
    require_within(MAX_ARRAY_VALUES, math.prod(array.shape), "values", path)
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)  # toarray trusts the indices
    return array.toarray()
