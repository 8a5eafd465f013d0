"""The simulator of the whole department: closed forms, conservation laws, bad input, and its life in a process."""

import dataclasses
import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from papers import reference
from sojourn.models.emergency import Department, WaitingRoom, _simulator, best_split, formulas, simulate
from sojourn.models.emergency._scenarios import run_scenario
from sojourn.models.emergency._translation import translate

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
AMPLE = Department(beds=100, physicians=100)
VISITS_ONLY = Department(arrival_curve=1, complex_share=0, preparation_minutes=0, test_minutes=0, discharge_minutes=0)


def assert_near(estimate, truth, precision=0.03):
    assert abs(estimate.value - truth) < 4 * estimate.standard_error < 4 * precision * truth


def patients(department, hours=3000):
    columns = ["arrival", "kind", "label", "steps"]
    return pd.DataFrame(_simulator.patients(translate(department), hours, 0, 0), columns=columns)


def assert_counts_fit(counts, expected):
    counts, expected = np.ravel(counts), np.ravel(expected)
    assert not counts[expected == 0].any()
    misfit = ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    assert stats.chi2.sf(misfit, np.count_nonzero(expected)) > 1e-3


@pytest.mark.parametrize(("last_test", "lean", "triage"), [(True, 1, 0), (False, 3, 20)])
def test_with_ample_resources_a_stay_is_the_sum_of_its_steps(last_test, lean, triage):
    outcome = simulate(replace(AMPLE, test_after_last=last_test, lean=lean, triage_minutes=triage), replications=300)
    visits = np.dot(range(2, 8), (0.5, 0.27, 0.13, 0.06, 0.03, 0.01))
    seen = 0.51 * 15 * (0.17 + 0.83 / lean) + 0.49 * (20 + 8 * (visits - 2) + 12)
    in_bed = 15 + seen + 0.51 * 75 + 0.49 * 187.5 * (visits - 1 + last_test) + 30
    assert_near(outcome.stay_minutes, triage + in_bed, 0.004)
    assert_near(outcome.beds_in_use, 3 * in_bed / 60, 0.005)
    assert_near(outcome.physicians_busy, 3 * seen / 60, 0.005)
    assert_near(outcome.event_rate, 3 * 0.165 * (triage + 0.4 * in_bed) / 60, 0.005)
    assert outcome.wait_minutes.value == pytest.approx(triage, rel=1e-3)
    assert outcome.clear_mornings.value == 1


@pytest.mark.parametrize("limit", [{"beds": 3}, {"physicians": 3, "patients_per_physician": 1}])
def test_single_visits_wait_as_in_an_m_m_c_queue(limit):
    outcome = simulate(replace(VISITS_ONLY, arrival_rate=9, **limit), replications=200)
    assert_near(outcome.wait_minutes, 60 * sj.formulas.mmc(9, 4, 3).time_in_queue)


@pytest.mark.parametrize("random_order", [False, True])
def test_one_physician_with_ample_beds_is_an_m_m_1_queue_in_any_order(random_order):
    department = replace(VISITS_ONLY, beds=200, physicians=1, patients_per_physician=200, random_order=random_order)
    outcome = simulate(replace(department, risks=(1, 0, 0, 0), bed_risk_ratio=1), replications=300)
    assert_near(outcome.stay_minutes, 60)
    first, second = sj.formulas.priority([1.5, 1.5], [4, 4], preemptive=False)
    assert_near(outcome.event_rate, 1.5 if random_order else 0.9 * first.in_system + 0.1 * second.in_system)


@pytest.mark.parametrize(
    ("design", "order"), [("urgency priority", ("U", "N")), ("complexity priority", ("US", "UC", "NS", "NC"))]
)
def test_one_bed_is_the_waiting_room_of_the_closed_forms(design, order):
    errors = {"urgent_error": 0.05, "nonurgent_error": 0.2, "simple_error": 0.1, "complex_error": 0.3}
    care = {"complex_share": 0.4, "complex_visits": 1, "complex_visit_minutes": 30, "urgent_share": 0.3}
    department = replace(VISITS_ONLY, beds=1, arrival_rate=1.2, bed_risk_ratio=0, design=design, **care, **errors)
    rates = 1.2 * np.kron([0.3, 0.7], [0.6, 0.4])
    room = WaitingRoom(
        arrival_rates=rates, service_times=(0.25, 1) * 2, scvs=(1, 0.5) * 2, risks=department.risks, **errors
    )
    outcome = simulate(department, replications=100, hours=4000)
    assert_near(outcome.event_rate, formulas.event_rate(room, order), 0.01)
    waits = formulas.waits(room, order)
    chances = np.kron([0.95, 0.05], [0.3, 0.7]) if len(order) == 4 else [0.95, 0.05]
    assert_near(outcome.wait_minutes_by_class["UC"], 60 * np.dot(chances, list(waits.values())), 0.01)


