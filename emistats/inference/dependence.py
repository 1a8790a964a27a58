"""Dependence among the exceedances that a resampling scheme does not keep."""

import numpy as np
from scipy.special import chdtrc

from emistats.errors import keyword
from emistats.inference.resampling import Scheme
from emistats.model.checks.shocks import move_together, scores_of, surprises
from emistats.model.fitted import Fitted
from emistats.support.arrays import IntArray

_LAGS = 10
_LEAST_INFLATION = 1.2
_TOO_NARROW = "these intervals may be too narrow"


def dependence_note(fitted: Fitted, scheme: Scheme, risk: str = _TOO_NARROW) -> str | None:
    """A sentence on the clearest kind, if there is one."""
    record, undeclared = fitted.frame.record, fitted.terms.undeclared
    if undeclared and undeclared.has_shocks:
        several = f", and any stations or firms with {keyword('group')}" * (not fitted.terms.groups)
        return (
            f"Rows that share a date in {undeclared.place} move together, so {risk}. Name the dates with "
            f"{keyword('time')}{several}."
        )
    if record.shares_dates and not scheme.keeps_dates and move_together(scores_of(fitted), record.dates):  # type: ignore[arg-type]
        remedy = f"With enough dates, {keyword('scheme', 'auto')} allows for that."
        return f"Rows that share a date move together, so {risk}. {remedy}"
    if fitted.terms.groups and not scheme.keeps_groups and move_together(scores_of(fitted), record.groups[record.used]):
        return (
            f"Rows of one {fitted.terms.group} move together, so beyond these {record.count:,} groups {risk}. "
            f"With enough groups, {keyword('scheme', 'cluster')} allows for that."
        )
    return None if scheme.keeps_dependence else _serial_note(fitted, risk)


def _serial_note(fitted: Fitted, risk: str) -> str | None:
    """If the exceedances cluster beyond chance (Ljung and Box, 1978) and enough to matter."""
    series = surprises(fitted)[fitted.frame.record.timeline.rows]
    series, n = series - series.mean(), len(series)
    lags = np.arange(1, min(_LAGS, n // 5) + 1)
    if not series.any() or not len(lags):
        return None
    correlations = np.array([series[lag:] @ series[:-lag] for lag in lags]) / (series @ series)
    p_value = chdtrc(len(lags), n * (n + 2) * np.sum(correlations**2 / (n - lags)))
    if p_value >= 0.01 or 1 + 2 * correlations.sum() < _LEAST_INFLATION:
        return None
    evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    panel = f", and for several fit with {keyword('group')}" * (not fitted.terms.groups)
    remedy = f"For a time series, resample with {keyword('scheme', 'block')}{panel}."
    if fitted.terms.gathered:
        remedy = "A fit to a Dask table cannot allow for that. If the rows are merely sorted, it does no harm."
    return f"Exceedances cluster in row order (Ljung-Box test on {len(lags)} lags, {evidence}), so {risk}. {remedy}"


def automatic_block_length(fitted: Fitted, units: IntArray) -> float:
    """Twice the rule of Politis and White (2004) for the exceedances in each of N units, with a floor of N^(1/3).

    The rule accepts a variance that is too small on average, which costs coverage. And it gives blocks of about one
    row when dependence is weak but long-lived.
    """
    from arch.bootstrap import optimal_block_length

    series = np.bincount(units, surprises(fitted))
    with np.errstate(all="ignore"):
        length = optimal_block_length(series)["stationary"].iloc[0] if len(series) > 4 * _LAGS else 0.0
    return float(min(np.fmax(2 * length, len(series) ** (1 / 3)), len(series) / 4))
