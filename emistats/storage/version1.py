"""Files of format version 1. They hold no design, so the formula learns again from their data."""

import contextvars
import warnings
from typing import Any

import numpy as np

from emistats.errors import FormulaWarning
from emistats.exceedances.sample import Rows
from emistats.inputs.formula.versions import AS_IN_VERSION_1
from emistats.inputs.frame import ModelFrame, Terms, model_frame
from emistats.inputs.labels import SPELLINGS_DIFFER
from emistats.model.fitted import Fitted
from emistats.numerics.quantile_regression import check_loss, quantile_regression
from emistats.storage.records import encode
from emistats.storage.tables import decode_table

_WITNESS_ROWS = 50
_CARRIED = 0.85  # then a constant in the code


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """The content as version 2 holds it."""
    frame = contextvars.copy_context().run(_learnt_again, content)
    kind, model = content["model"]["tail"]["record"].removesuffix(" tail"), _untagged(content["model"])
    if "body" in model["tail"]:
        model["tail"]["body"]["carried"] = _CARRIED
    settings = _untagged(content["settings"]) | {"tail": kind}
    learnt = {"terms": encode(frame, Terms), "nobs": len(frame.y), "weights": frame.all_weights}
    return content | learnt | {"revision": 1, "settings": settings, "model": model}


def _learnt_again(content: dict[str, Any]) -> ModelFrame:
    AS_IN_VERSION_1.set(True)
    SPELLINGS_DIFFER.set(True)
    options = {"extra": content["tail_formulas"], "weights": content["weights"], "missing": content["missing"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FormulaWarning)  # given when the model was fitted
        return model_frame(content["formula"], decode_table(content["data"]), **options)


def witness_rows(fitted: Fitted) -> Rows:
    return fitted.sample.rows.take(np.linspace(0, fitted.nobs - 1, min(_WITNESS_ROWS, fitted.nobs)).astype(np.int64))


def check_level(fitted: Fitted, content: dict[str, Any]) -> None:
    """These files have no digest, but a threshold shows its own level: it has the least check loss there."""
    sample, level, model = fitted.sample, fitted.settings.level, fitted.model
    best = quantile_regression(sample.rows.x, sample.y, level, sample.weights, model.threshold.coefficients).beta
    saved, least = (
        sample.weights @ check_loss(sample.y - sample.rows.x @ beta, level)
        for beta in (model.threshold.coefficients, best)
    )
    if saved > least + model.tolerance * sample.weights.sum() or content["model"]["tail"].get("level", level) != level:
        raise ValueError(f"its threshold is not the tau0={fitted.settings.tau0:g} quantile")


def _untagged(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    return {name: _untagged(value) for name, value in record.items() if name != "record"}