def test_arrivals_follow_each_class_s_curve():
    curves = np.array([[0, 1, 3], [2, 2, 2], [0, 0, 7], [0, 4, 1]])
    came = patients(Department(arrival_curve=curves, cycle_hours=30, urgent_share=0.3, complex_share=0.2))
    counts = np.histogram2d(came["kind"], came["arrival"] % 30, [range(5), range(0, 31, 5)])[0]
    shares = np.kron([0.3, 0.7], [0.8, 0.2])[:, None] * curves / curves.sum(axis=1, keepdims=True)
    assert_counts_fit(counts, 9000 * np.repeat(shares, 2, axis=1) / 2)
    assert came["arrival"].is_monotonic_increasing


def test_the_label_follows_the_threshold_and_the_errors():
    came = patients(Department(threshold=3, complex_visits=(0.5, 0, 0.5), simple_error=0.1, complex_error=0.3))
    counts = np.histogram2d(came["steps"].map(len) // 2, came["label"] % 2, [range(1, 6), range(3)])[0]
    assert_counts_fit(counts, 9000 * np.array([[0.51], [0.245], [0], [0.245]]) * ([[0.9, 0.1]] * 3 + [[0.3, 0.7]]))


def test_every_design_meets_the_same_patients():
    other = Department(design="urgency streaming", stream_beds=2, stream_physicians=1, beds=30, simple_error=0.4)
    pd.testing.assert_frame_equal(*(patients(each, 100).drop(columns="label") for each in (Department(), other)))


def test_the_intervals_cover_the_truth_as_often_as_they_claim():
    slow, fast = (replace(VISITS_ONLY, physicians=22, simple_visit_minutes=m, discharge_minutes=20) for m in (30, 10))
    stays, gains = [], []
    for seed in range(300):
        before, after = (simulate(d, replications=8, seed=seed, warmup_hours=12, hours=24) for d in (slow, fast))
        stays.append(before.stay_minutes.interval)
        gains.append(after.gains_over(before).stay_minutes.interval)
    for intervals, truth in ((stays, 50), (gains, 40)):
        assert 0.91 < np.mean([low < truth < high for low, high in intervals]) < 0.99


@pytest.mark.parametrize("scenario", ["base", "staffing_ii", "complexity_streaming_by_workload"])
def test_a_scenario_matches_the_reference(scenario):
    row = reference("emergency_simulation").fillna("").set_index("scenario").loc[scenario]
    found = run_scenario(scenario, row["settings"], 500)
    for column in ("roae_before", "los_after", "roae_gain_pct", "los_gain_pct"):
        error = f"{column.removesuffix('_pct')}_se"
        assert abs(found[column] - row[column]) < 4 * math.hypot(found[error], row[error])
        assert found[error] == pytest.approx(row[error] * math.sqrt(row["replications"] / 500), rel=0.25)
    assert found["clear_mornings_before"] == pytest.approx(row["clear_mornings_before"], abs=0.04)


@pytest.mark.parametrize("goal", ["stay_minutes", "event_rate"])
def test_the_search_returns_the_best_of_its_splits(goal):
    small = Department(beds=4, physicians=3, arrival_rate=0.5, design="urgency streaming")
    tried = {
        split: getattr(
            simulate(replace(small, stream_beds=split[0], stream_physicians=split[1]), replications=20), goal
        )
        for split in [(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)]
    }
    best, table = best_split(small, goal, replications=20)
    assert (best.stream_beds, best.stream_physicians) == min(tried, key=lambda split: tried[split].value)
    assert table[goal].tolist() == sorted(estimate.value for estimate in tried.values())


def test_the_numbers_depend_on_the_seed_and_not_on_the_threads():
    def numbers(**settings):
        outcome = simulate(Department(random_order=True, night_physicians=3), replications=23, **settings)
        return outcome.stay_minutes.interval, outcome.event_rate.interval

    assert numbers(threads=1) == numbers(threads=2) == numbers(threads=7) != numbers(seed=1)


def test_lists_may_be_columns_arrays_or_text():
    curve = (1.0, 3.0, 2.0)
    for given in (pd.Series(curve, index=[8, 16, 24]), np.array(curve), "[1, 3, 2]"):
        assert Department(arrival_curve=given).arrival_curve == curve
    assert Department(risks=pd.Series({"NC": 4, "NS": 3, "UC": 2, "US": 1})).risks == (1, 2, 3, 4)


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Department)])
def test_a_wrong_value_is_refused_by_name(name):
    for value in (-1, math.nan, math.inf, "many", [], [[]], {"a": 1}):
        with pytest.raises(sj.ModelError, match=name):
            Department(**{name: value})


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"simple_error": 1.01}, "simple_error"),
        ({"arrival_curve": (0, 0)}, "arrival_curve"),
        ({"arrival_curve": [(1, 2), (3, 4)]}, "arrival_curve"),
        ({"arrival_curve": pd.DataFrame({0: [1, 2], 1: [3, 4]})}, "arrival_curve"),
        ({"complex_visits": (0.5, 0.4)}, "complex_visits"),
        ({"physicians": (0, 0)}, "physicians"),
        ({"physicians": (2, 3), "night_physicians": 1}, "night_physicians"),
        ({"day_shift": (0, 24)}, "day_shift"),
        ({"stream_beds": 3}, "stream_beds"),
        ({"design": "urgency streaming", "stream_beds": 23, "stream_physicians": 1}, "stream_beds"),
        ({"design": "urgency streaming", "stream_beds": 3}, "stream_physicians"),
        ({"order": ("U", "S")}, "order"),
        ({"physician_order": ("U", "N"), "random_order": True}, "physician_order"),
        ({"test_minutes": (1, 2, 3, 4), "complex_test_ratio": 2}, "complex_test_ratio"),
        ({"bed": 3}, "'beds'"),
    ],
)
def test_an_impossible_department_is_refused_by_name(changes, named):
    with pytest.raises(sj.ModelError, match=named):
        simulate(Department(**changes), replications=1)


