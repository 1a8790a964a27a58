# %% [markdown]
# # River floods
#
# Two questions are asked of a river. How high is the flood that comes once in 50 years? And how high could it be
# tomorrow? We ask both of the Fulda.
#
# ## The 50-year flood
#
# Floods last for days, so only each one's peak counts: a flood ends after 5 days below 70 m³/s. The formula lets the
# chance of a flood follow the season.

# %% The flow that is exceeded once in so many years, with its 95% band and the observed peaks
from emistats import datasets, emi

river = datasets.load_river()
river["day"] = river.date.dt.day_of_year
floods = emi("flow ~ cc(day, df=4)", river, threshold=70, decluster=5, time="date")
design = floods.bootstrap().annual_return_level(period=[2, 10, 50])
print(floods.summary(), design.round(), sep="\n\n")
floods.plot("annual_return_level", period=50)

# %% tags=["remove-cell"]
assert floods.glance().calibrated.item() and design.upper[50] > 2 * design.lower[50]

# %% [markdown]
# The 50-year flood is {{ design.estimate[50]:.0f }} m³/s, with a 95% interval from {{ design.lower[50]:.0f }} to
# {{ design.upper[50]:.0f }}. Ten years hold only {{ floods.glance()["n.exceed"].item() }} floods, and the interval says
# so. `select_threshold("flow ~ 1", river, decluster=5)` prefers a higher threshold than ours, and
# [the same analysis in R](floods-in-r.pdf) shows how little that changes.
#
# ## Tomorrow's flow
#
# Today's flow and the last three days' rain explain most of tomorrow's, and that is the case in which the default tail
# goes wrong. We see how the package shows it, confirm it on held-out years, and mend it.

# %%
import warnings

import pandas as pd
import statsmodels.formula.api as smf
from matplotlib import pyplot

from emistats import ExtrapolationWarning

train, held_out = river[river.date < "1984"], river[river.date >= "1984"]
print(river[["flow", "flow_lag1", "rain_prev3"]].describe().round(1))

# %% [markdown]
# Flow is in m³/s and rain in mm. Flows on successive days have a correlation of
# {{ river.flow.corr(river.flow_lag1):.2f }}. We fit to {{ train.date.min():%Y }}-{{ train.date.max():%Y }}, and keep
# the {{ len(held_out):, }} days of {{ held_out.date.min():%Y }}-{{ held_out.date.max():%Y }} for the test.
#
# ## The default fit warns

# %%
formula = "flow ~ flow_lag1 + rain_prev3"
pooled = emi(formula, train, tau0=0.8)

# %% Diagnostics of the pooled tail: the excesses lie far below the QQ line, and too few exceedances occur
pooled.plot()

# %% tags=["remove-cell"]
assert not pooled.glance().calibrated.item()
assert not (train.flow > pooled.predict(tau=0.99)).any()

# %% [markdown]
# In panel (a) the excesses lie far below the line: they are much smaller than the fitted tail expects. In panel (b)
# the markers should be near 1, and not one day exceeds its 0.99 quantile. The tail is far too wide.
#
# The cause is in the estimator. For a day whose threshold is u, the pooled tail is fitted to *every* flow above u,
# whatever the weather was. For a dry day that includes every flood on record. It describes how much the river varies
# over the years, and we asked how much it can rise overnight. More data would not help.
#
# ## The cure
#
# `tail="automatic"` fits each day's excess over that day's own threshold.

# %% Diagnostics of the automatic tail: the excesses follow the QQ line, and the exceedances are near those expected
automatic = emi(formula, train, tau0=0.8, tail="automatic")
automatic.plot()

# %%
fits = {"pooled": pooled, "automatic": automatic}
goodness = pd.DataFrame({name: fit.goodness_of_fit(n_boot=39) for name, fit in fits.items()}).T
print(goodness[["statistic", "p_value"]].round(3))

# %% tags=["remove-cell"]
assert automatic.glance().calibrated.item()
assert abs((train.flow > automatic.predict(tau=0.95)).mean() - 0.05) < 0.005
assert goodness.p_value["pooled"] == 1 / 40 and goodness.p_value["automatic"] > 0.05

# %% [markdown]
# The Anderson-Darling test agrees with the plots. The pooled tail's p-value is the smallest that 39 draws can give; a
# real analysis would keep the default of 199. The test takes days as independent, so read it as a guide.
#
# ## The held-out years
#
# We count the days that exceeded each forecast, and score the forecasts by the check loss, which the true quantile
# minimises. Plain quantile regression at each level is the yardstick. One of those days follows a flood far
# beyond any in training. Each forecast of it would give an `ExtrapolationWarning`, which we silence here.

