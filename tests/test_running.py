"""A solve as a process sees it: threads, forks, deadlines, Ctrl-C and the progress bar."""

import io
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import sojourn as sj
import triage

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def endless_model():
    """Value iteration needs billions of sweeps for this random walk."""
    model = sj.Model()
    x = model.var("x", max=200_000)
    model.cost(x)
    model.event("up", rate=1, step={x: +1})
    model.event("down", rate=1, step={x: -1})
    return model


def slow_to_build_model():
    """Each of ten million states needs thirty thousand exponentials."""
    model = sj.Model()
    x = model.var("x", max=10**7)
    model.cost(sum(sj.exp(-x / k) for k in range(1, 30_000)))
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
print(*sorted({"scipy", "pandas", "tqdm", "matplotlib"} & sys.modules.keys()))
""")
    assert (done.stdout, done.stderr) == ("\n", "")


@posix_only
@pytest.mark.timeout(60)
@pytest.mark.parametrize("make_model", [endless_model, slow_to_build_model])
def test_ctrl_c_stops_the_work(make_model):
    model = make_model()
    # Another thread can send the signal only if the engine has released the GIL.
    timer = threading.Timer(1, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            sj.solve(model, method="value-iteration", threads=2)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert sj.solve(triage.triage_model(5)).converged


def test_a_deadline_gives_a_warning_and_true_bounds():
    with pytest.warns(RuntimeWarning, match="not converged.*max_seconds") as caught:
        result = sj.solve(endless_model(), method="value-iteration", max_seconds=0.05)
    assert caught[0].filename == __file__
    assert not result.converged
    assert result.bounds[0] <= 100_000 <= result.bounds[1]


def test_a_tolerance_below_rounding_ends_unconverged():
    with pytest.warns(RuntimeWarning, match="no more progress"):
        result = sj.solve(triage.triage_model(5), tol=1e-30)
    assert result.bounds[1] - result.bounds[0] < 1e-10


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.parametrize(
    ("stream", "progress", "shown"), [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False)]
)
def test_a_slow_solve_shows_a_bar_only_on_a_terminal(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr("sojourn._progress._QUIET_SECONDS", 0)
    sj.solve(endless_model(), method="value-iteration", max_seconds=0.5, progress=progress)
    assert ("%|" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (True, True)])
def test_a_quick_solve_shows_a_bar_only_on_request(progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("sojourn._progress._QUIET_SECONDS", 3600)
    sj.solve(triage.triage_model(5), progress=progress)
    assert ("100%" in sys.stderr.getvalue()) == shown
