"""Work on a real Dask cluster of worker processes on loopback, and the interruption of local workers."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from emistats import CalibrationWarning, EmiError, EmiWarning, backtest, datasets, emi, load
from emistats.cli import main
from emistats.errors import warn
from emistats.fit import fitted_of
from emistats.online import gathering
from emistats.support.parallel import gathered_warnings, run_tasks

distributed = pytest.importorskip("distributed", reason="needs the extra emistats[dask]")
dask = pytest.importorskip("dask", reason="needs the extra emistats[dask]")
dd = pytest.importorskip("dask.dataframe", reason="needs the extra emistats[dask]")
psutil = pytest.importorskip("psutil", reason="comes with the extra emistats[dask]")
FORMULA = "loss ~ center(vix) + mktsd + era"


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    # The scheduler serves health checks over HTTP even without a dashboard, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, scheduler_kwargs=scheduler, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def data():
    market = datasets.load_market().iloc[:500]
    return market.assign(era=np.resize(["a", "b", "c"], len(market)))


@pytest.fixture(scope="module")
def fit(data):
    return emi(FORMULA, data, solver="newton")


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_tasks_go_to_the_workers_by_default_and_their_errors_come_back(client):
    def refuse(_):
        raise EmiError("no good")

    with joblib.parallel_config(backend="dask"):
        assert set(run_tasks(lambda _: os.getpid(), range(8), None, "")) <= set(client.run(os.getpid).values())
        with pytest.raises(EmiError, match="no good"):
            list(run_tasks(refuse, range(8), None, ""))


def test_bootstrap_is_identical(client, fit):
    with joblib.parallel_config(backend="dask"):
        remote = fit.bootstrap(100, seed=3).conf_int()
    pd.testing.assert_frame_equal(remote, fit.bootstrap(100, seed=3).conf_int(), check_exact=True)


def test_backtest_and_its_warnings_are_identical(client, data):
    def run():
        with pytest.warns(EmiWarning, match="70 of 70 windows gave warnings") as caught:
            result = backtest(FORMULA, data.assign(w=10), window=220, weights="w")
        return result.forecasts, [str(each.message) for each in caught if issubclass(each.category, EmiWarning)]

    with joblib.parallel_config(backend="dask"):
        remote, remote_warnings = run()
    local, local_warnings = run()
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
    assert remote_warnings == local_warnings


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("predict", {}),
        ("predict", {"tau": [0.9, 0.999]}),
        ("tail_params", {}),
        ("expected_shortfall", {"tau": 0.95}),
        ("return_level", {"period": 100, "rows_per_period": 1}),
        ("exceedance_probability", {"value": 6.0}),
    ],
)
def test_lazy_results_equal_eager_ones(client, fit, data, method, options):
    new = data.assign(vix=data["vix"].mask(data.index == 420))
    frame = dd.from_pandas(new, npartitions=4)
    lazy = getattr(fit, method)(frame[frame["date"] >= data["date"][200]], **options)  # the first partition is empty
    eager = getattr(fit, method)(new[200:], **options)
    assert isinstance(lazy, dd.Series if eager.ndim == 1 else dd.DataFrame)
    pd.testing.assert_frame_equal(pd.DataFrame(lazy.compute()), pd.DataFrame(eager), rtol=1e-13, atol=0)


def test_lazy_results_can_be_written_to_parquet(client, fit, data, tmp_path):
    frame, eager = dd.from_pandas(data, npartitions=2), fit.predict(data, [0.99, 0.999])
    several, one = fit.predict(frame, [0.99, 0.999]), fit.predict(frame)
    for name, lazy in {"several": several, "series": one, "frame": one.to_frame()}.items():
        lazy.to_parquet(tmp_path / name)
        written = dd.read_parquet(tmp_path / name).compute()
        assert list(written) == ["0.99", "0.999"][: 1 + (lazy is several)]
        assert written["0.99"].tolist() == pytest.approx(eager[0.99].tolist())
    assert (several[0.999] - one).min().compute() > 0


def test_a_value_for_each_row_is_a_dask_series(client, fit, data):
    frame = dd.from_pandas(data, npartitions=3)
    lazy = fit.exceedance_probability(frame, frame["vix"] / 3)
    pd.testing.assert_series_equal(lazy.compute(), fit.exceedance_probability(data, data["vix"] / 3))
    with pytest.raises(EmiError, match="Dask Series"):
        fit.exceedance_probability(frame, data["vix"])


def test_prediction_reads_nothing_until_asked_but_checks_arguments_at_once(client, fit, data):
    def unreadable(_):
        raise OSError("read")

    frame = dd.from_map(unreadable, [0], meta=data[:0])
    lazy = fit.predict(frame)
    with pytest.raises(OSError, match="read"):
        lazy.compute()
    with pytest.raises(EmiError, match="tau"):
        fit.predict(frame, tau=99)
    with pytest.raises(EmiError, match="vix"):
        fit.predict(frame.drop(columns="vix"))


def test_a_worker_killed_mid_run_changes_nothing(client, data, tmp_path):
    def work(table, marker, task):
        if task == 3 and marker and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return backtest(FORMULA, table[task:], window=470, n_jobs=1).forecasts

    workers, marker = set(client.run(os.getpid).values()), tmp_path / "killed"
    with joblib.parallel_config(backend="dask"):
        remote = list(run_tasks(partial(work, data, marker), range(10), None, ""))
    assert int(marker.read_text()) in workers
    for task, forecasts in enumerate(remote):
        pd.testing.assert_frame_equal(forecasts, work(data, None, task), check_exact=True)


ROWS = pd.DataFrame({"x": [-0.8, 0.0, 0.8], "g": "a"})
REGRESSION = {"tail": "regression", "scale": "~ x", "solver": "newton"}
AUTOMATIC = {"tail": "automatic", "validate": False}


def pareto(x, tau):
    return np.exp(0.5 * x) * ((1 - tau) ** -0.2 - 1) / 0.2


def late_tail(x, tau):
    """Exponential but for the rarest 1%, of which the sample holds too few."""
    beyond = np.log(100) + 3 * ((np.minimum(1 - tau, 0.01) / 0.01) ** -0.2 - 1) / 0.2
    return x + np.where(tau < 0.99, -np.log1p(-tau), beyond)


def mostly_zero(x, tau):
    return pareto(x, np.maximum(1 - (1 - tau) / 0.3, 0))


def table_of(quantile=pareto, n=200_000, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame({"x": x, "g": rng.choice(["a", "b"], n), "y": quantile(x, rng.random(n))})


def split(table, count=5):
    return dd.from_pandas(table.reset_index(drop=True), npartitions=count)


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(gathering, "SAMPLE", 8000)
    monkeypatch.setattr(gathering, "RAREST", 2500)
    with dask.config.set(scheduler="threads"):
        yield


@pytest.mark.parametrize("options", [AUTOMATIC, REGRESSION])
def test_a_small_dask_table_gives_the_pandas_fit(small_sample, options):
    table = table_of(n=3000)
    ours, theirs = (emi("y ~ x + g", each, **options) for each in (split(table), table))
    pd.testing.assert_series_equal(ours.predict(), theirs.predict(), check_exact=True)


@pytest.mark.parametrize(
    ("quantile", "order", "options"),
    [
        (pareto, "y", AUTOMATIC),
        (late_tail, "x", {"tail": "automatic"}),
        (mostly_zero, "g", AUTOMATIC),
        (pareto, "x", AUTOMATIC | {"threshold": 6.0}),
        (pareto, "y", REGRESSION | {"tau0": 0.2}),
        (pareto, "g", REGRESSION | {"threshold": 3.0}),
    ],
)
def test_sorted_partitions_give_the_true_far_quantiles(small_sample, quantile, order, options):
    table, sign = table_of(quantile).sort_values(order), -1 if "tau0" in options else 1
    fit = emi("y ~ x", split(table.assign(y=sign * table["y"])), **options)
    times = 10 if options["tail"] == "automatic" else 7  # the regression tail gathers twice the excesses
    assert fit.nobs == len(table) > times * len(fitted_of(fit).sample.y)
    for tau in (0.999, 0.9999):
        found = sign * fit.predict(ROWS, tau if sign > 0 else 1 - tau)
        np.testing.assert_allclose(found, quantile(ROWS["x"], tau), rtol=0.12)


def test_a_summary_of_sorted_rows_advises_nothing_that_is_refused(small_sample):
    text = " ".join(str(emi("y ~ x", split(table_of().sort_values("y")), **REGRESSION).summary(3)).split())
    assert "merely sorted" in text and "block" not in text


def test_the_shape_is_that_of_all_rows(small_sample):
    """Its standard error is 0.006 with all rows, and 0.02 with an even sample of as many as are gathered."""
    for seed in range(4):
        table = table_of(seed=seed)
        ours, theirs = (emi("y ~ x", each, **REGRESSION).tail_coefficients for each in (split(table), table))
        assert ours["shape: Intercept"] == pytest.approx(theirs["shape: Intercept"], abs=0.004)


def test_standard_errors_match_the_spread_of_the_estimates(small_sample, monkeypatch):
    monkeypatch.setattr(gathering, "SAMPLE", 3000)
    monkeypatch.setattr(gathering, "RAREST", 600)
    fits = [emi("y ~ x", split(table_of(n=40_000, seed=seed), 1), **REGRESSION) for seed in range(60)]
    spread = np.std([[*each.params, *each.tail_coefficients] for each in fits], axis=0, ddof=1)
    errors = np.mean([each.conf_int(n_boot=39)["std_error"][:5] for each in fits[:6]], axis=0)
    np.testing.assert_allclose(errors, spread, rtol=0.4)


def test_the_partitioning_changes_nothing(small_sample):
    first, second = (emi("y ~ x + g", split(table_of(), count), **REGRESSION) for count in (1, 13))
    pd.testing.assert_series_equal(first.predict(ROWS), second.predict(ROWS), rtol=1e-9)


@pytest.mark.parametrize("kind", ["category", "string", "code"])
def test_a_level_of_one_partition_is_fitted_and_ranges_are_whole(small_sample, kind):
    table = table_of()
    table.loc[:149, "g"], table.loc[:149, "y"] = "rare", table["y"][:150] + 20
    if kind == "code":
        table["g"] = table["g"].map({"a": 1, "b": 3, "rare": 2})
    parts = [table[first : first + 50_000] for first in range(0, len(table), 50_000)]
    parts = [each.astype({"g": int if kind == "code" else kind}) for each in [*parts, table[:0]]]
    lazy = dd.from_map(lambda number: parts[number], range(5), enforce_metadata=False)
    fit = emi("y ~ x + factor(g)", lazy, **REGRESSION)
    assert fit.predict(table[:1].assign(x=0.0), 0.8).item() == pytest.approx(20 + pareto(0, 0.8), abs=0.7)
    assert fitted_of(fit).ranges["x"][:2] == (table["x"].min(), table["x"].max())


def test_counts_are_of_the_whole_table_and_survive_saving(small_sample, tmp_path):
    table = table_of().assign(w=1.0)
    table.loc[::10, "x"], table.loc[1::100, "w"] = np.nan, 0.0
    fit = emi("y ~ x", split(table), weights="w", **REGRESSION)
    glance = fit.glance().iloc[0]
    assert (glance["nobs"], glance["n.dropped"]) == (178_000, 22_000) and np.isnan(glance["AIC"])
    assert glance["n.exceed"] == pytest.approx(0.2 * 178_000, rel=0.001)
    checked = fit.validation()
    np.testing.assert_allclose(checked["expected"], 178_000 * (1 - checked.index), rtol=1e-6)
    np.testing.assert_allclose(checked["observed"], checked["expected"], rtol=0.15)
    summary = str(fit.summary(9))
    assert "178,000 used, 20,000 dropped as incomplete, 2,000 dropped for zero weight" in " ".join(summary.split())
    for with_data in (False, True):
        fit.save(tmp_path / "m.emi", data=with_data)
        assert load(tmp_path / "m.emi").nobs == 178_000
    assert str(load(tmp_path / "m.emi").summary(9)) == summary
    with pytest.raises(EmiError, match="missing in 20,000 rows"):
        emi("y ~ x", split(table), missing="raise", **REGRESSION)


def test_weights_and_censoring_are_read_from_columns(small_sample):
    table = table_of()
    table = table.assign(w=np.where(table["g"] == "a", 2.5, 1.0), y=table["y"] * np.where(table["g"] == "a", 1.5, 1))
    table = table.assign(capped=table["y"] > 20, y=table["y"].clip(upper=20))
    options = REGRESSION | {"weights": "w", "censored": "capped", "tau0": 0.9}
    ours, theirs = (emi("y ~ x", each, **options).predict(ROWS, 0.999) for each in (split(table), table))
    np.testing.assert_allclose(ours, theirs, rtol=0.04)


def test_with_every_exceedance_kept_the_likelihood_is_the_whole_tables(small_sample):
    table = table_of()
    ours, theirs = (emi("y ~ x", each, threshold=12.0, **REGRESSION) for each in (split(table), table))
    assert ours.aic == pytest.approx(theirs.aic, rel=1e-9)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), rtol=1e-5)


def test_extremes_that_go_missing_give_a_warning(small_sample):
    table = table_of()
    table.loc[(table["y"] > 6) & (table.index % 2 == 0), "x"] = np.nan
    with pytest.warns(CalibrationWarning) as caught:
        emi("y ~ x", split(table), **REGRESSION)
    assert any("rows dropped for a missing value in 'x'" in str(each.message) for each in caught)


def test_a_miss_of_the_far_quantiles_gives_a_warning(small_sample):
    with pytest.warns(CalibrationWarning, match="beyond their fitted 0.999 quantile"):
        emi(
            "y ~ x",
            split(table_of(lambda x, tau: x + np.minimum(-np.log1p(-tau), 5 + tau))),
            **REGRESSION,
            shape_bounds=(0, 1),
        )


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("y ~ x", {"x": np.nan}, "in a sample of the table, none of the .* is complete"),
        ("y ~ x + g", {"g": lambda rows: rows.index.astype(str) + "a"}, "'g' has over 1,000 levels"),
        ("y ~ x", {"x": lambda rows: rows["x"].mask(rows.index == 777, np.inf)}, r"infinite .* \(index 777\)"),
    ],
)
def test_faults_of_a_large_table_are_named(small_sample, formula, changes, message):
    with pytest.raises(EmiError, match=message):
        emi(formula, split(table_of(n=50_000).assign(**changes)), **REGRESSION)


def test_a_worker_killed_during_the_last_pass_changes_nothing(client, small_sample, tmp_path):
    def read(number, table, folder):
        if number == 3 and folder:
            (folder / f"{len(list(folder.iterdir()))}").write_text(str(os.getpid()))
            if len(list(folder.iterdir())) == 3:
                os.kill(os.getpid(), signal.SIGKILL)
        return table[number::5]

    table, workers = table_of(n=100_000), set(client.run(os.getpid).values())
    killing, calm = (dd.from_map(read, range(5), args=[table, each], meta=table[:0]) for each in (tmp_path, None))
    with dask.config.set(scheduler="distributed"):
        remote = emi("y ~ x + g", killing, **AUTOMATIC)
    assert int((tmp_path / "2").read_text()) in workers and (tmp_path / "3").exists()
    pd.testing.assert_series_equal(remote.predict(ROWS), emi("y ~ x + g", calm, **AUTOMATIC).predict(ROWS), rtol=1e-12)


def test_the_shell_fits_a_folder_of_parquet_files(small_sample, tmp_path, capsys):
    table, model = table_of(), str(tmp_path / "m.emi")
    split(table).to_parquet(tmp_path / "rows")
    flags = ["--tail", "regression", "--scale", "~ x", "--solver", "newton", "-o", model]
    assert main(["fit", "y ~ .", str(tmp_path / "rows"), *flags]) == 0
    assert "200,000 used" in capsys.readouterr().err
    pd.testing.assert_series_equal(load(model).predict(ROWS), emi("y ~ .", split(table), **REGRESSION).predict(ROWS))
    (tmp_path / "none").mkdir()
    assert main(["fit", "y ~ .", str(tmp_path / "none"), *flags]) != 0
    assert "no Parquet file" in capsys.readouterr().err


def test_importing_the_package_does_not_load_dask():
    subprocess.run([sys.executable, "-c", "import emistats, sys; sys.exit('dask' in sys.modules)"], check=True)


def test_overlapping_threads_keep_their_own_warnings_and_restore_the_process():
    both_inside, first_left = threading.Barrier(2, timeout=30), threading.Event()

    def work(name):
        with gathered_warnings() as caught:
            both_inside.wait()
            if name == "second":
                first_left.wait(30)
            warn(name)
        return caught, {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def run(name):
        (result,) = run_tasks(work, [name], 1, "")
        first_left.set()
        return result

    def in_passing_thread(action):
        """A living thread that has set a limit keeps others from changing it."""
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(action).result()

    limits = in_passing_thread(partial(threadpool_limits, 2))
    try:
        before = threadpool_info(), list(warnings.filters), warnings.showwarning
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(run, ["first", "second"]))
        assert (threadpool_info(), list(warnings.filters), warnings.showwarning) == before
    finally:
        in_passing_thread(limits.restore_original_limits)
    assert [caught for caught, _ in results] == [[(EmiWarning, "first")], [(EmiWarning, "second")]]
    assert all(threads <= {1} for _, threads in results)


INTERRUPTED = """
import os, signal, sys, time
from emistats.support.parallel import run_tasks

def work(folder):
    open(os.path.join(folder, str(os.getpid())), "w").close()
    time.sleep(600)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored SIGINT
list(run_tasks(work, [sys.argv[1]] * 20, 2, ""))
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("whole_group", [True, False], ids=["terminal", "notebook"])
def test_ctrl_c_stops_the_run_and_leaves_no_worker(tmp_path, whole_group):
    command = [sys.executable, "-c", INTERRUPTED, str(tmp_path)]
    process, children = psutil.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True), []
    try:
        deadline = time.monotonic() + 90
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        children = process.children(recursive=True)
        assert len({int(path.name) for path in tmp_path.iterdir()} & {child.pid for child in children}) == 2
        (os.killpg if whole_group else os.kill)(process.pid, signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=15)[1]
        _, left = psutil.wait_procs(children, timeout=1)
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    finally:
        for each in (process, *children):
            if each.is_running():
                each.kill()
