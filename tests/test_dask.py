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

from emistats import EmiError, EmiWarning, backtest, datasets, emi
from emistats.errors import warn
from emistats.support.parallel import gathered_warnings, run_tasks

distributed = pytest.importorskip("distributed", reason="needs the extra emistats[dask]")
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
