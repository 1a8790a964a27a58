"""The numbers and the stated facts of summary, compare, tidy, glance and augment."""

import io
import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

from emistats import CalibrationWarning, compare, emi
from emistats.fit import fitted_of

INTERVAL = {"level": 0.8, "method": "basic"}
RESAMPLING = {"scheme": "block", "block_length": 5, "seed": 9}


def all_intervals(case, boot, **options):
    drivers = [boot.drivers(**options)] if case.kind == "automatic" else []
    return np.vstack([boot.conf_int(**options), *drivers])


def written(row, digits):
    """A row to the decimal place that leaves its standard error so many digits."""
    decimals = digits - 1 - math.floor(math.log10(float(f"{row['std_error']:.{digits}g}")))
    return [f"{round(value, decimals) + 0.0:.{decimals}f}" for value in row]


def test_a_summary_and_tidy_hold_the_intervals_asked_for(case):
    summary, expected = case.fit.summary(boot=case.boot, **INTERVAL), all_intervals(case, case.boot, **INTERVAL)
    assert_allclose(summary.to_frame(), expected)
    assert_allclose(pd.read_csv(io.StringIO(summary.to_csv()), index_col=0), expected)
    tidy = case.fit.tidy(boot=case.boot, **INTERVAL)
    assert_allclose(tidy[["estimate", "std.error", "conf.low", "conf.high"]], expected)


def test_tidy_names_each_estimate(case):
    estimates = case.fit.tidy(boot=case.boot).set_index(["component", "term"])["estimate"].to_dict()
    tail = case.typical_tail
    expected = {("threshold", name): value for name, value in case.fit.params.items()}
    expected |= {("at means", name): tail[name] for name in ("shape", "scale")}
    expected |= {("at means", f"quantile {case.tau(c):g}"): case.quantile(c, *tail) for c in (0.01, 0.005, 0.001)}
    if case.kind == "regression":
        expected |= {tuple(name.split(": ")): value for name, value in case.fit.tail_coefficients.items()}
    if case.kind == "automatic":
        drivers = case.boot.drivers()["estimate"]
        expected |= {(what, f"{name}: {value}"): each for (what, name, value), each in drivers.items()}
    assert estimates == pytest.approx(expected)


def test_tables_pass_their_resampling_options_on(named_case, read):
    fit = named_case("regression-lower-counts").fit
    expected = fit.bootstrap(9, **RESAMPLING).conf_int(**INTERVAL)
    summary = fit.summary(9, **INTERVAL, **RESAMPLING)
    comparison = compare(fit, names=["only"], n_boot=9, **INTERVAL, **RESAMPLING)
    assert_allclose(summary.to_frame(), expected)
    assert_allclose(comparison.to_frame()["only"], expected)
    assert_allclose(fit.tidy(9, **INTERVAL, **RESAMPLING).iloc[:, 1:5], expected)
    for report in (summary, comparison):
        assert "9 stationary block draws (mean length 5), 0 failed, seed 9" in read.text(report)


@pytest.mark.parametrize("digits", [1, 3])
def test_a_summary_rounds_each_row_by_its_standard_error(regression_case, read, digits):
    case = regression_case
    summary = case.fit.summary(boot=case.boot, digits=digits, **INTERVAL)
    for name, row in case.boot.conf_int(**INTERVAL).iterrows():
        if abs(row["estimate"]) > row["std_error"]:  # a smaller estimate may keep further digits
            assert read.cells(summary, name)[:4] == written(row, digits)
    assert "Lower 80% Upper 80%" in read.text(summary) and "basic intervals" in read.text(summary)