@pytest.mark.parametrize("name", ["replications", "seed", "hours", "warmup_hours", "threads"])
def test_a_wrong_setting_is_refused_by_name(name):
    with pytest.raises(sj.ModelError, match=name):
        simulate(Department(), **{name: -1})


def test_a_wrong_search_or_pairing_is_refused_by_name():
    streamed = Department(design="complexity streaming")
    with pytest.raises(sj.ModelError, match="design"):
        best_split(Department())
    with pytest.raises(sj.ModelError, match="goal"):
        best_split(streamed, "profit")
    with pytest.raises(sj.ModelError, match=r"beds\[1\]"):
        best_split(streamed, beds=[1, 23])
    with pytest.raises(sj.ModelError, match="replications"):
        simulate(AMPLE, replications=2).gains_over(simulate(AMPLE, replications=3))


@pytest.mark.parametrize(
    "short", [{"beds": 18}, {"physicians": 1, "patients_per_physician": 22}, {"patients_per_physician": 4}]
)
def test_an_overloaded_department_is_pointed_out(short):
    with pytest.raises(sj.NotConverged, match=f"of what {next(iter(short))} allows"):
        simulate(Department(**short), replications=1)


def test_a_flood_of_patients_is_stopped_before_it_fills_the_memory():
    with pytest.raises(sj.Unstable, match="arrival_rate"):
        simulate(Department(arrival_rate=1000), hours=1e9)


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@posix_only
def test_ctrl_c_stops_replications_that_would_take_hours():
    code = """
import signal, threading
from sojourn.models.emergency import Department, simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    simulate(Department(), hours=1e9, threads=2)
except KeyboardInterrupt:
    print("stopped")
"""
    assert run_python(code) == ["stopped"]


@posix_only
def test_a_child_can_simulate_whether_or_not_its_parent_has():
    code = """
import os, signal, sojourn as sj
from sojourn.models import triage
sj.solve(triage.model(triage.Parameters(capacity=70)), sj.Discounted(rate=1), method="value-iteration", threads=2)
def report():
    from sojourn.models import emergency
    print(emergency.simulate(emergency.Department(), replications=8, threads=2).stay_minutes.value, flush=True)
for _ in range(2):
    if os.fork() == 0:
        signal.alarm(50)
        report()
        os._exit(0)
    assert os.wait()[1] == 0
    report()
"""
    assert run_python(code) == [str(simulate(Department(), replications=8).stay_minutes.value)] * 4
