"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused, so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "cache": True,
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    """Compile without numba's memory runtime: a kernel cannot allocate, and threads share no counters."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that runs once a fibre. It is inlined, since a call would copy every array's description."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
