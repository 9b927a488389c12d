"""How the kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered and fused, so that they vectorise; infinities and NaN keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile without numba's memory runtime: a kernel cannot allocate, and threads share no counters."""
    compiled = numba.njit(cache=True, nogil=True, fastmath=_ARITHMETIC, error_model="numpy", _nrt=False)
    return cast(Function, compiled(function))
