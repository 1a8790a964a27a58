"""Compilation of numba kernels, with a disk cache wherever one can be written."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from emistats.errors import warn

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic as written."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, which lets a reduction use vector instructions."""
    return _compile(function, fastmath={"reassoc"})


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that makes arrays of its own."""
    return _compile(function, fastmath=False, allocates=True)


def inlined(function: Function) -> Function:
    """A helper that is pasted into the kernels that call it, which spares passing arrays in an inner loop."""
    return cast(Function, numba.njit(inline="always")(function))


def _compile(function: Function, fastmath: bool | set[str], allocates: bool = False) -> Function:
    # _nrt is undocumented, but its reference counts, which only allocation needs, make the predictor 2.5 times slower.
    options: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        _warn_no_cache()
        return cast(Function, numba.njit(**options)(function))


@cache
def _warn_no_cache() -> None:
    warn(
        "no folder for compiled code can be written, so each new process compiles again: "
        "set NUMBA_CACHE_DIR to a writable folder"
    )
