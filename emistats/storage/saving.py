"""A fitted model to a file, and back."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.exceedances.declustering import declustering
from emistats.exceedances.rule import Threshold
from emistats.exceedances.sample import Rows
from emistats.filters.adaptation import AdaptiveFilter, Tracks
from emistats.filters.base import NO_FILTER, Filter
from emistats.filters.garch import Garch
from emistats.filters.volatility import VolatilityFilter
from emistats.inputs.formula.design import Design
from emistats.inputs.formula.expressions import parse_expression
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.numbers import GAPS
from emistats.inputs.record.marks import GROUP
from emistats.model.arguments import keywords_of, make_settings
from emistats.model.estimator import Model, SolverReport, Validation
from emistats.model.fitted import Fitted, adapted
from emistats.model.settings import Settings
from emistats.storage import version1
from emistats.storage.archive import damaged, read_archive, write_archive
from emistats.storage.records import decode, encode
from emistats.storage.tables import decode_table, encode_table
from emistats.support.arrays import BoolArray
from emistats.support.validators import flag, whole_number

_MOST_GROUPS, _LEAST_IN_A_GROUP = 8, 20


def save(fitted: Fitted, path: object, with_data: bool) -> None:
    averages = _averages(fitted)
    content = {
        "revision": fitted.model.revision,
        "settings": keywords_of(fitted.settings) | {"automatic_tau0": fitted.settings.automatic_tau0},
        "terms": encode(fitted.terms if with_data else _without_spare_levels(fitted.terms), Terms),
        "model": _encoded_model(fitted.model),
        "nobs": fitted.nobs,
        "volatility": _encoded_filter(fitted),
        "adaptation": encode(fitted.filter.tracks) if isinstance(fitted.filter, AdaptiveFilter) else None,
        "witness": fitted.model.params(averages).triple,
    }
    if with_data:
        content |= {"data": encode_table(_needed_data(fitted.frame)), "weights": fitted.frame.all_weights}
    write_archive(path, content if with_data else content | {"averages": encode(averages)})


def restore(path: object, trusted: bool) -> Fitted:
    content = read_archive(path, trusted)
    try:
        is_version1 = content["version"] == 1
        fitted = _rebuilt(version1.upgraded(content) if is_version1 else content)
        if fitted.settings.adapt:
            if not (tracks := decode(Tracks, content["adaptation"])).is_sound(fitted.terms.group_count):
                raise ValueError("its adaptation does not fit its groups")
            fitted = adapted(fitted, tracks)
        saved, rows = content["witness"], version1.witness_rows(fitted) if is_version1 else _averages(fitted)
        sizes = np.array([saved[2], np.ones_like(saved[1]), saved[2]])
        if not np.allclose(fitted.model.params(rows).triple, saved, rtol=1e-7, atol=1e-7 * sizes):
            raise ValueError("it no longer gives the results that were saved with it")
        if is_version1:
            version1.check_level(fitted, content)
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
    return fitted


def _rebuilt(content: dict[str, Any]) -> Fitted:
    automatic = flag("automatic_tau0", content["settings"]["automatic_tau0"])
    settings = replace(make_settings(content["settings"]), automatic_tau0=automatic)
    if (revision := whole_number("revision", content["revision"], 1)) > settings.tail.revision:
        raise EmiError(f"its {settings.tail.kind} tail is of revision {revision}, which is newer: upgrade emistats")
    terms: Terms = decode(Terms, content["terms"])
    for factor in [terms.response_factor, *(each for design in terms.designs.values() for each in design.factors)]:
        parse_expression(factor.expression.code)  # refuses what no formula could hold
    model, design = _decoded_model(content["model"], settings, revision), terms.designs["threshold"]
    width = len(design.columns)
    if model.threshold.coefficients.shape != (width,) or not model.tail.fits_design(
        width, design.has_intercept, settings
    ):
        raise ValueError("its tail does not fit its formula")
    if "data" not in content:
        averages = decode(Rows, content["averages"])
        return Fitted(terms, settings, model, content["nobs"], averages, filter=_filter(content, terms, settings))
    frame = ModelFrame.of(terms, decode_table(content["data"]), content["weights"])
    return Fitted(frame, settings, model, len(frame.y), filter=_filter(content, frame, settings))


def _encoded_model(model: Model) -> dict[str, Any]:
    """The rule is saved with the settings. `over` adds what its fit found, and repeats some of it for a reader."""
    threshold, rule = model.threshold, model.threshold.rule
    given = rule.keywords["threshold"]
    over = {
        "chance": rule.chance,
        "sign": None if given is None else rule.side.sign,
        "value": None if isinstance(given, str) else given,
        "run": rule.clusters.run,
        "peak_share": threshold.peak_share,
    }
    found = {"beta": encode(threshold.coefficients), "tolerance": threshold.tolerance, "tail": encode(model.tail)}
    return found | {
        "solver": encode(model.solver),
        "validations": encode(model.validations),
        "over": None if rule.is_joint else over,
    }


def _decoded_model(saved: dict[str, Any], settings: Settings, revision: int) -> Model:
    over = saved.get("over") or {}
    rule = replace(
        settings.rule, clusters=declustering(tuple(run) if isinstance(run := over.get("run"), list) else run)
    )
    threshold = Threshold(rule, saved["beta"], float(saved["tolerance"]), float(over.get("peak_share", 1)))
    return Model(
        threshold,
        decode(settings.tail, saved["tail"]),
        decode(SolverReport | None, saved["solver"]),
        revision,
        decode(tuple[Validation, ...], saved.get("validations", [])),
    )


def _encoded_filter(fitted: Fitted) -> Any:
    filter = fitted.filter.inner if isinstance(fitted.filter, AdaptiveFilter) else fitted.filter
    if not isinstance(filter, VolatilityFilter):
        return None
    return encode(filter.garches if fitted.terms.groups else filter.garches[0])


def _filter(content: dict[str, Any], terms: Terms, settings: Settings) -> Filter:
    if (name := settings.volatility) is None:
        return NO_FILTER
    garches = decode(list[Garch], content["volatility"] if terms.groups else [content["volatility"]])
    return VolatilityFilter(name=name, garches=garches, terms=terms, side=settings.side, time=settings.time)


def _averages(fitted: Fitted) -> Rows:
    """The mean design of groups of rows, from low responses to high. It gives away no single row."""
    if fitted.averages is not None:
        return fitted.averages
    count = min(max(fitted.nobs // _LEAST_IN_A_GROUP, 1), _MOST_GROUPS)
    groups = np.array_split(np.argsort(fitted.sample.y, kind="stable"), count)
    return fitted.sample.rows.averaged(lambda design: np.array([design[rows].mean(axis=0) for rows in groups]))


def _needed_data(frame: ModelFrame) -> pd.DataFrame:
    """Without the columns and levels that the model does not use. A dropped row's own level becomes the first."""
    data = frame.data[frame.needed].copy()
    for name, column in data.select_dtypes("category").items():
        known = column[frame.used].cat.remove_unused_categories().cat.categories
        if name != GROUP and 0 < len(known) < len(column.cat.categories):
            merged = column.where(column.isin(known) | column.isna(), known[0]).cat.set_categories(known)
            # The level may be why its rows were dropped, as in ifelse(g == "c", NA, x).
            before, data[name] = _incomplete(frame, data), merged
            if not np.array_equal(before, _incomplete(frame, data)):
                data[name] = column
    return data


def _incomplete(terms: Terms, data: pd.DataFrame) -> BoolArray:
    return np.any(list(terms.gaps_in(data).values()), axis=0)


def _without_spare_levels(terms: Terms) -> Terms:
    """A column that is only compared, as in I(name == "a"), needs none of its labels but those that look like gaps."""

    def pruned(design: Design) -> Design:
        coded = [factor.levels for factor in design.factors]
        levels = {name: [x for x in each if each in coded or x in GAPS] for name, each in design.levels.items()}
        return replace(design, levels=levels)

    return replace(terms, designs={role: pruned(design) for role, design in terms.designs.items()})
