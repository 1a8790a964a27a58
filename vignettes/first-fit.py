# %% [markdown]
# # A first fit: from weekly losses to value-at-risk
#
# How much could the S&P 500 lose next week, given what is known this Friday? The loss that is exceeded in only one
# such week in a hundred is the 99% *value-at-risk*: the 0.99 conditional quantile. We estimate it, check the fit, and
# then test it on weeks that it has not seen.
#
# ## The data

# %%
import pandas as pd

from emistats import backtest, datasets, emi

market = datasets.load_market()
print(market[["date", "loss", "marketret", "mktsd", "vix"]].tail(3))

# %% [markdown]
# There are {{ len(market):, }} weeks, from {{ market.date.min():%Y }} to {{ market.date.max():%Y }}. `loss` is minus
# the index's return, in percent. The [covariates](../docs/data.md#bundled-data) are already lagged: they are last
# week's return, the recent volatility and the VIX. Only about {{ len(market) / 100:.0f }} losses can lie beyond a
# 0.99 quantile, which is little to fit a regression to.
#
# ## The fit
#
# So `emi` fits a quantile that the data can support, `tau0=0.8`, and continues from that threshold with a generalised
# Pareto distribution (GPD). With `tail="automatic"`, the GPD's scale and shape may depend on the covariates too.
# The weeks form a time series, so the bootstrap resamples blocks of them.

# %%
formula = "loss ~ marketret + mktsd + vix"
fit = emi(formula, market, tau0=0.8, tail="automatic")
boot = fit.bootstrap(scheme="block", seed=1)
print(fit.summary(boot=boot))

# %% tags=["remove-cell"]
table = boot.conf_int()
covers_zero = (table.lower < 0) & (table.upper > 0)
assert covers_zero[["marketret", "mktsd", "tail shape"]].all() and table.lower["vix"] > 0
vix_ratio = boot.drivers().xs(("scale ratio", "vix")).iloc[-1]
assert vix_ratio.lower > 1

# %% [markdown]
# Of the three covariates, only the VIX has an interval that excludes zero. Each point of it raises the threshold by
# {{ fit.params["vix"]:.3f }} percentage points. It also widens the tail beyond the threshold: at a high VIX, the scale
# is {{ vix_ratio.estimate:.2f }} times that of a typical week. The shape, {{ table.estimate["tail shape"]:.3f }},
# cannot be told from the zero of an exponential tail.

# %% Four diagnostic panels: QQ plot, calibration, and the shape and scale against the threshold
fit.plot()

# %% [markdown]
# Panel (a) is a QQ plot of the excesses, which should follow the dashed line. Panel (b) divides the observed
# exceedances by those expected, in all weeks and in the calm, middling and stormy thirds; the grey bars show what
# chance allows. Neither gives cause to doubt the fit. Panels (c) and (d) show the tail that each week was given.
#
# ## Value-at-risk
#
# Take a calm week and a stormy one.

# %%
weeks = pd.DataFrame({"marketret": [0.5, -4], "mktsd": [0.6, 2], "vix": [13, 35]}, index=["calm", "stormy"])
value_at_risk = boot.predict(weeks, tau=0.99)
shortfall = boot.expected_shortfall(weeks, tau=0.99)
print(pd.concat({"value-at-risk": value_at_risk, "expected shortfall": shortfall}).round(1))

# %% [markdown]
# The value-at-risk is {{ value_at_risk.estimate["calm"]:.1f }}% after the calm week and
# {{ value_at_risk.estimate["stormy"]:.1f }}% after the stormy one. The expected shortfall is the mean loss when that
# level is exceeded. `fit.predict` and `fit.expected_shortfall` give the estimates alone, with no bootstrap.
#
# ## The backtest
#
# So far the model has been judged on its own training data. `backtest` fits it to ten years, forecasts each week of
# the next quarter, and moves on. (`step=1` would refit every week.)

# %%
record = backtest(formula, market, tau=0.99, window=520, step=13, tail="automatic")
print(record.summary())

# %% Weekly losses, the forecast 0.99 quantile, and the weeks that exceeded it
record.plot()

# %% tags=["remove-cell"]
baseline_hits = (record.forecasts.observed > record.forecasts.baseline).sum()
assert (record.tests.p_value > 0.05).all()
assert record.tests.statistic["diebold_mariano"] < 0

# %% [markdown]
# The forecast was exceeded in {{ record.forecasts.exceeded.sum() }} of {{ record.nobs:, }} weeks, where
# {{ record.nobs / 100:.0f }} were expected, and no test rejects it at 5%. The baseline, plain quantile regression at
# 0.99, was exceeded {{ baseline_hits }} times. Our check loss is lower than the baseline's, but the difference could be
# chance (Diebold-Mariano p = {{ record.tests.p_value["diebold_mariano"]:.2f }}).
#
# ## Was the automatic tail needed?
#
# The default, `tail="pooled"`, is the estimator of Li, Wang and Hou. It takes each week's tail from the losses of *all*
# weeks above that week's threshold, whether they were calm or stormy.

# %%
pooled = backtest(formula, market, tau=0.99, window=520, step=13)
print(pooled)
print(pooled.tests.round(3))

# %% tags=["remove-cell"]
assert pooled.tests.p_value["kupiec"] > 0.05 > pooled.tests.p_value["independence"]
assert pooled.check_loss > record.check_loss

# %% [markdown]
# Its number of exceedances is about right, so Kupiec's test does not reject it. But they come in runs, and the test of
# independence rejects it. Its check loss is {{ pooled.check_loss / record.check_loss - 1:.0% }} higher.
#
# ## Conclusion
#
# The value-at-risk after a stormy week is {{ value_at_risk.estimate["stormy"] / value_at_risk.estimate["calm"]:.1f }}
# times that after a calm one, and the automatic tail's forecasts hold up out of sample. With so few exceedances the
# tests have little power, so this is a model that was not rejected, and no more than that.
# [River floods](river-floods.md) shows a case where the choice of tail matters far more.