# %%
warnings.simplefilter("ignore", ExtrapolationWarning)
forecasts = {
    tau: {name: fit.predict(held_out, tau) for name, fit in fits.items()}
    | {"plain": smf.quantreg(formula, train).fit(q=tau).predict(held_out)}
    for tau in (0.9, 0.99, 0.999)
}
scores = {}
for tau, by_method in forecasts.items():
    for name, forecast in by_method.items():
        error = held_out.flow - forecast
        scores[tau, name] = {
            "observed": (error > 0).sum(),
            "expected": round(len(error) * (1 - tau), 1),
            "check loss": (error * (tau - (error < 0))).mean(),
        }
scores = pd.DataFrame.from_dict(scores, orient="index")
print(scores.round(3))

# %% The flow in the first half of 1984, with the pooled and automatic forecasts of its 0.99 quantile
warnings.simplefilter("ignore", ExtrapolationWarning)
days = held_out[held_out.date < "1984-07"]
figure, ax = pyplot.subplots(figsize=(7, 3), layout="constrained")
ax.plot(days.date, days.flow, ".", color="0.3", markersize=3, label="observed")
ax.plot(days.date, pooled.predict(days, 0.99), "--", color="#D55E00", linewidth=1, label="pooled 0.99 quantile")
ax.plot(days.date, automatic.predict(days, 0.99), color="#0072B2", linewidth=1, label="automatic 0.99 quantile")
ax.set(ylabel="flow (m³/s)", ylim=(0, None))
figure.legend(loc="outside upper center", ncols=3, frameon=False)

# %% tags=["remove-cell"]
loss = scores["check loss"].unstack()
assert abs(scores.observed - scores.expected)[0.999, "pooled"] < 1
assert (loss.pooled > 1.5 * loss.automatic).all()
assert list(loss.automatic < loss.plain) == [True, True, False]

# %% [markdown]
# At 0.99, {{ scores.expected[0.99, "pooled"]:.0f }} exceedances were expected. The pooled tail had
# {{ scores.observed[0.99, "pooled"] }} and the automatic tail {{ scores.observed[0.99, "automatic"] }}. Too few is
# no virtue: the pooled forecast announces a flood on quiet days, and its check loss is
# {{ loss.pooled[0.99] / loss.automatic[0.99]:.1f }} times as large. The automatic tail also scores better than
# plain quantile regression at 0.9 and 0.99. At 0.999 it scores worse, though {{ scores.expected[0.999, "plain"]:.0f }}
# expected exceedances can settle little. The pooled count is right at that level, but its check loss shows the price.
#
# ## A level for a warning
#
# Now we refit to all ten years, and see whether the exceedances come in clusters.

# %%
final = emi(formula, river, tau0=0.8, tail="automatic")
extremal_index = final.extremal_index()
print(f"extremal index: {extremal_index:.2f}")

# %% tags=["remove-cell"]
assert extremal_index < 0.9

# %% [markdown]
# They do, in clusters of {{ 1 / extremal_index:.1f }} days on average, so the bootstrap must resample blocks of days.
# What flow is exceeded once in 1,000 days like these two?

# %%
boot = final.bootstrap(scheme="block", seed=1)
today = pd.DataFrame({"flow_lag1": [20, 60], "rain_prev3": [0, 20]}, index=["dry", "wet"])
levels = boot.return_level(today, period=1000, rows_per_period=1)
print(boot.description)
print(levels.round(1))

# %% The return level after a wet day against the return period, with its 95% band
final.plot("return_level", new=today.loc[["wet"]], period=1000, boot=boot)

# %% [markdown]
# ## Conclusion
#
# After a day at {{ today.flow_lag1["wet"] }} m³/s and {{ today.rain_prev3["wet"] }} mm of rain in three days, there is
# one chance in 1,000 that the next day's flow exceeds {{ levels.estimate["wet"]:.0f }} m³/s (95% interval
# {{ levels.lower["wet"]:.0f }} to {{ levels.upper["wet"]:.0f }}). After the dry day, that level is
# {{ levels.estimate["dry"]:.0f }} m³/s. These levels are conditional: the period counts days *with such covariates*.
# They suit a flood warning, and are not the 50-year flood for which a dyke is built.
#
# Where the covariates matter, use the [automatic tail](../docs/which-tail.md). Heed a
# [`CalibrationWarning`](../docs/checking.md#the-calibration-warning), and look at `fit.plot()` even when there is none.
