"""The estimator's dataclasses as JSON and arrays.

Their field names are the format's keys. Renaming a field, or changing what it means, needs a new format
version and a migration; the saved files among the tests fail until then.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from emistats.estimator import Model, SolverReport
from emistats.numerics.dictionary import Grid
from emistats.numerics.effects import Surface
from emistats.numerics.splines import PairSpline
from emistats.settings import Settings
from emistats.tails.body import Body
from emistats.tails.conditional import ConditionalTail, Standard
from emistats.tails.features import Features
from emistats.tails.pooled import ExcessRule, PooledTail
from emistats.tails.regression import RegressionTail

# Nothing but these is ever built from a file.
_RECORDS: dict[str, type] = {
    "settings": Settings,
    "model": Model,
    "solver": SolverReport,
    "pooled tail": PooledTail,
    "excess rule": ExcessRule,
    "spline": PairSpline,
    "regression tail": RegressionTail,
    "automatic tail": ConditionalTail,
    "features": Features,
    "grid": Grid,
    "body": Body,
    "standard": Standard,
    "surface": Surface,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def encode(value: Any) -> Any:
    if type(value) in _NAMES:
        fields = {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"record": _NAMES[type(value)], **fields}
    if isinstance(value, float) and not math.isfinite(value):
        return np.array(value)  # JSON has no infinity
    return value


def decode(value: Any) -> Any:
    if isinstance(value, dict):
        return _RECORDS[value["record"]](**{key: decode(item) for key, item in value.items() if key != "record"})
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return float(value)
    return tuple(value) if isinstance(value, list) else value
