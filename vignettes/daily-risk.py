# %% [markdown]
# # Daily value-at-risk
#
# What could the S&P 500 lose tomorrow, and would a validator accept our past forecasts? The prices, for 1999 to 2018,
# come with the arch package. Each loss is divided by its GJR-GARCH volatility, and the tail is fitted to the result.

# %% Daily losses with their forecast 0.99 quantile
from arch.data import sp500

from emistats import backtest, emi

days = (-100 * sp500.load()["Adj Close"].pct_change()).dropna().to_frame("loss")
days["historical"] = days.loss.rolling(250).quantile(0.99).shift()
model = {"tail": "automatic", "volatility": "gjr"}
tomorrow = emi("loss ~ 1", days, **model).forecast(tau=[0.975, 0.99])
record = backtest("loss ~ 1", days, 0.99, window=1000, step=125, baseline="historical", p_values="exact", **model)
print(tomorrow.round(2), record.summary(), sep="\n\n")
record.plot()

# %% tags=["remove-cell"]
assert record.tests.statistic["diebold_mariano"] < 0 and record.tests.p_value["diebold_mariano"] < 0.05
assert record.tests.p_value["dynamic_quantile"] < 0.05

# %% [markdown]
# After the turbulent December of 2018, there is one chance in 100 that the next day's loss exceeds
# {{ tomorrow["quantile"][0.99]:.1f }}%. The expected shortfall at 0.975 is
# {{ tomorrow.expected_shortfall[0.975]:.1f }}%.
#
# The model was refitted twice a year on the last 1,000 days, and its volatility moved on daily. Its forecast was
# exceeded on {{ record.forecasts.exceeded.sum() }} of {{ record.nobs:, }} days, where {{ record.nobs / 100:.0f }} were
# expected. Its check loss is lower than that of historical simulation over 250 days, by more than chance. Not
# all is well: the dynamic quantile test rejects it (p = {{ record.tests.p_value["dynamic_quantile"]:.2f }}). Read the
# traffic lights year by year: the summary names each period that was not green. The warning is about the fall of
# 27 February 2007, which came in a calm market. It is no error in the data, so we keep it.
#
# [Markets](../docs/fitting.md#markets) describes the filter, and [Backtests](../docs/backtest.md) the tests.
