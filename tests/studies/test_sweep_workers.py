"""This machine's workers: how they start and end, and what a scenario finds in them."""

import importlib
import os
import signal
import subprocess
import sys
import threading
import time
import types
from contextlib import nullcontext

import psutil
import pytest
from loky.backend.queues import Queue

import sojourn as sj
from sojourn._studies.processes import usable_cores


@pytest.fixture(autouse=True)
def one_worker(monkeypatch, tmp_path):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def interruptible():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def ask(question):
    """Return what a function gives in the worker, and the worker's process id."""
    row = sj.sweep(lambda: {"answer": question(), "worker": os.getpid()}, [{}]).iloc[0]
    assert row["error"] is None
    return row["answer"], int(row["worker"])


def test_workers_start_in_the_callers_environment_folder_and_path(tmp_path, monkeypatch):
    monkeypatch.setenv("SETTING", "new")
    monkeypatch.syspath_prepend("")
    answer, worker = ask(lambda: repr([os.environ["SETTING"], os.getcwd(), sys.path[0]]))
    assert answer == repr(["new", str(tmp_path), ""])
    assert not psutil.pid_exists(worker)


GREEDY = """
import numpy as np, pandas as pd, sojourn as sj
RATES, COSTS, TABLE, CALLS = {"arrival": [1]}, np.ones(2), pd.DataFrame({"k": [1]}), 0
MODEL = sj.Model()
MODEL.var("x", max=0)

def study(adds):
    global CALLS
    CALLS += 1
    RATES["arrival"][0] *= 2
    COSTS[0] += 1
    TABLE["k"] *= 2
    if adds:
        MODEL.cost(1)
    return {"y": CALLS + RATES["arrival"][0] + COSTS[0] + TABLE["k"][0] + sj.solve(MODEL).gain}
"""


@pytest.mark.parametrize("is_module", [False, True])
def test_each_scenario_starts_from_the_same_globals(is_module, tmp_path, monkeypatch):
    if is_module:
        monkeypatch.syspath_prepend(tmp_path)
        (tmp_path / "greedy.py").write_text(GREEDY)
        names = vars(importlib.import_module("greedy"))
    else:
        exec(GREEDY, names := {"__name__": "__main__"})
    table = sj.sweep(names["study"], {"adds": [False, True] * 5})
    assert table["y"][::2].tolist() == [7] * 5
    if is_module:
        assert table["error"][1::2].str.contains("copy.copy").all()
    else:
        assert table["y"][1::2].tolist() == pytest.approx([8] * 5)


def run_script(script, **environment):
    command, options = [sys.executable, "-W", "error", "-c", script], {"capture_output": True, "text": True}
    ended = subprocess.run(command, env=os.environ | environment, timeout=45, check=True, **options)
    assert ended.stderr == ""
    return ended.stdout