def test_a_summary_states_its_rows_and_exceedances(case, read):
    text = read.text(case.fit.summary(boot=case.boot))
    assert "600 used, 0 dropped" in text
    assert f"tau0 = {case.fit.tau0}; {case.rows_beyond} rows {'above' if case.sign > 0 else 'below'} it" in text
    assert f"{case.side} side" in text
    if "weights" in case.options:
        size = case.weights.sum()
        assert (f"{size:,.0f} in all" if case.has_counts else f"effective size of {size:,.1f}") in text
    for tau, (seen, due) in case.seen_and_due().items():
        assert f" {seen:,.0f} / {due:,.1f} at {tau:.10g}" in text


def test_a_summary_counts_the_rows_that_borrow_a_tail(data, read):
    fit = emi("y ~ x + g", data, 0.773, min_exceed=110)
    excesses = (data["y"].to_numpy() > fit.tail_params()[["threshold"]].to_numpy() + 1e-8).sum(axis=1)
    assert f"Flagged rows: {(excesses < 110).sum()} with fewer than 110 excesses" in read.text(fit.summary(2))


@pytest.mark.parametrize("tail", [{}, {"tail": "conditional", "scale": "~ x"}, {"tail": "conditional"}])
def test_a_summary_counts_the_rows_whose_shape_is_on_a_bound(data, read, tail):
    fit = emi("y ~ x + g", data, 0.773, shape_bounds=(0.4, 1), validate=False, **tail)
    assert_allclose(fit.tail_params(exact=True)["shape"], 0.4)
    assert "Flagged rows: 600 with the shape on a bound" in read.text(fit.summary(2))


def test_a_summary_quotes_the_ljung_box_test_of_its_exceedances(read):
    y = lfilter([1], [1, -0.33], np.random.default_rng(4).normal(size=600))
    fit = emi("y ~ 1", {"y": y}, 0.213)
    p_value = acorr_ljungbox(1.0 * (y < fit.params["Intercept"] - 1e-8), [10])["lb_pvalue"].iloc[0]
    assert f"on 10 lags, p = {p_value:.3f}" in read.text(fit.summary(2))


def test_a_summary_lists_the_variables_that_move_the_scale_by_a_tenth(named_case, read):
    case = named_case("automatic-lower-relative")
    summary, ratios = case.fit.summary(boot=case.boot, **INTERVAL), case.boot.drivers(**INTERVAL).loc["scale ratio"]
    moves = np.log(ratios["estimate"]).abs().groupby("variable").max() >= np.log(1.1)
    assert moves.to_dict() == {"x": True, "g": False}
    scale_drivers = read.text(summary).partition("Scale drivers")[2].partition("Exceedances")[0]
    for value, row in ratios.loc["x"].iterrows():
        assert " ".join([f"x: {value}", *written(row, 2)]) in scale_drivers
    assert "g:" not in scale_drivers


@pytest.mark.parametrize("show", ["std_error", "interval"])
def test_a_comparison_gives_each_fit_its_own_numbers(named_case, read, show):
    cases = list(map(named_case, ["pooled-upper-counts", "regression-lower-counts", "automatic-lower-relative"]))
    boots, names = [case.boot for case in cases], ["first", "second", "third"]
    comparison = compare(*(case.fit for case in cases), names=names, boot=boots, show=show, digits=3, **INTERVAL)
    assert read.cells(comparison, "side") == ["upper", "lower", "lower"]
    assert read.cells(comparison, "tau0") == ["0.773", "0.213", "0.213"]
    assert read.cells(comparison, "rows used") == ["600"] * 3
    assert ("80% basic intervals" if show == "interval" else "standard errors") in read.text(comparison)
    shared = fitted_of(cases[0].fit).reference
    for column, case in enumerate(cases):
        expected = case.boot._at_row(shared).conf_int(**INTERVAL)
        assert_allclose(expected[:3], case.boot.conf_int(**INTERVAL)[:3])
        assert_allclose(comparison.to_frame()[names[column]].loc[expected.index], expected)
        for name in ("Intercept", "tail scale", f"quantile {case.tau(0.005)}"):
            estimate, error, lower, upper = written(expected.loc[name], 3)
            assert read.cells(comparison, name)[column] == estimate
            below = f"[{lower}, {upper}]" if show == "interval" else f"({error})"
            assert read.cells(comparison, name, below=1)[column] == below
        for tau, (seen, due) in case.seen_and_due().items():
            assert read.cells(comparison, f"at {tau:.10g}")[column] == f"{seen:,.0f} / {due:,.1f}"


