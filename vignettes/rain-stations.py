# %% [markdown]
# # Rain at many stations
#
# How much rain falls on one day in a hundred years, at each gauge in central Colorado, and at a site that has none? The
# table is `COprcp` from Ben Youngman's R package evgam (GPL-3), joined with its stations' places: daily totals in mm,
# from April to October. It does not come with emistats, and is read here from the working folder.

# %%
from emistats import emi, read_table

rain = read_table("rain_colorado.csv.gz")
stations = rain.groupby("station")[["lon", "lat", "elev"]].first()
print(rain.head(3))

# %% [markdown]
# ## The fit
#
# The {{ len(rain):,d }} rows are {{ len(stations) }} series in one table. `group=` says which rows belong together, and
# `time=` gives their order and the length of a year. The automatic tail gives each station a level and a scale of its
# own, shrunk towards what its place and height say.

# %% Diagnostics of the fit to all stations
fit = emi("prcp ~ lon + lat + elev", rain, tail="automatic", threshold=11.4, group="station", time="date")
fit.plot()

# %% [markdown]
# ## Each station's 100-year level
#
# A level for a year is a station's own, so there is a curve for each.

# %% The return level of each station against its period
fit.plot("annual_return_level")

# %% [markdown]
# One storm wets many gauges, and a gauge has its own exposure. The bootstrap looks for both and chooses its scheme.
# Every draw refits the whole table, so this page takes only four, and its intervals are rough and wide. For a report,
# leave out `n_boot` and `n_jobs`.

# %%
boot = fit.bootstrap(n_boot=4, n_jobs=1)
levels = boot.annual_return_level(period=100).droplevel("period").join(stations).sort_values("estimate")
print(boot.description, levels.iloc[[0, 1, 2, -3, -2, -1]].round(1), sep="\n\n")

# %% Each station's 100-year level and its interval, against longitude
from matplotlib import pyplot

figure, ax = pyplot.subplots(figsize=(7, 3.5), layout="constrained")
ax.vlines(levels.lon, levels.lower, levels.upper, color="0.75", label="95% interval")
ax.plot(levels.lon, levels.estimate, "o", markersize=4, label="Estimate")
ax.set(xlabel="Longitude", ylabel="100-year daily rain (mm)")
ax.legend(loc="upper left", frameon=False)

# %% [markdown]
# ## A site with no gauge
#
# A row that names no station gets the level of a new one. Its interval includes the variation between stations that
# place and height leave unexplained.

# %%
site = boot.annual_return_level({"lon": [-105.0], "lat": [39.7], "elev": [1600]}, period=[10, 100])
print(site.round(1))

# %% tags=["remove-cell"]
west, east = (levels.estimate[side] for side in (levels.lon < levels.lon.median(), levels.lon >= levels.lon.median()))
wettest = rain.loc[rain.prcp.idxmax()]
assert wettest.prcp > 1.5 * levels.estimate[wettest.station]
assert east.median() > 1.2 * west.median()
assert (levels.lower < levels.estimate).all() and (levels.estimate < levels.upper).all()

# %% [markdown]
# ## Conclusion
#
# The 100-year level runs from {{ levels.estimate.iloc[0]:.0f }} mm at station {{ levels.index[0] }} to
# {{ levels.estimate.iloc[-1]:.0f }} mm at {{ levels.index[-1] }}. It rises from the mountains to the plains: its median
# is {{ west.median():.0f }} mm in the western half of the stations and {{ east.median():.0f }} mm in the eastern.
# At the new site it is {{ site.estimate[100]:.0f }} mm, with a 95% interval from {{ site.lower[100]:.0f }} to
# {{ site.upper[100]:.0f }}.
#
# A 100-year level is no ceiling. The record's wettest day brought {{ wettest.prcp:.0f }} mm to station
# {{ wettest.station }} in {{ wettest.date:%B %Y }}, where the level is {{ levels.estimate[wettest.station]:.0f }} mm.
#
# These levels are for April to October, and take the climate as unchanging. Each day above a level counts, so a storm
# of two such days counts twice; `decluster=` would count it once.
