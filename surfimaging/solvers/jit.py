"""How the kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused, so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_NO_ENTRY: dict[str, Any] = {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile without numba's memory runtime: a kernel cannot allocate, and threads share no counters."""
    return _compile(function, **_OPTIONS)


def step_kernel(function: Function) -> Function:
    """A kernel that only kernels call. Without an entry for Python it compiles much sooner."""
    return cast(Function, numba.njit(**_OPTIONS, **_NO_ENTRY)(function))


def inner_kernel(function: Function) -> Function:
    """A step that runs once a fibre. It is inlined, since a call would copy every array's description."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS, **_NO_ENTRY)(function))


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays, and computes in the order written."""
    return _compile(function)


def vectorised_kernel(function: Function) -> Function:
    """An allocating kernel whose values are all finite, and whose sums may be reordered."""
    return _compile(function, fastmath=True)


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # numba can write neither beside the package nor in the home folder
        _warn_of_no_cache()
        return cast(Function, numba.njit(nogil=True, **options)(function))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "The compiled solvers cannot be kept, so each start compiles them again. "
        "To keep them, set NUMBA_CACHE_DIR to a folder that you can write to."
    )
