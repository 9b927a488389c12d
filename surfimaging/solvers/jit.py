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
}


def kernel(function: Function) -> Function:
    """Compile without numba's memory runtime: a kernel cannot allocate, and threads share no counters."""
    return _compile(function, **_OPTIONS)


def inner_kernel(function: Function) -> Function:
    """A kernel that runs once a fibre. It is inlined, since a call would copy every array's description."""
    return _compile(function, forceinline=True, **_OPTIONS)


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