def test_glance_describes_the_fit(case):
    row = case.fit.glance().iloc[0]
    assert list(row[["tau0", "side", "calibrated"]]) == [case.options["tau0"], case.side, True]
    assert list(row[["n.exceed", "n.dropped", "nobs"]]) == [case.rows_beyond, 0, 600]
    assert list(row[["shape", "scale"]]) == pytest.approx(list(case.typical_tail[["shape", "scale"]]))
    assert np.isnan(row["kkt.residual"]) if case.kind == "automatic" else 0 <= row["kkt.residual"] < 1e-6


def test_rows_with_a_gap_or_no_weight_are_counted_as_dropped(data, read):
    data.loc[100:102, "x"], data.loc[110:114, "count"] = np.nan, 0
    fit, complete = emi("y ~ x", data, weights="count"), emi("y ~ 1", data)
    assert list(fit.glance().iloc[0][["n.dropped", "nobs"]]) == [8, 592]
    assert fit.augment().index.equals(data.index.drop([*range(100, 103), *range(110, 115)]))
    assert read.cells(compare(fit, complete, n_boot=2), "rows used") == ["592", "600"]


def test_a_fit_that_warns_is_not_calibrated_and_the_warning_counts_truly(data, read):
    steep = data.assign(y=data["y"] + 10 * data["x"])  # the pooled tail takes this slope for spread
    with pytest.warns(CalibrationWarning) as caught:
        fit = emi("y ~ x", steep)
    assert not fit.glance()["calibrated"].iloc[0]
    message = str(caught[0].message)
    assert message in read.text(fit.summary(2))
    seen, tau, due = re.search(r"rows: (\d+) responses .* fitted ([\d.]+) quantile where ([\d.]+) ", message).groups()
    assert int(seen) == (steep["y"] > fit.predict(tau=float(tau))).sum()
    assert float(due) == pytest.approx(600 * (1 - float(tau)))


@pytest.mark.parametrize("chance", [None, 0.08])
def test_augment_adds_scipys_quantile_to_new_rows(case, chance):
    new = case.data.iloc[::-3].assign(y=lambda rows: rows["y"] + case.sign)
    rows, tail = case.fit.augment(new, chance and case.tau(chance)), case.fit.tail_params(new)
    quantile = case.quantile(chance or 0.01, *tail.to_numpy().T)
    pd.testing.assert_frame_equal(rows[new.columns], new)
    assert_allclose(rows[[".threshold", ".shape", ".scale"]], tail)
    assert_allclose(rows[[".fitted", ".resid"]].T, [quantile, new["y"] - quantile])
    assert list(rows[".exceeded"]) == list(case.sign * (new["y"] - quantile) > 0)
    assert rows[".exceeded"].any()


@pytest.mark.parametrize("tail", ["pooled", "conditional"])
def test_compared_fits_describe_one_row(tail):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(size=500), "z": rng.random(500)})
    data["y"] = 0.2 * data["x"] + rng.standard_t(5, 500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        line, curve = emi("y ~ x", data, tail=tail), emi("y ~ x + log(x) + z", data, tail=tail)
    table = compare(line, curve, n_boot=9)
    row = data.loc[[int(re.search(r"typical row is row (\d+)", str(table))[1])]]
    expected = [fit.predict(row, 0.99, exact=True).item() for fit in (line, curve)]
    np.testing.assert_allclose(table.to_frame().loc["quantile 0.99"].xs("estimate", level=1), expected)
    if tail == "conditional":
        np.testing.assert_allclose(table.to_frame()["(1)"].loc["quantile 0.99"], line.bootstrap(9).predict(row).iloc[0])
