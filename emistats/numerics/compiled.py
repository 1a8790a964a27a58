"""Compilation of numba kernels, with a disk cache wherever one can be written."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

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
    # Without reference counting (_nrt), which only allocation needs, kernels compile a fifth sooner.
    options: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        _warn_no_cache()
        return cast(Function, numba.njit(**options)(function))
    if type(getattr(compiled, "_cache", None)) is FunctionCache:
        compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


class _QuickCache(FunctionCache):
    """numba's cache, less its import of the whole compiler (0.8 s) when the machine code is already there."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(sig, target_context)
        except (AttributeError, TypeError):  # a numba with other internals: slower, and just as right
            return super().load_overload(sig, target_context)


@cache
def _warn_no_cache() -> None:
    warn(
        "no folder for compiled code can be written, so each new process compiles again: "
        "set NUMBA_CACHE_DIR to a writable folder"
    )
