"""Long work under other backends, threads, signals and consoles."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

from emistats import emi
from emistats.support import parallel, progress

DATA = {"y": np.random.default_rng(0).exponential(size=300)}


def draws(**options):
    return emi("y ~ 1", DATA, solver="newton").bootstrap(60, **options).draws


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_every_backend_gives_the_same_draws(backend):
    with joblib.parallel_config(backend, n_jobs=2):
        found = draws()
    assert found.equals(draws())


def test_threads_may_draw_for_one_fit_at_once():
    fit = emi("y ~ 1", DATA, solver="newton")
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda jobs: fit.bootstrap(60, n_jobs=jobs).draws, [None, 1, 2]))
    assert all(each.equals(draws()) for each in found)


@pytest.mark.parametrize("jobs", [None, 2])
def test_there_need_be_no_stderr(monkeypatch, jobs):
    expected = draws()
    monkeypatch.setattr(sys, "stderr", None)
    assert draws(n_jobs=jobs).equals(expected)


def slow_pid(_):
    time.sleep(0.2)
    return os.getpid()


@pytest.mark.parametrize(("module", "watched", "shown"), [("io", 0, 0), ("ipykernel.iostream", 0, 1), ("io", 1, 1)])
def test_progress_is_shown_in_a_notebook_and_in_r_but_not_in_a_log(monkeypatch, module, watched, shown):
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"__module__": module})())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.3)
    token = progress.watched.set(watched)
    list(parallel.run_tasks(slow_pid, range(4), 1, "bootstrap"))
    progress.watched.reset(token)
    assert ("bootstrap" in sys.stderr.getvalue()) == shown


SLEEPERS = """
import os, time
from emistats.support import parallel
parallel._SECONDS_A_WORKER = 1
def pid(_):
    time.sleep(0.1)
    return os.getpid()
for each in parallel.run_tasks(pid, range(5000), None, "work"):
    print(each, flush=True)
"""


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(joblib.cpu_count() < 2 or sys.platform != "linux", reason="needs two cores and /proc")
def test_long_work_moves_to_workers_and_sigterm_stops_them():
    command = [sys.executable, "-c", SLEEPERS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        workers = set()
        while len(workers) < 2:
            workers |= {int(process.stdout.readline())} - {process.pid}
        process.send_signal(signal.SIGTERM)
    for _ in range(300):
        if not any(map(is_running, workers)):
            break
        time.sleep(0.1)
    assert not any(map(is_running, workers))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_workers_leave_ctrl_c_to_their_parent(backend):
    with joblib.parallel_config(backend=backend):
        assert list(parallel.run_tasks(signal.getsignal, [signal.SIGINT] * 2, 2, "")) == [signal.SIG_IGN] * 2
    assert signal.getsignal(signal.SIGINT) != signal.SIG_IGN


def test_threads_stop_when_their_caller_has_given_up(monkeypatch):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    began, stopped = threading.Event(), threading.Event()

    def work(number):
        if number == 0:
            began.wait(10)
            raise KeyboardInterrupt
        began.set()
        try:
            for _ in range(2000):
                progress.tick()
                time.sleep(0.01)
        except CancelledError:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        parallel.in_threads(work, [0, 1], 10**6)
    assert stopped.wait(10)
