"""The emistats command on several series in one table."""

import io
import json
import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from emistats import backtest, emi
from emistats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::emistats.EmiWarning")

DAYS, LATER = 300, 6
LABELS = {  # those of the fit, then a new one
    "numbers": [*map(str, range(7, 15)), "99"],
    "padded": [f"{each:03}" for each in (*range(7, 12), 120, 130, 140, 99)],
    "text": ["a", "=b", "łódź", "d e", "5", "f", "g", "h", "77"],
}
AUTOMATIC = "--tail automatic --group site --time date"


def panel(labels, days, start="2001-01-01"):
    """Sorted by site, each with a scale of its own."""
    random, dates = np.random.default_rng(days), pd.date_range(start, periods=days)
    rows = pd.DataFrame({"site": np.repeat(labels, days), "date": np.tile(dates, len(labels))})
    rows["x"] = random.uniform(size=len(rows)).round(3)
    rows["y"] = (rows.x + np.repeat(1.3 ** np.arange(len(labels)), days) * random.standard_t(6, len(rows))).round(4)
    return rows


@pytest.fixture(scope="module")
def data():
    return panel(LABELS["text"][:-1], DAYS).assign(month=lambda rows: rows.date.dt.month)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, data):
    """Runs a command line in a folder that holds data.csv. `lines` makes a pipe give one line at a time."""
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)

    def run(line, lines=(), code=0):
        waiting = iter(lines)
        pipe = SimpleNamespace(read=lambda _: next(waiting, b""))
        monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=pipe, isatty=lambda: False))
        found, (out, err) = main(shlex.split(line)), capsys.readouterr()
        assert found == code, err
        return SimpleNamespace(out=out, err=err)

    return run


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"site": str})


def by_every_route(run, rows, flags=""):
    """The answer to a file, once a pipe has given the same both in a flood and line by line."""
    rows.to_csv("new.csv", index=False)
    text = rows.to_csv(index=False).encode()
    found = table(run(f"predict m.emi new.csv --format csv {flags}").out)
    for lines in ([text], text.splitlines(keepends=True)):
        pd.testing.assert_frame_equal(table(run(f"predict m.emi --format csv {flags}", lines).out), found, rtol=1e-9)
    return found


@pytest.mark.parametrize("volatility", [None, "ewma"])
@pytest.mark.parametrize("kind", LABELS)
def test_a_file_and_a_pipe_find_each_rows_group(run, kind, volatility):
    labels = LABELS[kind]
    old, new = panel(labels[:-1], DAYS), panel([*labels, None], LATER, "2001-10-28").sort_values("date", kind="stable")
    old.to_csv("old.csv", index=False)
    run(f"fit 'y ~ x' old.csv -o m.emi {AUTOMATIC} {f'--volatility {volatility}' * bool(volatility)}")
    if kind == "numbers":
        old = old.astype({"site": int})
    fit = emi("y ~ x", old, tail="automatic", group="site", time="date", volatility=volatility)
    one = new[new.site == labels[-2]]  # a padded label that has no zero is read as a number
    for rows in (new, one, one.drop(columns="site")):
        kept = "--keep site date" if "site" in rows else ""
        found = by_every_route(run, rows, f"--shortfall {kept}")
        typed = rows.astype({"site": float}) if kind == "numbers" and kept else rows
        np.testing.assert_allclose(found["q0.99"], fit.predict(typed), rtol=1e-8)
        np.testing.assert_allclose(found["es0.99"], fit.expected_shortfall(typed), rtol=1e-8)


def test_a_word_among_numeric_labels_leaves_the_others_their_groups(run):
    panel(LABELS["numbers"], DAYS).to_csv("old.csv", index=False)
    run(f"fit 'y ~ x' old.csv -o m.emi {AUTOMATIC}")
    found = by_every_route(run, pd.DataFrame({"site": ["7", "planned", "14"], "x": 0.5}))
    assert found["q0.99"].is_monotonic_increasing and found["q0.99"].is_unique


def test_a_number_finds_its_padded_label_unless_it_is_declared_text(run):
    panel(LABELS["padded"], DAYS).to_csv("old.csv", index=False)
    run(f"fit 'y ~ x' old.csv -o m.emi {AUTOMATIC}")
    rows = pd.DataFrame({"site": ["007", "7", "NA"], "x": 0.5})
    own, stripped, none = by_every_route(run, rows)["q0.99"]
    assert own == stripped != none
    assert by_every_route(run, rows, "--text site")["q0.99"].tolist() == pytest.approx([own, none, none])


