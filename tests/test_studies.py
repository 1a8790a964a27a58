import socket
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linprog

from emistats import EmiError, datasets, emi
from emistats.cli import main
from emistats.studies import simulations
from emistats.studies import store as store_module
from emistats.studies.replications import Replication, Stream, score_batch, trace_stream
from emistats.studies.store import Store

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
FORMULA = "y ~ x1 + x2 + x3"
TASK = Replication(seed=0, number=0, model=1, p=3, n_off=300)


def study(*arguments):
    return main(["study", *map(str, arguments)])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def linear_program(rows, tau):
    """Fitted values of the quantile regression, from the multipliers of its dual by HiGHS."""
    x = np.column_stack([np.ones(len(rows)), rows.drop(columns="y")])
    dual = linprog(-rows["y"], A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(tau - 1, tau))
    return x @ -dual.eqlin.marginals


def square(number):
    return [{"square": number**2 / 7}]


def weekly_file(folder, change=lambda weeks: weeks):
    weeks = datasets.load_market().head(540)[["date", "loss", "marketret", "mktsd"]]
    change(weeks).to_csv(folder / "weeks.csv", index=False)
    return folder / "weeks.csv"


@pytest.fixture(scope="module")
def model1(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model1")
    assert study("model1", "--quick", "--out", folder) == 0
    return contents(folder)


def test_the_truth_is_that_of_the_papers_models():
    _, rows = TASK.draw()
    total = rows.drop(columns="y").sum(axis=1)
    one = 0.5 + 0.5 * total + stats.t.ppf(0.995, np.exp(0.2 * total))
    two = 0.5 + 0.5 * total + stats.genpareto.ppf(0.99, 1 / (0.6 * total), 1, 0.25)
    np.testing.assert_allclose(TASK.truth(rows)[:, 0], one)
    np.testing.assert_allclose(Replication(0, 0, 2, 3).truth(rows)[:, 0], two)


def test_linear_is_fitted_to_the_online_rows_and_the_others_to_the_offline_rows():
    offline, online = TASK.draw()
    online = online.head(1000)
    pooled = emi(FORMULA, offline, solver="newton")
    estimates = {
        "Linear": linear_program(online, 0.995),
        "EMI": pooled.predict(online, 0.995),
        "EMI exact": pooled.predict(online, 0.995, exact=True),
        "Conditional": emi(FORMULA, offline, tail="conditional").predict(online, 0.995),
    }
    scores = pd.DataFrame(score_batch(TASK)).set_index(["n_on", "tau"]).loc[1000, 0.995]
    for method, estimate in estimates.items():
        assert scores[method] == pytest.approx(np.mean((estimate / TASK.truth(online)[:, 1] - 1) ** 2), rel=1e-6)


def test_the_streams_refits_equal_fresh_fits_to_all_rows_so_far():
    offline, online = TASK.draw()
    trace = pd.DataFrame(trace_stream(Stream(TASK, 12, 1))).set_index(["tau", "step"]).loc[0.99]
    for step in (1, 7, 12):
        seen = pd.concat([offline, online.head(step)])
        exact = emi(FORMULA, seen, solver="newton").predict(seen.tail(1), 0.99, exact=True)
        assert trace.loc[step, "EMI exact"] == pytest.approx(exact.item(), rel=1e-6)
        assert trace.loc[step, "Linear"] == pytest.approx(linear_program(seen, 0.99)[-1], rel=1e-6)
    np.testing.assert_allclose(trace["EMI"], emi(FORMULA, offline, solver="newton").predict(online.head(12), 0.99))


def test_all_writes_a_table_and_a_figure_for_each_study(tmp_path, capsys):
    assert study("all", "--quick", "--out", tmp_path) == 0
    for name in ("model1", "model2", "offline", "tau0", "bias", "stream", "application"):
        assert len(pd.read_csv(tmp_path / f"quick-{name}.csv")) >= 2
        assert (tmp_path / f"quick-{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "absent: BA, credit, ted, housing" in capsys.readouterr().out
    offline, tau0 = (pd.read_csv(tmp_path / f"quick-{name}.csv") for name in ("offline", "tau0"))
    assert offline["Linear"].nunique() == tau0["Linear"].nunique() == 1  # the cells share their online rows
    assert offline["EMI"].is_unique and tau0["EMI"].is_unique


def test_an_interrupted_run_resumes_to_the_same_files(tmp_path, monkeypatch, model1):
    started = []

    def score_batch(task, real=simulations.score_batch):
        started.append(task.number)
        if started == [0, 1]:
            raise KeyboardInterrupt
        return real(task)

    monkeypatch.setattr(simulations, "score_batch", score_batch)
    assert study("model1", "--quick", "--out", tmp_path) == 130
    assert len(contents(tmp_path)) == 1
    assert study("model1", "--quick", "--out", tmp_path) == 0
    assert contents(tmp_path) == model1
    assert study("bias", "--quick", "--out", tmp_path) == 0
    assert started == [0, 1, 1]


def test_another_seed_reuses_nothing(tmp_path, model1):
    for name, content in model1.items():
        Store(tmp_path, 1).write(name, content)
    assert study("model1", "--quick", "--out", tmp_path, "--seed", 1) == 0
    assert (tmp_path / "quick-model1.csv").read_bytes() != model1[Path("quick-model1.csv")]


def test_two_processes_give_the_same_files(tmp_path, model1):
    assert study("model1", "--quick", "--out", tmp_path, "--jobs", 2) == 0
    assert contents(tmp_path) == model1


def test_a_dask_cluster_gives_the_same_files(tmp_path, model1):
    distributed = pytest.importorskip("dask.distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["worker_dashboard_address"] = "127.0.0.1:0"
    with distributed.LocalCluster(**options) as cluster:
        assert study("model1", "--quick", "--out", tmp_path, "--scheduler", cluster.scheduler_address) == 0
        assert cluster.scheduler.n_tasks > 0
    assert contents(tmp_path) == model1


def test_a_silent_scheduler_is_an_error(tmp_path, monkeypatch, capsys):
    pytest.importorskip("dask.distributed")
    monkeypatch.setattr("emistats.studies.run._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        assert study("bias", "--out", tmp_path, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}") == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_a_closed_pipe_ends_the_command_quietly(monkeypatch, capsys):
    def write(_):
        raise BrokenPipeError

    monkeypatch.setattr("sys.stdout", SimpleNamespace(write=write))
    monkeypatch.setattr("emistats.studies.run.run_study", lambda **_: print("a table"))
    assert study("bias") == 1
    assert capsys.readouterr().err == ""


def test_damaged_tasks_and_those_of_other_code_are_done_again(tmp_path, monkeypatch):
    store = Store(tmp_path, 1)
    store.results(square, [3], "")
    (kept,) = tmp_path.glob("tasks/*")
    kept.write_text('[{"squ')
    assert store.results(square, [3], "")["square"].item() == 9 / 7
    kept.write_text('[{"square": 0}]')
    assert store.results(square, [3], "")["square"].item() == 0
    monkeypatch.setattr(store_module, "_code_digest", lambda: "other code")
    assert store.results(square, [3], "")["square"].item() == 9 / 7


@pytest.mark.parametrize(("fault", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, EmiError)])
def test_a_broken_write_leaves_the_old_file_alone(tmp_path, monkeypatch, fault, raised):
    store = Store(tmp_path, 1)
    store.write("table.csv", b"old")

    def fail(_):
        raise fault

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(raised):
        store.write("table.csv", b"new")
    assert contents(tmp_path) == {Path("table.csv"): b"old"}


def test_the_application_forecasts_from_the_past_and_follows_its_file(tmp_path, capsys):
    def forecasts(change):
        assert study("application", "--data", weekly_file(tmp_path, change), "--out", tmp_path) == 0
        return pd.read_csv(tmp_path / "application-forecasts.csv")

    first = forecasts(lambda weeks: weeks.assign(credit=weeks["mktsd"].tail(100)).iloc[::-1])
    assert "without credit, which lacks 440 weeks" in capsys.readouterr().out
    weeks = datasets.load_market()
    fit = emi("loss ~ marketret + mktsd", weeks[4:524], solver="newton")
    np.testing.assert_allclose(first["EMI"][4:8], fit.predict(weeks[524:528], 0.95), rtol=1e-6)
    np.testing.assert_allclose(first["EMI exact"][4:8], fit.predict(weeks[524:528], 0.95, exact=True), rtol=1e-6)
    record = pd.read_csv(tmp_path / "application.csv").set_index("method")
    assert record.loc["EMI", "passed"] == (weeks["loss"][520:540].to_numpy() > first["EMI"]).sum()
    table = pd.read_csv(tmp_path / "application-table1.csv").set_index(["covariate", "source"])
    assert table.loc[("mktsd", "here"), "skewness"] == pytest.approx(stats.skew(weeks["mktsd"][:540], bias=False))

    doubled = forecasts(lambda weeks: weeks.assign(loss=2 * weeks["loss"]))
    np.testing.assert_allclose(doubled["Linear"], 2 * first["Linear"], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        (["model3"], None, "no study 'model3'"),
        (["bias", "--jobs", "0"], None, "no worker"),
        (["bias", "--seed", "-1"], None, "--seed must be"),
        (["bias", "--until", "2002"], None, "takes no --data or --until"),
        (["all", "--until", "soon"], None, "--until must be"),
        (["all", "--until", "1950"], None, "no rows up to 1950"),
        (["all", "--until", "1995-01-01"], None, "no series can be forecast"),
        (["all", "--data", "absent.csv"], None, "absent.csv cannot be read"),
        (["all"], lambda weeks: weeks.drop(columns="date"), "needs a date column"),
        (["all"], lambda weeks: weeks.assign(date="soon"), "are no dates"),
        (["all"], lambda weeks: pd.concat([weeks, weeks]), "twice"),
        (["all"], lambda weeks: weeks.assign(mktsd="a\nb"), "not numbers"),
        (["all"], lambda weeks: weeks.head(0), "no rows"),
        (["all"], lambda weeks: weeks[["date", "loss"]], "0 of the covariates"),
    ],
)
def test_bad_input_is_one_line_before_any_work(tmp_path, capsys, arguments, change, message):
    data = ["--data", weekly_file(tmp_path, change)] if change else []
    assert study(*arguments, *data, "--out", tmp_path / "out") == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.err.count("\n") == 1
    assert not (tmp_path / "out").exists()
