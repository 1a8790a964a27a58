"""A fit's quantiles and risk measures at the user's rows."""

import numpy as np
import pandas as pd

from emistats.errors import EmiError, ShapeWarning, keyword, warn
from emistats.inputs.columns import as_frame
from emistats.inputs.messages import first_few
from emistats.inputs.record.marks import has_named, named
from emistats.model.fitted import Fitted
from emistats.model.measures.annual import Years
from emistats.model.measures.uncertainty import Levels
from emistats.support.validators import one_or_many, probability


def quantile(fitted: Fitted, new: object, tau: Levels, exact: bool) -> pd.Series | pd.DataFrame:
    levels, log_ratios, many = _levels(fitted, tau)
    rows, tail = fitted.tail_at(new, exact)
    return fitted.measured("quantile", rows, [*map(tail.quantile, log_ratios)], levels, many)


def expected_shortfall(fitted: Fitted, new: object, tau: Levels, exact: bool) -> pd.Series | pd.DataFrame:
    levels, log_ratios, many = _levels(fitted, tau)
    rows, tail = fitted.tail_at(new, exact)
    if count := np.count_nonzero(tail.shape >= 1):
        warn(
            f"the expected shortfall is infinite in {count:,} of {len(rows.index):,} rows, because a tail of "
            f"shape 1 or more (here up to {tail.shape.max():.3g}) has no mean: report a quantile for them",
            ShapeWarning,
        )
    return fitted.measured("expected shortfall", rows, [*map(tail.shortfall, log_ratios)], levels, many)


def exceedance_probability(fitted: Fitted, new: object, value: object, exact: bool) -> pd.Series:
    rows, _, chances = fitted.probabilities(new, value, exact)
    return rows.labelled([chances], ["probability"], many=False)


def return_level(
    fitted: Fitted, new: object, period: Levels, rows_per_period: float | None, exact: bool
) -> pd.Series | pd.DataFrame:
    periods, many = one_or_many("period", period)
    log_ratios = [fitted.period_ratio(each, rows_per_period) for each in periods]
    rows, tail = fitted.tail_at(new, exact)
    return fitted.measured("return level", rows, [*map(tail.quantile, log_ratios)], periods, many)


def annual_return_level(
    fitted: Fitted, new: object, period: Levels, rows_per_year: float | None
) -> float | pd.Series | pd.DataFrame:
    found = Years.of(fitted, new, period, rows_per_year)
    levels = fitted.range_checked(
        "return level", fitted.settings.side.turned(np.array([each.levels for each in found.years]))
    )
    table = pd.DataFrame(levels, found.groups, pd.Index(found.periods, name="period"))
    if found.groups is not None:
        return table if found.is_list else table.iloc[:, 0].rename("return level")
    return table.iloc[0].rename("return level") if found.is_list else float(levels[0, 0])


def forecast(fitted: Fitted, tau: Levels, new: object) -> pd.Series | pd.DataFrame:
    (levels, _, many), terms = _levels(fitted, tau), fitted.terms
    covariates, group = list(terms.covariates), terms.group
    rows = (
        as_frame(new, "new")
        if new is not None
        else pd.DataFrame({group: terms.groups} if group else {}, index=None if group else [0])
    )
    labels = pd.Index(named(rows, group), name=group) if group and has_named(rows, group) else None
    if (new is None and covariates) or not (len(rows) == 1 or (labels is not None and labels.is_unique and len(rows))):
        needs = (f", with {first_few(covariates)}" if covariates else "") + f", or one for each {group}" * bool(group)
        raise EmiError(f"forecast is for the next row alone: pass that one row as {keyword('new')}{needs}")
    rows = rows[[name for name in rows.columns if name in (*covariates, fitted.settings.time, group)]]
    measures = {"quantile": quantile, "expected_shortfall": expected_shortfall}
    columns = {name: each(fitted, rows, levels, False).to_numpy().ravel() for name, each in measures.items()}
    of_filter = fitted.filter.forecast_columns(rows)
    table = pd.DataFrame(columns | {name: np.repeat(each, len(levels)) for name, each in of_filter.items()})
    taus = pd.Index(levels, name="tau")
    if labels is not None and (new is None or len(rows) > 1):
        return table.set_axis(pd.MultiIndex.from_product([labels, taus]) if many else labels)
    return table.set_axis(taus) if many else table.set_axis(taus).iloc[0]


def tail_params(fitted: Fitted, new: object, exact: bool) -> pd.DataFrame:
    rows, tail = fitted.tail_at(new, exact)
    if tail.upper.has_bulk:
        warn(
            "this fit's GPD starts beyond tau0, as its summary says, and the threshold and scale here are that "
            "GPD's, carried back to tau0. They give the far quantiles only: use predict() for the tau0 quantile"
        )
    columns = {"threshold": tail.threshold, "shape": tail.shape, "scale": tail.scale}
    if tail.upper.has_own_rate:
        columns["chance"] = fitted.settings.chance * tail.upper.start_share
    return rows.labelled(list(columns.values()), list(columns), many=True)


def _levels(fitted: Fitted, tau: Levels) -> tuple[list[float], list[float], bool]:
    """The levels asked for, their log ratios, and whether they came as a list."""
    settings = fitted.settings
    levels, many = one_or_many("tau", settings.tau_or_default(tau))
    return levels, [settings.log_ratio(probability("tau", level)) for level in levels], many
