"""The emistats command: in this process where possible, and as a process of its own for pipes and Ctrl-C."""

import gzip
import io
import json
import os
import queue
import shlex
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import emistats
from emistats import EmiFit, backtest, datasets, emi, load
from emistats.cli import main
from emistats.rbridge.crosscheck import CrossCheck

FORMULA = "loss ~ marketret + log(vix) + era"
HEADER = "date,marketret,vix,era\n"
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
# Older versions of pandas need this argument to read every digit.
pytestmark = pytest.mark.filterwarnings("ignore:The .float_precision")
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and pipes")


@pytest.fixture(scope="module")
def data():
    return datasets.load_market().head(600).assign(era=np.resize(["=a", "07", "łódź"], 600))


@pytest.fixture(scope="module")
def fit(data):
    return emi(FORMULA, data, solver="newton")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, data, fit):
    """Runs a command line in a folder that holds data.csv and m.emi."""
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)
    fit.save("m.emi")

    def run(line, stdin=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert all(each.startswith("emistats: ") for each in err.splitlines())
        return SimpleNamespace(code=code, out=out, err=err)

    return run


def table(text):
    return pd.read_csv(io.StringIO(text), float_precision="round_trip")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_the_demo_prints_intervals_and_both_tails(run):
    done = run("demo")
    assert (done.code, done.err) == (0, "")
    assert done.out.count("Lower 95%") == 2 and "Warning: the pooled tail" in done.out
    market = datasets.load_market()
    fits = [emi("loss ~ marketret + mktsd", market, tail=tail) for tail in ("pooled", "conditional")]
    expected = [f"{q:.1f}" for each in fits for q in each.predict(market.tail(1), [0.99, 0.995, 0.999]).iloc[0]]
    assert ["2022-12-23", *expected] in map(str.split, done.out.splitlines())


@pytest.mark.parametrize(
    "name", ["", "fit", "summary", "predict", "backtest", "plot", pytest.param("cross-check", marks=pytest.mark.r)]
)
def test_the_examples_in_the_help_run(run, tmp_path, name):
    for example in run(f"{name} --help").out.split("examples:\n")[1].splitlines():
        line, _, source = example.removeprefix("  emistats ").replace("199", "59").partition(" < ")
        done = run(line, (tmp_path / source).read_bytes() if source else b"")
        assert done.code == 0, (example, done.err)


def test_fit_takes_the_options_of_emi_and_of_the_reader(run, data):
    text = data.to_csv(index=False, sep=";", decimal=",", date_format="%d/%m/%Y").encode()
    flags = "--tau0 0.2 --tail conditional --scale '~ vix' --shape-bounds -0.4 1 --decimal , --missing -999"
    done = run(f"fit 'loss ~ vix' - -o new.emi --format csv {flags}", text)
    expected = emi("loss ~ vix", data, 0.2, tail="conditional", scale="~ vix", shape_bounds=(-0.4, 1))
    assert table(done.out).estimate.tolist() == [*expected.params, *expected.tail_coefficients]
    assert load("new.emi").predict().equals(expected.predict())
    assert strict(run("fit 'loss ~ vix' data.csv -o new.emi --format json").out)["fit"]["nobs"] == 600


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_the_level_for_a_year_and_the_next_forecast(run, data):
    run("fit 'loss ~ vix' data.csv -o peaks.emi --threshold 2 --decluster 2 --time date")
    expected = emi("loss ~ vix", data, threshold=2, decluster=2, time="date").bootstrap(9)
    printed = table(run("annual-return-level peaks.emi --period 10 50 --n-boot 9 --format csv").out)
    np.testing.assert_allclose(printed.set_index("period"), expected.annual_return_level(period=[10, 50]))
    assert "--rows-per-year 365.25" in run("annual-return-level m.emi --period 10").err
    run("fit 'loss ~ 1' data.csv -o gjr.emi --volatility gjr")
    filtered = emi("loss ~ 1", data, volatility="gjr")
    printed = table(run("forecast gjr.emi --tau 0.975 0.99 --format csv").out)
    np.testing.assert_allclose(printed.set_index("tau"), filtered.forecast([0.975, 0.99]))
    rows = pd.DataFrame({"loss": [9.0, 0.0, 1.0]})
    printed = table(run("predict gjr.emi --format csv", rows.to_csv(index=False).encode()).out)
    np.testing.assert_allclose(printed["q0.99"], filtered.predict(rows))


def test_summary_gives_the_librarys_table_in_every_format(run, fit, data):
    expected = fit.summary(59, seed=3)
    printed = {
        each: run(f"summary m.emi --n-boot 59 --seed 3 --format {each}").out for each in ("csv", "json", "latex")
    }
    assert printed["csv"] == expected.to_csv()
    assert printed["latex"].strip() == expected.to_latex().strip()
    assert [row["upper"] for row in strict(printed["json"])["table"]] == expected.to_frame().upper.tolist()
    clustered = run("summary m.emi --n-boot 59 --cluster term --data data.csv --format csv")
    assert clustered.out == fit.summary(59, scheme="cluster", cluster=data.term).to_csv()
    data[::-1].to_csv("reversed.csv", index=False)
    assert "in their order" in run("summary m.emi --cluster term --data reversed.csv").err


def test_backtest_writes_its_forecasts_beside_their_dates(run, data, tmp_path):
    line = "backtest 'loss ~ vix' data.csv --window 400 --step 100 --tau 0.999"
    done = run(f"{line} --forecasts f.csv --keep date --plot b.svg --format json")
    expected, written = backtest("loss ~ vix", data, 0.999, 400, 100), table((tmp_path / "f.csv").read_text())
    assert written.forecast.tolist() == expected.forecasts.forecast.tolist()
    assert written.date.tolist() == data.date[400:].astype(str).tolist()
    assert any(None in row.values() for row in strict(done.out)["table"])
    assert b"<svg" in (tmp_path / "b.svg").read_bytes()
    assert run(f"{line} --format markdown").out.strip() == expected.summary().to_markdown().strip()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_a_file_and_a_pipe_give_the_librarys_numbers(run, data, fit, tmp_path, encoding):
    new = data.head(40).assign(id=2**60 + np.arange(40))
    new.loc[3, "vix"], new.loc[4, "era"], new.loc[5, "vix"] = np.nan, None, 500
    new.to_csv("new.csv", index=False, encoding=encoding, na_rep="NA")
    flags = "--tau 0.99 0.999 --keep date id era --format csv"
    for done in (
        run(f"predict m.emi {flags}", (tmp_path / "new.csv").read_bytes()),
        run(f"predict m.emi {flags} new.csv"),
    ):
        found = table(done.out)
        np.testing.assert_allclose(found[["q0.99", "q0.999"]], fit.predict(new, [0.99, 0.999]), rtol=1e-13)
        assert found.id.tolist() == new.id.tolist()
        assert found.date.tolist() == new.date.astype(str).tolist()
        assert found.era[:3].tolist() == ["'=a", "07", "łódź"]
        assert done.out.splitlines()[4].endswith(",NaN,NaN")
        assert done.err.endswith("40 rows: 2 incomplete, 1 outside the training range\n")
    assert strict(run("predict m.emi new.csv --format json").out.splitlines()[3]) == {"q0.99": None}


@pytest.mark.parametrize("bad", ["d,1,high,07", "d,1,20,unseen", "d,1,-20,07", "d,1,20", "d,inf,20,07"])
def test_a_bad_row_is_named_by_its_line_after_the_rows_before_it_are_answered(run, bad):
    done = run("predict m.emi --format csv", f'\n{HEADER}"two\nlines",1,20,07\nd,1,20,07\n{bad}\nd,1,20,07\n'.encode())
    assert (done.code, len(table(done.out))) == (1, 2)
    assert "line 6" in done.err


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ("1 2%", 1),
        ("2% 1", 1),
        ("1 TRUE 2", 1),
        ("TRUE 1 FALSE", 1),
        ("$1 €2", 1),
        ("2.5 1,5 3.5", 1),
        ("1,234.5 1.234,5 2", 1),
        ("1,5 1.234", 0),
        ("0 2%", 0),
        ("1 $3", 0),
        ("TRUE FALSE", 0),
    ],
)
def test_a_pipe_takes_the_numbers_that_a_file_takes(run, tmp_path, data, cells, code):
    emi("loss ~ marketret", data, solver="newton").save("one.emi")
    content = "".join(f"a;{cell}\n" for cell in ["marketret", *cells.split()]).encode()
    (tmp_path / "new.csv").write_bytes(content)
    file, pipe = run("predict one.emi new.csv"), run("predict one.emi", content)
    assert file.code == pipe.code == code
    assert code or file.out == pipe.out