def test_a_script_exits_without_pgrep_and_psutil():
    script = """
import os, sys
sys.modules["psutil"] = None
import sojourn as sj
print(sj.sweep(lambda x: print("hello") or {}, {"x": [1]})["error"][0])
"""
    assert run_script(script, PATH="").split() == ["hello", "None"]


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="it needs affinity masks")
def test_binding_threads_leaves_the_workers_all_the_cores(monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    script = """
import os, sojourn as sj
print(*sj.sweep(lambda: {"n": len(os.sched_getaffinity(0)), "t": int(os.environ["OMP_NUM_THREADS"])}, [{}]).iloc[0][:2])
"""
    expected = [len(os.sched_getaffinity(0)), usable_cores()]
    assert list(map(int, run_script(script, OMP_PROC_BIND="true", OMP_NUM_THREADS="1").split())) == expected


def test_the_workers_keep_to_the_cpu_quota(monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    monkeypatch.setattr("sojourn._core.cpu_quota", lambda: 0.5)
    table = sj.sweep(lambda: {"worker": os.getpid(), "threads": os.environ["OMP_NUM_THREADS"]}, [{}] * 8)
    assert (table["worker"].nunique(), set(table["threads"])) == (1, {"1"})


def test_an_edited_helper_module_makes_another_study(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_helper.py").write_text("def f(): return 1")
    helper = importlib.import_module("edited_helper")
    for _ in range(2):
        assert sj.sweep(lambda: {"y": helper.f()}, [{}], checkpoint="rows")["y"][0] == 1
    (tmp_path / "edited_helper.py").write_text("def f(): return 20")
    importlib.reload(helper)
    with pytest.raises(sj.ModelError, match="different study"):
        sj.sweep(lambda: {"y": helper.f()}, [{}], checkpoint="rows")


def test_nothing_goes_on_computing_after_an_interruption_or_in_a_thread(tmp_path):
    def interrupt():
        (tmp_path / "worker").write_text(str(os.getpid()))
        os.kill(parent, signal.SIGINT)
        time.sleep(600)

    parent = os.getpid()
    with pytest.raises(KeyboardInterrupt):
        ask(interrupt)
    assert not psutil.pid_exists(int((tmp_path / "worker").read_text()))
    _, worker = ask(lambda: threading.Thread(target=time.sleep, args=(600,)).start())
    assert not psutil.pid_exists(worker)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_no_thread_outlives_a_sweep(is_interrupted, monkeypatch):
    def feed_and_linger(*arguments):
        feeders.append(threading.current_thread())
        feed(*arguments)
        time.sleep(0.3)

    def study():
        if is_interrupted:
            time.sleep(0.3)  # The next batch, with its ballast, fills the pipe meanwhile.
            os.kill(parent, signal.SIGINT)
            time.sleep(600)
        return {"size": len(ballast)}

    feed, feeders, parent, ballast = Queue._feed, [], os.getpid(), bytes(1 << 20)
    monkeypatch.setattr(Queue, "_feed", staticmethod(feed_and_linger))
    with pytest.raises(KeyboardInterrupt) if is_interrupted else nullcontext():
        sj.sweep(study, [{}] * 4)
    assert [feeder.is_alive() for feeder in feeders] == [False]


@pytest.mark.skipif(not hasattr(signal, "SIGPIPE"), reason="it needs that signal")
def test_a_full_pipe_does_not_kill_a_program_that_heeds_sigpipe():
    script = """
import os, signal, time, sojourn as sj
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
parent, ballast = os.getpid(), bytes(1 << 20)
try:
    sj.sweep(lambda: (ballast, os.kill(parent, signal.SIGINT), time.sleep(600)), [{}] * 4)
except KeyboardInterrupt:
    print("stopped")
"""
    assert run_script(script) == "stopped\n"


def test_an_interruption_while_the_workers_start_leaves_none(monkeypatch):
    def interrupt_and_start(manager):
        workers.extend(manager.processes)
        signal.raise_signal(signal.SIGINT)
        threading.Thread.start(manager)

    workers = []
    monkeypatch.setattr("loky.process_executor._ExecutorManagerThread.start", interrupt_and_start)
    with pytest.raises(KeyboardInterrupt):
        sj.sweep(dict, [{}])
    assert [psutil.pid_exists(worker) for worker in workers] == [False]


def test_a_study_that_the_workers_cannot_import_says_so(monkeypatch):
    ghost = types.ModuleType("ghost")
    exec("def study(x): return {}", vars(ghost))
    monkeypatch.setitem(sys.modules, "ghost", ghost)
    assert set(sj.sweep(ghost.study, {"x": range(20)})["error"]) == {"ModuleNotFoundError: No module named 'ghost'"}


def test_a_study_may_sweep():
    script = "import sojourn as sj; print(sj.sweep(lambda: {'n': len(sj.sweep(dict, [{}]))}, [{}])['n'][0])"
    assert run_script(script) == "1\n"


def test_workers_that_cannot_start_are_one_error(tmp_path, monkeypatch):
    ask(lambda: 0)  # Starts loky's own helpers, which last for the whole process.
    (tmp_path / "queue.py").touch()
    with pytest.raises(sj.ModelError, match="cannot start"):
        sj.sweep(dict, {"x": range(1000)})
