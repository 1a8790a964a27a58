"""What the R package asks of Python. It must never import rpy2, which would abort the R that hosts it."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from emistats import datasets
from emistats.errors import EmiError, in_r, spelt_by
from emistats.fit import fitted_of
from emistats.r_package import fits, groups, results
from emistats.r_package.printing import Labels, latex, numbered, term_parts
from emistats.rbridge.wire import Packed, pack, unpack
from emistats.support.parallel import gathered_warnings
from emistats.support.progress import watched

# R/R/python.R holds the same number. Raise both when either side would misread the other.
PROTOCOL = 2

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": fits.fit,
    "restore": fits.restore,
    "method": fits.method,
    "by_group": groups.method,
    "bootstrap": fits.bootstrap,
    "summary": fits.summary,
    "covariance": fits.covariance,
    "likelihood": fits.likelihood,
    "thresholds": fits.thresholds,
    "hazards": fits.hazards,
    "design": fits.design,
    "numeric_factors": fits.numeric_factors,
    "term_parts": lambda target: term_parts(fitted_of(target)),
    "plot": fits.plot,
    "anova": results.anova_of,
    "compare": results.comparison,
    "select_threshold": results.threshold_choice,
    "cross_check": results.cross_check,
    "backtest": results.backtest_of,
    "latex": latex,
    "market": lambda ted: numbered(datasets.load_market(ted)),
    "river": lambda: numbered(datasets.load_river()),
}


def answer(operation: str, arguments: dict[str, Any], labels: dict[str, Any], progress: bool) -> Packed:
    """The value or the error, and the warnings. Nothing is raised, so R shows no traceback."""
    watched.set(progress)
    own = Labels(**_unpacked(labels))
    with gathered_warnings() as caught, spelt_by(in_r):
        try:
            reply = {"value": own.reports(_OPERATIONS[operation](**_unpacked(arguments)))}
        except EmiError as error:
            reply = {"error": own.sentence(str(error))}
        except Exception as error:
            reply = {"error": f"{type(error).__name__} in Python: {error}"}
    warned = [(kind.__name__, own.sentence(text)) for kind, text in dict.fromkeys(caught)]
    return pack(reply | {"warnings": pd.DataFrame(warned, columns=["kind", "text"])})


def shut_down() -> None:
    """R quits without shutting Python down, which would leave behind the workers of `n_jobs` and their folders."""
    if "joblib" in sys.modules:
        from joblib.externals.loky import get_reusable_executor

        executor = get_reusable_executor(reuse=True)
        getattr(executor, "terminate", executor.shutdown)()  # only one that joblib made has folders


def _unpacked(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: unpack(each) for name, each in dict(arguments).items()}  # an empty R list arrives as a list
