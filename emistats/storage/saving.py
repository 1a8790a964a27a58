"""save and load."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from emistats.arrays import FloatArray
from emistats.errors import EmiError, FormulaWarning
from emistats.fit import EmiFit
from emistats.fitting import sample_of
from emistats.inputs.frame import model_frame
from emistats.numerics.dictionary import LEVELS
from emistats.settings import flag, make_settings
from emistats.storage.archive import damaged, read_archive, write_archive
from emistats.storage.records import decode, encode
from emistats.storage.tables import decode_table, encode_table
from emistats.tails.conditional import ConditionalTail
from emistats.tails.pooled import PooledTail

_WITNESS_ROWS = 50


def save(fit: EmiFit, path: object) -> None:
    frame = fit._frame
    content = {
        "formula": frame.formula,
        "tail_formulas": frame.extra,
        "missing": frame.missing,
        "weights": frame.all_weights if frame.weights_name is None else frame.weights_name,
        "data": encode_table(frame.data),
        "settings": encode(fit._settings),
        "model": encode(fit._model),
        "witness": _witness(fit),
    }
    write_archive(path, content)


def load(path: object, *, trusted: bool = False) -> EmiFit:
    """Open a model written by `fit.save`. It does all that the original did.

    Nothing in the file is run: it holds no pickle, and its formula can call only the known transforms.
    `trusted=True` lifts the limit on the file's unpacked size.
    """
    content = read_archive(path, flag("trusted", trusted))
    try:
        fit = _rebuilt(content)
        _check_table_sizes(fit)
        saved, found = content["witness"], _witness(fit)
        agrees = np.allclose(
            found, saved, rtol=1e-7, atol=1e-7 * np.array([saved[2], np.ones_like(saved[1]), saved[2]])
        )
    except EmiError as error:
        raise EmiError(f"cannot load {path}: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        AssertionError,
        RecursionError,
    ) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if not agrees:
        raise damaged(path, "it no longer gives the results that were saved with it")
    return fit


def _rebuilt(content: dict[str, Any]) -> EmiFit:
    options = dataclasses.asdict(decode(content["settings"]))
    automatic = flag("automatic_tau0", options.pop("automatic_tau0"))
    settings = dataclasses.replace(make_settings(**options), automatic_tau0=automatic)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FormulaWarning)  # given when the model was fitted
        frame = model_frame(
            content["formula"],
            decode_table(content["data"]),
            extra=content["tail_formulas"],
            weights=content["weights"],
            missing=content["missing"],
        )
    return EmiFit(frame, settings, sample_of(frame, settings), decode(content["model"]))


def _check_table_sizes(fit: EmiFit) -> None:
    """Compiled code does not check its indices, so the tables that it reads must fit the design."""
    tail, settings = fit._model.tail, fit._settings
    if isinstance(tail, PooledTail):
        width = len(fit._model.beta) - fit._frame.designs["threshold"].has_intercept
        count, spline = 1 if tail.in_threshold else width, tail.spline
        found = [spline.pieces.shape, spline.low.shape, spline.high.shape, spline.floor.shape, spline.ceiling.shape]
        due = [(count, settings.knots - 1, settings.degree + 1, 2), (count,), (count,), (2,), (2,)]
        if found != due or not (tail.in_threshold or len(fit._model.beta) - tail.first_column == width):
            raise ValueError("its spline does not fit its formula")
    if isinstance(tail, ConditionalTail):
        body, size = tail.body, (len(tail.features.sd) + 1, len(LEVELS))
        curves = [
            surface.curves for surface in (body.centre, body.spread, body.upper, tail.chance, tail.scale, tail.shape)
        ]
        summaries = (body.spread_summary, tail.standard.spread_summary)
        if {table.shape for table in (tail.grid.knots, tail.grid.ranks, *curves)} != {size} or {
            *map(len, summaries)
        } != {3}:
            raise ValueError("its tail does not fit its formula")


def _witness(fit: EmiFit) -> FloatArray:
    """Threshold, shape and scale at some training rows. They would show a formula being read differently later."""
    rows = np.linspace(0, fit.nobs - 1, min(_WITNESS_ROWS, fit.nobs)).astype(np.int64)
    return np.array(fit._model.params(fit._sample.rows.take(rows)))