def test_a_filter_knows_its_training_rows_and_their_order_by_date(run, data):
    run("fit 'y ~ 1' data.csv -o m.emi --group site --time date --volatility ewma")
    fit, rows = emi("y ~ 1", data, group="site", time="date", volatility="ewma"), data[50::400]
    np.testing.assert_allclose(by_every_route(run, rows)["q0.99"], fit.predict()[rows.index], rtol=1e-8)
    panel(["a"], LATER, "2001-10-28")[::-1].to_csv("new.csv", index=False)
    assert "oldest first" in run("predict m.emi new.csv", code=1).err


def test_summary_resamples_groups_or_clusters_in_the_files_order(run, data):
    run("fit 'y ~ x + factor(month)' data.csv -o m.emi --group site --time date --solver newton")
    fit = emi("y ~ x + factor(month)", data, group="site", time="date", solver="newton")
    for flags, options in {
        "": {},
        "--scheme cluster": {"scheme": "cluster"},
        "--scheme two-way": {"scheme": "two-way"},
        "--cluster site": {"scheme": "cluster", "cluster": "site"},
        "--cluster month": {"scheme": "cluster", "cluster": data.month},
        "--cluster date --data data.csv": {"scheme": "cluster", "cluster": data.date},
    }.items():
        found = table(run(f"summary m.emi --n-boot 9 --format csv {flags}").out)
        np.testing.assert_allclose(found.std_error, fit.summary(9, **options).to_frame().std_error, rtol=1e-6)
    run("fit 'y ~ x' data.csv -o plain.emi")
    assert "--group" in run("summary plain.emi --scheme two-way", code=2).err


def test_yearly_levels_forecasts_and_plots_come_by_group(run, data, tmp_path):
    run(f"fit 'y ~ 1' data.csv -o m.emi {AUTOMATIC}")
    expected = emi("y ~ 1", data, tail="automatic", group="site", time="date").annual_return_level(period=[10, 50])
    asked = "annual-return-level m.emi --period 10 50 --n-boot 9 --format json"
    found = pd.DataFrame(json.loads(run(asked).out)["table"]).set_index(["site", "period"])
    np.testing.assert_allclose(found.estimate.unstack().loc[expected.index], expected, rtol=1e-8)
    (tmp_path / "new.csv").write_text("site,x\n5,1\nplanned,1\n")
    assert [row["site"] for row in json.loads(run(f"{asked} --new new.csv").out)["table"]][::2] == ["5", "planned"]
    (tmp_path / "one.csv").write_text("site,x\n5,1\n")
    for flags in ("", "--kind annual_return_level", "--kind annual_return_level --new one.csv --n-boot 9"):
        assert "wrote f.png" in run(f"plot m.emi -o f.png {flags}").err

    run("fit 'y ~ 1' data.csv -o v.emi --group site --time date --volatility ewma")
    expected = emi("y ~ 1", data, group="site", time="date", volatility="ewma").forecast([0.95, 0.99]).reset_index()
    found = pd.DataFrame(json.loads(run("forecast v.emi --tau 0.95 0.99 --format json").out)["table"])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, check_dtype=False, check_categorical=False)
    alone = table(run("forecast v.emi --new one.csv --format csv").out)
    assert alone["quantile"].item() == pytest.approx(expected.set_index(["site", "tau"])["quantile"]["5", 0.99])


@pytest.mark.parametrize("tau", ["0.95", "0.95,0.99"])
def test_a_backtests_kept_columns_follow_its_rows_into_date_order(run, data, tau):
    asked = f"backtest 'y ~ x' data.csv --group site --time date --tau {tau} --window 1200 --step 600"
    run(f"{asked} --forecasts f.csv --keep site date y --plot f.png")
    found = pd.read_csv("f.csv", parse_dates=["date"])[:1200]
    expected = backtest("y ~ x", data, 0.95, 1200, 600, group="site", time="date").forecasts
    assert found.y.equals(found.observed) and found.date.tolist() == data.date[expected.index].tolist()
    assert found.site.str.lstrip("'").tolist() == data.site[expected.index].tolist()
    np.testing.assert_allclose(found.forecast, expected.forecast, rtol=1e-8)
