# %% [markdown]
# # Validation against R, side by side
#
# Does emistats give the numbers that quantreg and evd give? We first type the estimator into R ourselves, from a CSV
# file, so that the two sides share nothing but the data. Then we let `cross_check()` do the same more thoroughly, and
# end with what R cannot check. This needs R with quantreg, evd and VGAM, and [the `r` extra](../docs/install.md).
#
# ## In Python
#
# We fit the default, pooled tail to weekly market losses, and ask for the 0.999 quantile in the last week.
# `exact=True` fits the tail at that week's own threshold, as R will, in place of reading it off a spline. Each
# pooled fit rightly warns that [this tail is biased](../docs/which-tail.md) here, but our question is only whether R
# computes the same numbers.

# %%
import io
import subprocess

import pandas as pd

from emistats import datasets, emi

market = datasets.load_market()
formula = "loss ~ marketret + mktsd"


def in_python(data):
    fit = emi(formula, data, tau0=0.8)
    week = data.tail(1)
    numbers = pd.concat([fit.params, fit.tail_params(week, exact=True).iloc[0]])
    numbers["quantile"] = fit.predict(week, tau=0.999, exact=True).item()
    return numbers


# %% [markdown]
# ## In R
#
# `rq` gives the threshold, `fpot` the GPD of all losses above it, and `qgpd` the quantile. The level 0.999 is the
# 0.995 quantile of the top 20%.

# %%
R_CODE = """\
library(quantreg)
library(evd)
market <- read.csv(file("stdin"))
line <- rq(loss ~ marketret + mktsd, tau = 0.8, data = market)
u <- unname(predict(line, tail(market, 1)))
gpd <- fpot(market$loss, u, std.err = FALSE)$estimate
q <- qgpd(1 - 0.001 / 0.2, u, gpd[["scale"]], gpd[["shape"]])
write.csv(c(coef(line), threshold = u, gpd, quantile = q))"""


def side_by_side(data):
    run = subprocess.run(["Rscript", "-e", R_CODE], input=data.to_csv(), capture_output=True, text=True, check=True)
    theirs = pd.read_csv(io.StringIO(run.stdout), index_col=0)["x"].rename({"(Intercept)": "Intercept"})
    ours = in_python(data)
    table = pd.DataFrame({"emistats": ours, "R": theirs}, index=ours.index)
    table["relative difference"] = (table.R / table.emistats - 1).abs()
    print(table.to_string(float_format="{:.8f}".format, formatters={"relative difference": "{:.0e}".format}))
    return table


percent = side_by_side(market)

# %% tags=["remove-cell"]
assert percent["relative difference"][:"threshold"].max() < 1e-12 and percent["relative difference"].max() < 1e-4

# %% [markdown]
# The regression agrees to rounding error. The tail, which both sides find by iteration, agrees to a relative
# {{ percent["relative difference"].max():.0e }}.
#
# ## When the two disagree
#
# Now give the losses as fractions, not in percent. The shape has no units, so it should not move.

# %%
fractions = side_by_side(market.assign(loss=market.loss / 100))

# %% tags=["remove-cell"]
assert abs(fractions.emistats["shape"] - percent.emistats["shape"]) < 1e-8
assert abs(fractions.R["shape"] - percent.R["shape"]) > 1e-3

# %% [markdown]
# The shape from emistats is unchanged. R's has gone from {{ percent.R["shape"]:.4f }} to
# {{ fractions.R["shape"]:.4f }}, and its quantile is off by {{ fractions["relative difference"]["quantile"]:.1% }}.
# `fpot` leaves the search to `optim`, whose default steps are too coarse for so small a scale. If your own comparison
# shows a difference, first rescale the response so that the excesses are about 1.
#
# ## In one call
#
# `cross_check()` has R repeat the fit at the covariate means and at rows from the lowest threshold to the highest. It
# also checks the spline that `predict` uses by default. Each difference is in a
# [unit](../docs/checking.md#the-cross-check-against-r) that does not depend on the data's own.

# %%
fit = emi(formula, market, tau0=0.8)
check = fit.cross_check()
print(check)

# %% tags=["remove-cell"]
assert check.passed

# %% [markdown]
# The largest of the {{ len(check.table) }} differences is {{ check.table.gap.max():.0e }}. The spline is thus
# computed correctly, but it is still an approximation to the exact fits, and you can see how close:

# %% The 0.999 quantile from the spline and from exact fits
fit.plot("spline", tau=0.999)
spline_error = (fit.predict(tau=0.999) / fit.predict(tau=0.999, exact=True) - 1).abs()
print(f"relative difference: median {spline_error.median():.1%}, largest {spline_error.max():.1%}")

# %% tags=["remove-cell"]
assert spline_error.median() < 0.02 and spline_error.max() > 0.1
assert fit.tail_params().threshold.rank(pct=True)[spline_error.idxmax()] > 0.95

# %% [markdown]
# Most weeks are close. The large differences are at the highest thresholds, where few losses remain and the exact fits
# are themselves erratic. So when you compare `predict` with your own R code, pass `exact=True`.
#
# ## The other two tails
#
# A tail with a `scale=` formula is a GPD regression, which R fits with `VGAM::vglm`.

# %%
regression = emi(formula, market, tail="regression", scale="~ log(mktsd)")
regression_check = regression.cross_check()
print(regression_check)

# %% [markdown]
# The automatic tail has no counterpart in R, and the check says so.

# %%
automatic_check = emi(formula, market, tail="automatic").cross_check()
print(automatic_check)

# %% tags=["remove-cell"]
assert regression_check.passed and automatic_check.passed and "unchecked" in automatic_check.notes[0]

# %% [markdown]
# ## Conclusion
#
# On these data the threshold, the pooled tail and the GPD regression agree with R to more digits than anyone would
# report. Run `cross_check()` on your own fit to learn the same of yours. The automatic tail rests on other evidence:
# its [accuracy](../docs/evidence.md) where the truth is known, and [backtests](first-fit.md).
#
# Agreement shows that the arithmetic is right, not that the model is. For that, see the diagnostics in
# [river floods](river-floods.md).