@pytest.mark.parametrize(
    ("content", "flags", "answered"),
    [
        ('vix\n20\n""\n\n21\n""\n\n', "", "10010"),
        ("id,vix\n,\n1,20\n,\n\n3,21\n,\n", "--keep id", "01010"),
        ("id,vix\n" + "1,20\n" * 500 + ",\n", "--keep id", "1" * 500 + "0"),
        ("Index, daily\n\nid;vix\n;points\n1;20,5\n# checked\nid;vix\n2;21\n;\nTotal;41,5\nSource: me\n", "", "110"),
        ("id,vix\n1,20\n2,21\n3,22\n\nBy year\nid,vix\n1,30\n", "", "111"),
        ("id\tvix\n1\t7\t20\n4\t8\t21\n", "--keep id", "11"),
        ("id,vix\n-9,20\n1,-9\n", "--missing vix=-9 --keep id", "10"),
    ],
    ids=range(7),
)
def test_a_file_and_a_pipe_answer_the_same_rows(run, tmp_path, data, content, flags, answered):
    emi("loss ~ vix", data, solver="newton").save("one.emi")
    (tmp_path / "new.csv").write_text(content)
    file, pipe = (run(f"predict one.emi {name} {flags}", content.encode()) for name in ("new.csv", "-"))
    assert (file.code, file.out, "skipped" in file.err) == (0, pipe.out, "skipped" in pipe.err)
    assert "".join(str(int("NaN" not in line)) for line in file.out.splitlines()[1:]) == answered


