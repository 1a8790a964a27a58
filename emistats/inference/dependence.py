"""Serial dependence among the exceedances, taking the rows in the order given."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from emistats.arrays import FloatArray
from emistats.errors import EmiError
from emistats.fit import EmiFit

_LAGS = 10
_LEAST_INFLATION = 1.2


def dependence_note(fit: EmiFit) -> str | None:
    """A sentence if the exceedances cluster beyond chance (Ljung and Box, 1978) and enough to matter."""
    series = _exceedance_series(fit)
    series, n = series - series.mean(), len(series)
    lags = np.arange(1, min(_LAGS, n // 5) + 1)
    if not series.any() or not len(lags):
        return None
    correlations = np.array([series[lag:] @ series[:-lag] for lag in lags]) / (series @ series)
    p_value = chdtrc(len(lags), n * (n + 2) * np.sum(correlations**2 / (n - lags)))
    if p_value >= 0.01 or 1 + 2 * correlations.sum() < _LEAST_INFLATION:
        return None
    evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    return (
        f"Exceedances cluster in row order (Ljung-Box test on {len(lags)} lags, {evidence}), so these intervals may "
        'be too narrow. For a time series, use scheme="block".'
    )


def automatic_block_length(fit: EmiFit) -> float:
    """The rule of Politis and White (2004) for the exceedances, with a floor of N^(1/3).

    The rule alone gives blocks of about one row when dependence is weak but long-lived.
    """
    from arch.bootstrap import optimal_block_length

    with np.errstate(all="ignore"):
        length = optimal_block_length(_exceedance_series(fit))["stationary"].iloc[0]
    return float(min(np.fmax(length, fit.nobs ** (1 / 3)), fit.nobs / 4))


def require_time_order(fit: EmiFit) -> None:
    index = fit._frame.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise EmiError("blocks are runs of consecutive rows, but the dates are not in order: fit on data.sort_index()")


def _exceedance_series(fit: EmiFit) -> FloatArray:
    """1 where a row passes the linear threshold, else 0."""
    sample, model = fit._sample, fit._model
    return 1.0 * (sample.y - sample.rows.x @ model.beta > model.tolerance)
