"""A solve as a process sees it: threads, forks, deadlines, Ctrl-C and the progress bar."""

import io
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import sojourn as sj
import triage
from small_models import two_fates

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def endless_model():
    """Value iteration needs billions of sweeps for this random walk."""
    model = sj.Model()
    x = model.var("x", max=200_000)
    model.cost(x)
    model.event("up", rate=1, step={x: +1})
    model.event("down", rate=1, step={x: -1})
    return model


def run_python(code):
    prelude = f"import sys; sys.path.append({str(Path(triage.__file__).parent)!r}); import sojourn as sj\n"
    return subprocess.run([sys.executable, "-c", prelude + code], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(rate=0.1)])
def test_value_iteration_gives_identical_numbers_on_any_thread_count(objective):
    model = triage.triage_model(70)
    one, *others = (sj.solve(model, objective, method="value-iteration", tol=0.05, threads=n) for n in (1, 2, 3))
    for other in others:
        assert (other.bounds, other.stats.iterations) == (one.bounds, one.stats.iterations)
        assert other.values.tobytes() == one.values.tobytes()


@posix_only
def test_a_forked_child_can_solve_after_its_parent_has():
    done = run_python("""
import os, signal
from triage import triage_model
def bounds():
    return sj.solve(triage_model(70), sj.Discounted(rate=1), method="value-iteration", threads=2).bounds
expected = bounds()
if os.fork() == 0:
    signal.alarm(100)
    os._exit(bounds() != expected)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
""")
    assert done.returncode == 0, done.stderr


def test_importing_and_solving_load_no_heavy_library():
    done = run_python("""
from triage import triage_model
sj.solve(triage_model(5)).values
heavy = {"scipy", "pandas", "tqdm", "matplotlib", "dask", "distributed", "loky", "openpyxl", "msgspec"}
heavy |= {"sojourn._io", "sojourn._search", "sojourn._studies", "sojourn._api.simulate", "sojourn._lang.network"}
print(*sorted(heavy & sys.modules.keys()))
""")
    assert (done.stdout, done.stderr) == ("\n", "")


@posix_only
@pytest.mark.parametrize(
    ("stage", "states", "terms"), [("building", 10**7, 10_000), ("value-iteration", 200_000, 1)], ids=["build", "solve"]
)
def test_ctrl_c_stops_work_that_would_take_many_minutes(stage, states, terms):
    done = run_python(f"""
import signal, threading
from sojourn._base.progress import ProgressBar
model = sj.Model()
x = model.var("x", max={states})
model.cost(sum(sj.log(x + k + 1) for k in range({terms})))
model.event("up", rate=1, step={{x: +1}})
model.event("down", rate=1, step={{x: -1}})

stages = []
def interrupt_once(bar, stage, *progress):
    stages.append(stage)
    if stage == {stage!r} and stages.count(stage) == 1:
        threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]).start()
ProgressBar.update = interrupt_once
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    sj.solve(model, method="value-iteration", threads=2)
except KeyboardInterrupt:
    print(stages[-1])
""")
    assert done.stdout.strip() == stage, done.stderr


def test_other_threads_run_during_a_solve():
    # With so long an interval the interpreter never takes the GIL from a thread, so the engine must give it up.
    solving, seen = threading.Event(), []
    other = threading.Thread(target=lambda: seen.append(solving.wait() and solving.is_set()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        solving.set()
        with pytest.warns(RuntimeWarning):
            sj.solve(endless_model(), method="value-iteration", max_seconds=0.5, progress=False)
        solving.clear()
    finally:
        sys.setswitchinterval(interval)
    other.join()
    assert seen == [True]


def test_a_multichain_solve_that_runs_out_of_time_names_its_method():
    with pytest.warns(RuntimeWarning, match="max_seconds"):
        assert sj.solve(two_fates(), max_seconds=0).stats.method == "policy-iteration"


def test_a_deadline_gives_a_warning_and_true_bounds():
    with pytest.warns(RuntimeWarning, match="not converged.*max_seconds") as caught:
        result = sj.solve(endless_model(), method="value-iteration", max_seconds=0.05)
    assert caught[0].filename == __file__
    assert not result.converged
    assert result.bounds[0] <= 100_000 <= result.bounds[1]


def test_a_tolerance_below_rounding_raises_with_the_best_result():
    with pytest.raises(sj.NotConverged, match="no more progress") as caught:
        sj.solve(triage.triage_model(5), tol=1e-30)
    result = caught.value.result
    assert result.bounds[1] - result.bounds[0] < 1e-10
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.result.bounds, copy.result.converged) == (str(caught.value), result.bounds, False)


def test_a_deadline_that_has_not_passed_excuses_nothing():
    with pytest.raises(sj.NotConverged, match="larger tol"):
        sj.solve(triage.triage_model(3), tol=1e-30, max_seconds=1000)


def test_a_comparison_that_falls_short_raises_with_its_table():
    model = triage.triage_model(3)
    best = sj.solve(model)
    with pytest.raises(sj.NotConverged, match="policy 'optimum'") as caught:
        sj.compare(model, {"same": best.policy}, tol=1e-30)
    assert caught.value.result["value"].tolist() == pytest.approx([best.gain] * 2)
    assert not caught.value.result["converged"].any()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.parametrize(
    ("stream", "progress", "shown"), [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False)]
)
def test_a_slow_solve_shows_a_bar_only_on_a_terminal(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr("sojourn._base.progress._QUIET_SECONDS", 0)
    sj.solve(endless_model(), method="value-iteration", max_seconds=0.5, progress=progress)
    assert ("%|" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (True, True)])
def test_a_quick_solve_shows_a_bar_only_on_request(progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("sojourn._base.progress._QUIET_SECONDS", 3600)
    sj.solve(triage.triage_model(5), progress=progress)
    assert ("100%" in sys.stderr.getvalue()) == shown