@pytest.mark.parametrize(
    ("name", "cells", "flags", "last"),
    [
        ("date", "03/04/1995 05/06/1995", "--dayfirst", "1995-06-05"),
        ("date", "03/04/1995 05/06/1995", "--no-dayfirst", "1995-05-06"),
        ("date", "13/04/1995 NA 05/06/1995", "", "1995-06-05"),
        ("date", "03.04.1995 05.06.1995", "", "1995-06-05"),
        ("date", "4/13/95 5/6/95", "", "1995-05-06"),
        ("", "1995-04-13 1995-04-14", "", "1995-04-14"),
        ("date", "13/04/1995 05/16/1995", "", None),
        ("date", "13/04/1995 31/02/1995", "", None),
        ("date", "03/04/1995", "", None),
    ],
)
@pytest.mark.parametrize("chunk", [4, 1000])
def test_a_pipe_reads_dates_as_a_file_does(run, tmp_path, monkeypatch, data, chunk, name, cells, flags, last):
    monkeypatch.setattr("emistats.inputs.reader.stream._CHUNK", chunk)
    emi("loss ~ vix + as.numeric(date)", data, tail="regression").save("trend.emi")
    content = f"{name},vix\n" + "".join(f"{cell},20\n" for cell in cells.split())
    (tmp_path / "new.csv").write_text(content)
    file, pipe = (run(f"predict trend.emi {each} {flags} --keep date", content.encode()) for each in ("new.csv", "-"))
    assert file.code == pipe.code == (last is None)
    if last is None:
        assert "--dayfirst" in pipe.err and len(pipe.out.splitlines()[1:]) == len(cells.split()) - 1
    else:
        assert file.out == pipe.out and pipe.out.split()[-2] == last
        assert ("two digits" in file.err) == ("two digits" in pipe.err)


@pytest.mark.parametrize(
    ("levels", "cells"),
    [(["01", "06"], "6 1"), (pd.to_datetime(["2001-01-01", "2001-04-13"]), "2001-04-13 2001-01-01")],
)
def test_a_pipe_finds_the_levels_that_a_file_finds(run, tmp_path, data, levels, cells):
    emi("loss ~ vix + factor(g)", data.assign(g=np.resize(levels, 600)), tail="regression").save("g.emi")
    content = "g,vix\n" + "".join(f"{cell},20\n" for cell in cells.split())
    (tmp_path / "new.csv").write_text(content)
    file, pipe = (run(f"predict g.emi {name} --keep g", content.encode()) for name in ("new.csv", "-"))
    assert (file.code, file.out) == (0, pipe.out)


