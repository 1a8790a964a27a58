"""Calls to R, which is either embedded here or is our host. This is the only module that imports rpy2.

Only the package's own R files are evaluated. Numbers and text go to R as values, and only numbers come back. rpy2's
low-level interface has no converters, so neither the calling thread nor the user's conversion rules matter.
"""

import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emistats.errors import EmiError
from emistats.rbridge.wire import pack
from emistats.support.arrays import FloatArray

_R_PACKAGES = ("quantreg", "evd")
_INSTALL = (
    "install R with quantreg and evd (Debian, Ubuntu: `sudo apt-get install r-base-dev r-cran-quantreg "
    'r-cran-evd libtirpc-dev`; elsewhere, in R: `install.packages(c("quantreg", "evd"))`), '
    'then run `pip install ".[r]"` in the emistats source folder'
)
# R is not re-entrant.
_LOCK = threading.Lock()
_GUARD = Path(__file__).with_name("guard.R")
_host: ContextVar[Callable[..., Any] | None] = ContextVar("host", default=None)


_Reply = tuple[dict[str, FloatArray], list[str], list[str]]  # values, warnings, and an error if there was one


class RError(EmiError):
    """R ran, and stopped with the message `said`."""

    said = ""


def call_r(*scripts: Path, **arguments: ArrayLike) -> tuple[dict[str, FloatArray], list[str]]:
    """Call the function that ends the last of these files; return its named list and R's warnings.

    Arguments arrive as double vectors, two-dimensional ones as matrices, and lists of strings as character vectors.
    """
    host = _host.get()
    numbers, messages, failure = _call_host(host, scripts, arguments) if host else _call_embedded(scripts, arguments)
    if failure:
        error = RError(f"R could not repeat the fit, so it is unchecked. R's message: {failure[0]}")
        error.said = failure[0]
        raise error
    return numbers, messages


@contextmanager
def hosted_by(host: Callable[..., Any]) -> Iterator[None]:
    """Send the calls to the R that embeds this Python. R/R/checks.R has the other end."""
    token = _host.set(host)
    try:
        yield
    finally:
        _host.reset(token)


def _call_host(host: Callable[..., Any], scripts: tuple[Path, ...], arguments: dict[str, ArrayLike]) -> _Reply:
    def packed(value: ArrayLike) -> dict[str, Any]:
        if (texts := _as_texts(value)) is not None:
            return {"values": texts, "dim": None}
        array = np.asarray(value, dtype=np.float64)
        return {"values": array.flatten(order="F"), "dim": [*array.shape] if array.ndim == 2 else None}

    request = {
        "guard": _code(_GUARD),
        "job": _code(*scripts),
        "arguments": {n: packed(v) for n, v in arguments.items()},
    }
    values, messages, failure = host(pack(request))
    numbers = {name: np.frombuffer(each, "<f8").copy() for name, each in dict(values).items()}
    return numbers, list(messages), list(failure)


def _call_embedded(scripts: tuple[Path, ...], arguments: dict[str, ArrayLike]) -> _Reply:
    with _LOCK:
        rinterface = _start_r()
        vectors = {name: _to_r(rinterface, value) for name, value in arguments.items()}
        values, messages, failure = _load(_GUARD)(_load(*scripts), **vectors)
        names = values.names if len(values) else []
        numbers = {name: np.array(v.memoryview() if len(v) else []) for name, v in zip(names, values, strict=True)}
        return numbers, [*map(str, messages)], [*map(str, failure)]


@functools.cache
def _start_r() -> Any:
    if "rpycall" in sys.modules:
        raise EmiError(
            "cross_check() cannot run inside reticulate, because rpy2 would crash the R session: "
            "run it from Python, or use cross_check(fit) of the R package"
        )
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rpy2's remarks on threads and environment variables
            from rpy2 import rinterface

            rinterface.initr()
    except Exception as error:  # an rpy2 that does not fit this R fails with errors of any kind
        raise EmiError(
            f"cross_check() needs R and rpy2, but starting them failed ({type(error).__name__}: {error}): {_INSTALL}"
        ) from error
    finally:
        # R's own search path would make later worker processes load the system's libpython in place of ours.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
    is_installed = rinterface.baseenv["requireNamespace"]
    if missing := [name for name in _R_PACKAGES if not is_installed(name, quietly=True)[0]]:
        raise EmiError(f"cross_check() needs R's {' and '.join(missing)}, which R cannot load: {_INSTALL}")
    return rinterface


@functools.cache
def _load(*scripts: Path) -> Any:
    return _start_r().evalr(_code(*scripts))


def _code(*scripts: Path) -> str:
    code = "\n".join(script.read_text(encoding="utf-8") for script in scripts)
    # A child of the base environment neither sees nor changes the user's R variables.
    return f"base::local({{\n{code}\n}}, envir = base::new.env(parent = base::baseenv()))"


def _as_texts(value: ArrayLike) -> list[str] | None:
    """Escapes keep texts apart in any locale, and R takes no null character."""
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        return None
    return [each.encode("unicode_escape").decode() for each in value]


def _to_r(rinterface: Any, value: ArrayLike) -> Any:
    if (texts := _as_texts(value)) is not None:
        return rinterface.StrSexpVector(texts)
    if not (array := np.asarray(value, dtype=np.float64)).size:
        return rinterface.FloatSexpVector([])
    vector = rinterface.FloatSexpVector.from_memoryview(memoryview(array.flatten(order="F")))  # type: ignore[arg-type]
    if array.ndim == 2:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(array.shape))
    return vector
