"""The embedded R session: the only module that imports rpy2.

Only the package's own R files are evaluated. Numbers and text go to R as values, and only numbers come back. rpy2's
low-level interface has no converters, so neither the calling thread nor the user's conversion rules matter.
"""

import functools
import os
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emistats.errors import EmiError
from emistats.support.arrays import FloatArray

_R_PACKAGES = ("quantreg", "evd")
_INSTALL = (
    "install R with quantreg and evd (Debian, Ubuntu: `sudo apt-get install r-base-dev r-cran-quantreg "
    'r-cran-evd libtirpc-dev`; elsewhere, in R: `install.packages(c("quantreg", "evd"))`), '
    'then run `pip install "emistats[r]"`'
)
# R is not re-entrant.
_LOCK = threading.Lock()


class RError(EmiError):
    """R ran, and stopped with the message `said`."""

    said = ""


def call_r(*scripts: Path, **arguments: ArrayLike) -> tuple[dict[str, FloatArray], list[str]]:
    """Call the function that ends the last of these files; return its named list and R's warnings.

    Arguments arrive as double vectors, two-dimensional ones as matrices, and lists of strings as character vectors.
    """
    with _LOCK:
        rinterface = _start_r()
        vectors = {name: _to_r(rinterface, value) for name, value in arguments.items()}
        values, messages, failure = _load(Path(__file__).with_name("guard.R"))(_load(*scripts), **vectors)
        if len(failure):
            error = RError(f"R could not repeat the fit, so it is unchecked. R's message: {failure[0]}")
            error.said = str(failure[0])
            raise error
        numbers = {
            name: np.array(value.memoryview() if len(value) else [])
            for name, value in zip(values.names, values, strict=True)
        }
        return numbers, [str(message) for message in messages]


@functools.cache
def _start_r() -> Any:
    if "rpycall" in sys.modules:
        raise EmiError(
            "cross_check() cannot run inside reticulate, because rpy2 would crash the R session: "
            "run it from Python, or call quantreg::rq and evd::fpot directly"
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
    code = "\n".join(script.read_text(encoding="utf-8") for script in scripts)
    # A child of the base environment neither sees nor changes the user's R variables.
    return _start_r().evalr(f"base::local({{\n{code}\n}}, envir = base::new.env(parent = base::baseenv()))")


def _to_r(rinterface: Any, value: ArrayLike) -> Any:
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        # Escapes keep texts apart in any locale, and R takes no null character.
        return rinterface.StrSexpVector([each.encode("unicode_escape").decode() for each in value])
    if not (array := np.asarray(value, dtype=np.float64)).size:
        return rinterface.FloatSexpVector([])
    vector = rinterface.FloatSexpVector.from_memoryview(memoryview(array.flatten(order="F")))  # type: ignore[arg-type]
    if array.ndim == 2:
        vector.do_slot_assign("dim", rinterface.IntSexpVector(array.shape))
    return vector
