"""Serial dependence among the exceedances, taking the rows in the order given."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from emistats.errors import EmiError, keyword, typed
from emistats.model.fitted import Fitted
from emistats.support.arrays import FloatArray

_LAGS = 10
_LEAST_INFLATION = 1.2


def dependence_note(fitted: Fitted, risk: str = "these intervals may be too narrow") -> str | None:
    """A sentence if the exceedances cluster beyond chance (Ljung and Box, 1978) and enough to matter."""
    series = _surprises(fitted)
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
        f"Exceedances cluster in row order (Ljung-Box test on {len(lags)} lags, {evidence}), so {risk}. "
        f"For a time series, resample with {keyword('scheme', 'block')}."
    )


def automatic_block_length(fitted: Fitted) -> float:
    """Twice the rule of Politis and White (2004) for the exceedances, with a floor of N^(1/3).

    The rule accepts a variance that is too small on average, which costs coverage. And it gives blocks of about one
    row when dependence is weak but long-lived.
    """
    from arch.bootstrap import optimal_block_length

    with np.errstate(all="ignore"):
        length = optimal_block_length(_surprises(fitted))["stationary"].iloc[0]
    return float(min(np.fmax(2 * length, fitted.nobs ** (1 / 3)), fitted.nobs / 4))


def _surprises(fitted: Fitted) -> FloatArray:
    """Whether each row passes its threshold, less its chance of it where the model lets that vary."""
    rates = fitted.settings.chance * fitted.settings.rule.modelled_rates(fitted.in_sample[1].start_share)
    return fitted.passes_linear_threshold - rates


def require_time_order(fitted: Fitted) -> None:
    index = fitted.frame.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not fitted.settings.time and not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise EmiError(
            f"blocks are runs of consecutive rows, but the dates are not in order: "
            f"{typed('fit on data.sort_index()', 'sort them')}"
        )