def test_a_pipe_guesses_the_code_page_as_a_file_does_and_names_what_is_no_text(run):
    rows = "town,marketret,vix,era\nZürich,1,20,07\nGenève,1,20,07\n"
    done = run("predict m.emi --keep town --format csv", rows.encode("cp1252"))
    assert table(done.out).town.tolist() == ["Zürich", "Genève"] and done.err.count("Windows-1252") == 1
    for first, second in [("utf-8", "cp1252"), ("cp1252", "utf-8")]:
        assert "line 4 is not" in run("predict m.emi", rows.encode(first) + "é,1,20,07\n".encode(second)).err
    assert "by its name" in run("predict m.emi", gzip.compress(rows.encode())).err


def test_advice_leaves_an_open_value_open(run):
    assert "--rows-per-period ..." in run("predict m.emi data.csv --period 100").err


@pytest.mark.parametrize("volatility", [None, "gjr"])
def test_shortfalls_and_return_levels_from_a_file_and_a_pipe(run, tmp_path, monkeypatch, data, volatility):
    monkeypatch.setattr("emistats.inputs.reader.stream._CHUNK", 8)
    model = emi("loss ~ vix", data, volatility=volatility)
    model.save("risk.emi")
    new = pd.DataFrame({"loss": [9.0, data.loss[3], np.nan, -4.0, 1.0], "vix": [20, 25, 21, np.nan, 30]})
    new.to_csv("new.csv", index=False)
    levels = [0.99, 0.995]
    expected = [model.predict(new, levels), model.expected_shortfall(new, levels)]
    expected.append(model.return_level(new, 10, rows_per_period=52))
    flags = "--tau 0.99 0.995 --shortfall --period 10 --rows-per-period 52 --format csv"
    for name in ("new.csv", "-"):
        printed = table(run(f"predict risk.emi {name} {flags}", (tmp_path / "new.csv").read_bytes()).out)
        assert list(printed) == ["q0.99", "q0.995", "es0.99", "es0.995", "rl10"]
        np.testing.assert_allclose(printed, pd.concat(expected, axis=1), rtol=1e-12)


def test_a_model_without_its_data_predicts_and_explains_the_rest(run):
    assert run(f"fit '{FORMULA}' data.csv -o bare.emi --no-data --solver newton").code == 0
    assert run("predict bare.emi data.csv").out == run("predict m.emi data.csv").out
    assert "saved without its data" in run("summary bare.emi").err


def test_a_long_pipe_takes_no_more_memory_and_repeats_no_warning(run, monkeypatch, capsys, data):
    emi("loss ~ vix", data, tail="conditional", shape="~ vix").save("s.emi")
    monkeypatch.setattr("emistats.inputs.reader.stream._CHUNK", 1000)
    peaks = []
    with open(os.devnull, "w") as nowhere, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", nowhere)
        for rows in (500, 500, 5000):
            patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"vix\n" + b"90000\n" * rows)))
            tracemalloc.start()
            assert main(["predict", "s.emi"]) == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            assert capsys.readouterr().err.count("--shape-bounds") == 1
    assert peaks[2] < peaks[1] + 4500 * 100  # a row that was kept would take over 200 bytes


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "COMMAND"),
        ("summary m.emi --n-b 9", 2, "see emistats summary --help"),
        ("fit 'loss ~ vix' data.csv", 2, "--output"),
        ("summary m.emi --scheme cluster", 2, "--cluster COLUMN"),
        ("plot m.emi -o figure", 2, ".pdf"),
        ("plot m.emi -o f.pdf --kind qq --tau 0.99", 1, "takes no --tau"),
        ("fit 'loss ~ vix' data.csv -o ./data.csv", 1, "would be overwritten"),
        ("backtest 'loss ~ vix' data.csv --forecasts data.csv", 1, "would be overwritten"),
        ("demo --write-data data.csv", 1, "holds something else"),
        ("fit 'loss ~ vix' data.csv -o absent/m.emi", 1, "folder that exists"),
        ("fit 'loss ~ vix' data.csv -o m.emi --scale '~ vix'", 1, "use --tail regression"),
        ("fit 'loss ~ vix' - -o m.emi", 1, "stdin cannot be read"),
        ("summary data.csv", 1, "data.csv"),
        ("summary m.emi --jobs 0", 1, "--jobs 0"),
        ("predict m.emi data.csv --keep dat", 1, "date"),
        ("predict m.emi data.csv --tau 0.5", 1, "tau"),
        ("predict m.emi data.csv --period 2", 1, "period"),
        ("predict m.emi data.csv --rows-per-period 52", 2, "add --period"),
    ],
)
def test_a_refusal_is_one_line_and_changes_no_file(run, tmp_path, line, code, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(line)
    assert (done.code, done.out, done.err.count("\n")) == (code, "", 1)
    assert message in done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("y,x,day\n1,2,01/02/2020\n", "", "with --dayfirst and 02 January 2020 with --no-dayfirst"),
        ("y,x\n1,2\n,3\n", "--incomplete raise", "or pass --incomplete drop"),
        ("y,x\n1,2\n", "--shape-bounds 1 0", "--shape-bounds must be"),
        ("y,tail=3 n_boot\n1,2\n", "", "'tail=3 n_boot'"),
    ],
)
def test_messages_name_flags_but_leave_data_alone(run, tmp_path, content, flags, message):
    (tmp_path / "tau=0.9.csv").write_text(content)
    assert message in run(f"fit y~x tau=0.9.csv -o new.emi {flags}").err


