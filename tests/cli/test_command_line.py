"""The `sojourn` command, as a user meets it."""

import dataclasses
import json
import subprocess
import sys

import pandas as pd
import pytest

from sojourn import models
from sojourn._cli import answers, main, problems
from sojourn._cli.settings import read_settings
from sojourn.models import triage
from sojourn.models._shared.report import Report

ADMISSION = """
import sojourn as sj

def model(arrival_rate=1.0, *, room):
    m = sj.Model()
    jobs = m.var("jobs", max=room)
    arrival = m.event("arrival", rate=arrival_rate)
    arrival.choice("admit", step={jobs: +1})
    arrival.choice("reject", cost=5)
    m.event("service", rate=1, step={jobs: -1})
    m.cost(jobs)
    print("built")
    return m

heuristics = {"closed": {"arrival": "reject"}}

def study(room, arrival_rate=1.0):
    with open("calls.log", "a") as log:
        print(room, file=log)
    return {"cost": sj.solve(model(arrival_rate, room=room)).gain}
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder that has admission.py, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "admission.py").write_text(ADMISSION)

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_it_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "sojourn", "solve", "investigator"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines()[2].split() == ["FBF", "0.4756093", "1.12%", "worse"]


@pytest.mark.parametrize("name", models.__all__)
def test_every_package_has_the_same_shape_and_its_listed_defaults_can_be_set(run, name):
    paper = getattr(models, name)
    assert {"Parameters", "model", "objective", "heuristics", "formulas", "advise", "reproduce"} <= set(paper.__all__)
    assert name in run("models")[1]
    settings = read_settings(line.split()[0] for line in run(f"models {name}")[1].splitlines())
    assert len(settings) == len(dataclasses.fields(paper.Parameters))
    assert paper.Parameters(**settings) == paper.Parameters()


def test_json_has_the_optimum_its_bounds_and_the_gaps(run):
    status, out, _ = run("solve triage --set reduced=true arrival_rate=0.5 --set capacity=60 --json")
    answer = json.loads(out)
    assert status == 0
    assert answer["bounds"][0] <= answer["optimum"] <= answer["bounds"][1]
    assert answer["parameters"]["capacity"] == 60
    assert answer["heuristics"]["NT"]["value"] == pytest.approx(5.5, rel=1e-5)
    assert answer["heuristics"]["NT"]["gap_percent"] == pytest.approx(100 * (5.5 / answer["optimum"] - 1), abs=1e-3)


def test_a_heuristic_that_beats_an_unfinished_solve_has_a_negative_gap():
    problem = problems.from_catalogue("investigator", {})
    score = answers._score(problem, "LBF", problem.heuristics()["LBF"], optimum=0.4, tol=1e-6)
    assert score.gap_percent == pytest.approx(100 * (1 - 0.476998028 / 0.4), rel=1e-4)


def test_a_users_file_is_solved_with_its_settings_and_what_it_prints_stays_out(run):
    status, out, err = run("solve admission.py --set room=1 --json")
    answer = json.loads(out)
    assert (status, err) == (0, "built\n")
    assert (answer["optimum"], answer["heuristics"]["closed"]["value"]) == pytest.approx((3, 5), rel=1e-5)


def test_a_file_may_hold_a_plain_model_and_an_objective(run, tmp_path):
    text = "import sojourn as sj\nmodel = sj.Model()\nmodel.var('x', max=0)\nmodel.cost(3)\n"
    (tmp_path / "plain.py").write_text(text + "objective = sj.Discounted(rate=0.5)")
    assert json.loads(run("solve plain.py --json")[1])["optimum"] == pytest.approx(6)


@pytest.mark.parametrize(
    "source", ["telehealth", "admission.py --set room=4", "triage --set capacity=12 arrival_rate=0.2 preemptive=0"]
)
def test_plot_writes_a_picture(run, tmp_path, source):
    assert run(f"solve {source} --plot policy.png")[0] == 0
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("default")
def test_a_tight_truncation_is_pointed_out(run):
    assert "of the time is spent at the truncation" in run("solve triage --set capacity=5")[2]


@pytest.mark.filterwarnings("default")
def test_an_unproven_answer_is_marked_and_has_status_1(run):
    status, out, err = run("solve triage --set capacity=3 --tol 1e-30")
    assert (status, "(not converged)" in out) == (1, True)
    assert err.startswith("sojourn: warning: not converged")
    status, out, err = run("solve triage --set capacity=30 --tol 1e-30 --max-seconds 0")
    assert status == 1
    assert "(not converged)" in out
    assert err.startswith("sojourn: warning: not converged")


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("", "COMMAND"),
        ("solve triag", "did you mean 'triage'"),
        ("solve triage --set arival_rate=1", "'arival_rate' (did you mean 'arrival_rate'"),
        ("solve triage --set arrival_rate=fast", "arrival_rate must be a number, not 'fast'"),
        ("solve triage --set arrival_rate=2", "arrival_rate is 2"),
        ("solve triage --set arrival_rate=none", "arrival_rate"),
        (f"solve triage --set arrival_rate=1{'0' * 400}", "arrival_rate"),
        ("solve triage --set capacity", "'capacity'"),
        ("solve triage --set capacity=3 capacity=4", "capacity twice"),
        ("solve triage --set capacity=1e6", "states"),
        ("solve triage --set preemptive=maybe", "preemptive"),
        ("solve triage --tol soon", "--tol"),
        ("solve triage --plot policy.doc", "policy.doc"),
        ("solve triage --plot nowhere/policy.png", "nowhere"),
        ("solve missing.py", "missing.py"),
        ("solve admission.py", "--set room="),
        ("solve admission.py --set rooms=3", "'rooms'"),
        ("solve admission.py --set room=-1", "admission.py, line 6"),
        ("sweep admission.py plans.csv --out results.csv", "FILE.py:function"),
        ("sweep admission.py:studdy plans.csv --out results.csv", "'studdy'"),
        ("sweep triage plans.csv --out results.csv", "plans.csv"),
        ("reproduce triage", "--out"),
        ("reproduce triage --out admission.py", "admission.py is a file"),
        ("reproduce telehealth --out report --full", "--full"),
    ],
    ids=lambda text: text[:50],
)
def test_a_mistake_gets_one_line_that_names_it(run, command, named):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert named in err


def test_a_sweep_of_a_published_model_goes_on_past_a_bad_row(run, tmp_path):
    (tmp_path / "plans.csv").write_text("Scenario;Arrival rate;Reduced\nlight;0,5;true\nflood;3;true\n")
    status, _, err = run("sweep triage plans.csv --out results.csv")
    light, flood = pd.read_csv(tmp_path / "results.csv").to_dict("records")
    assert status == 1
    assert light["NT_value"] == pytest.approx(triage.formulas.cost_nt(triage.Parameters(arrival_rate=0.5)), rel=1e-5)
    assert "arrival_rate is 3" in flood["error"]
    assert "scenario 2" in err


def test_results_never_replace_a_program(run, tmp_path):
    (tmp_path / "plans.csv").write_text("room\n1\n")
    program = (tmp_path / "admission.py").read_text()
    assert run("sweep admission.py:study plans.csv --out admission.py")[0] == 2
    assert (tmp_path / "admission.py").read_text() == program


def test_a_file_that_exits_is_no_success(run, tmp_path):
    (tmp_path / "leaves.py").write_text("raise SystemExit(0)")
    status, _, err = run("solve leaves.py")
    assert status == 2
    assert "leaves.py, line 1: SystemExit" in err


def test_only_an_unfinished_sweep_resumes_and_its_checkpoint_is_as_private_as_its_results(run, tmp_path):
    (tmp_path / "reads.py").write_text("from pathlib import Path\ndef f(name): return {'y': Path(name).read_text()}")
    (tmp_path / "plans.csv").write_text("name\na\nb\n")
    (tmp_path / "results.csv").touch(0o600)

    def sweep(**files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        status, _, err = run("sweep reads.py:f plans.csv --out results.csv")
        return status, "resuming: 1 of 2" in err, pd.read_csv("results.csv")["y"].fillna("").tolist()

    assert sweep(a="old") == (1, False, ["old", ""])
    assert (tmp_path / "results.csv.checkpoint").stat().st_mode & 0o777 == 0o600
    assert sweep(a="new", b="old") == (0, True, ["old", "old"])
    assert sweep(b="new") == (0, False, ["new", "new"])


def test_out_replaces_anothers_file_only_by_force(run, tmp_path):
    (tmp_path / "plans.csv").write_text("room\n1\n")
    for name, command in {
        "rate.json": "sweep admission.py:study plans.csv --out rate.json",
        "report.html": "reproduce triage --quick --out .",
    }.items():
        (tmp_path / name).write_text("3")
        status, _, err = run(command)
        assert (status, "--force" in err, (tmp_path / name).read_text()) == (2, True, "3")
    assert run("sweep admission.py:study plans.csv --out rate.json --force")[0] == 0
    assert pd.read_csv("rate.json")["cost"][0] == pytest.approx(3, rel=1e-5)


def test_a_report_replaces_only_its_own_files(tmp_path):
    def write(k, *, force=False):
        report = Report(tmp_path, "Title", "a paper", quick=True, force=force)
        report.csv("cases.csv", pd.DataFrame({"k": [k]}))
        report.finish()
        return (tmp_path / "cases.csv").read_text()

    assert [write(1), write(2)] == ["k\n1\n", "k\n2\n"]
    (tmp_path / ".sojourn-report").unlink()  # As release 0.1.0 left the folder.
    assert write(3) == "k\n3\n"
    (tmp_path / "cases.csv").write_text("mine")
    with pytest.raises(ValueError, match="cases.csv exists"):
        write(4)
    assert write(5, force=True) == "k\n5\n"


def test_set_reads_words_for_a_bool_parameter(run, tmp_path):
    text = "import sojourn as sj\ndef model(divert=True):\n m = sj.Model(); m.var('x', max=0)"
    (tmp_path / "flag.py").write_text(text + "; m.cost(2 if divert else 1); return m")
    assert json.loads(run("solve flag.py --set divert=no --json")[1])["optimum"] == pytest.approx(1)
    assert run("solve flag.py --set divert=perhaps")[0] == 2


@pytest.mark.filterwarnings("ignore")
def test_a_scheduler_does_the_work_of_both_commands(run, tmp_path):
    from distributed import LocalCluster

    (tmp_path / "plans.csv").write_text("slots\n1\n5\n")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", protocol="tcp://", **options) as cluster:
        assert run(f"sweep investigator plans.csv --out results.csv --scheduler {cluster.scheduler_address}")[0] == 0
        swept = cluster.scheduler.n_tasks
        status, out, _ = run(f"reproduce triage --quick --out report --scheduler {cluster.scheduler_address}")
        assert 0 < swept < cluster.scheduler.n_tasks
    assert pd.read_csv(tmp_path / "results.csv")["optimum"][1] == pytest.approx(0.48099043)
    assert status == 0
    assert "8 of 8 agree" in out


def test_the_time_limit_covers_the_tuning_of_heuristics_and_keeps_the_optimum(run, tmp_path):
    alarm = (
        "SIGTERM" if sys.platform == "win32" else "SIGALRM"
    )  # Rung by the test, so the solve is never short of time.
    tuning = f"def heuristics():\n    import signal\n    signal.raise_signal(signal.{alarm})"
    (tmp_path / "slow.py").write_text(ADMISSION + tuning)
    status, out, _ = run("solve slow.py --set room=1 --max-seconds 100 --json")
    answer = json.loads(out)
    assert (status, answer["converged"], answer["complete"], answer["heuristics"]) == (1, True, False, {})
    assert answer["optimum"] == pytest.approx(3, rel=1e-5)