def test_disagreement_with_r_has_its_own_exit_code(run, monkeypatch):
    lines = pd.DataFrame([{"quantity": "shape", "emistats": 0.1, "R": np.nan, "gap": np.nan, "tolerance": 1e-4}])
    monkeypatch.setattr(EmiFit, "cross_check", lambda _: CrossCheck(lines, ()))
    done = run("cross-check m.emi --format json")
    assert (done.code, strict(done.out)["passed"]) == (3, False)


def test_every_format_says_what_r_did_not_check(run, monkeypatch):
    lines = pd.DataFrame([{"quantity": "check loss", "emistats": 1.0, "R": 1.0, "gap": 0.0, "tolerance": 1e-9}])
    monkeypatch.setattr(EmiFit, "cross_check", lambda _: CrossCheck(lines, (), unchecked=("the tail",)))
    assert strict(run("cross-check m.emi --format json").out)["unchecked"] == ["the tail"]
    assert "did not check the tail" in run("cross-check m.emi --format csv").err


def test_the_version(run):
    assert run("--version").out == f"emistats {emistats.__version__}\n"


@contextmanager
def started(line, **environment):
    """The command in a process group of its own, as a terminal starts it."""
    with subprocess.Popen(
        [sys.executable, "-m", "emistats", *shlex.split(line)],
        **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE),
        bufsize=0,
        env=ENVIRONMENT | environment,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores SIGINT
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@posix
def test_an_open_pipe_is_answered_row_by_row_in_any_locale_until_its_reader_leaves(run, fit):
    ascii_locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with started("predict m.emi --keep era", **ascii_locale) as process:

        def next_line():
            lines = queue.Queue()
            threading.Thread(target=lambda: lines.put(process.stdout.readline()), daemon=True).start()
            return lines.get(timeout=90).decode("ascii").split()

        process.stdin.write(HEADER.encode())
        for vix in (15, 25):
            process.stdin.write(f"d,1,{vix},łódź\n".encode())
            assert vix != 15 or next_line() == ["era", "q0.99"]
            era, quantile = next_line()
            assert era == r"\u0142\xf3d\u017a"
            assert float(quantile) == pytest.approx(fit.predictor()({"marketret": 1, "vix": vix, "era": "łódź"}), 1e-5)
        process.stdout.close()
        process.stdin.write(b"d,1,20,07\n")
        assert (process.wait(30), process.stderr.read()) == (1, b"")


@posix
@pytest.mark.parametrize("line", ["summary m.emi --n-boot 100000 --jobs 2", "study model1 --jobs 2"])
def test_ctrl_c_stops_a_command_and_leaves_no_worker_and_no_draft(run, tmp_path, line):
    psutil = pytest.importorskip("psutil", reason="comes with the extra emistats[dask]")
    with started(line) as process:
        parent, deadline = psutil.Process(process.pid), time.monotonic() + 90
        # Python itself may print a line if a worker is interrupted while it starts.
        while sum(child.cpu_times().user > 3 for child in parent.children()) < 2:
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        children = parent.children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=15) == (b"", b"emistats: interrupted\n")
        assert process.returncode == 130
        _, left = psutil.wait_procs(children, timeout=1)
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    assert not list(tmp_path.rglob("*.part"))
