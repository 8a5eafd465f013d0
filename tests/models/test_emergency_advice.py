"""From a hospital's own numbers to an answer: calibration, the exact models' view of a department, and advice."""

from dataclasses import replace

import numpy as np
import pytest

import sojourn as sj
from sojourn._cli import main
from sojourn.models import emergency
from sojourn.models.emergency import Department, Hospital, WaitingRoom, _advice, formulas
from sojourn.models.emergency._findings import verdict

ONE_BED = Department(
    arrival_rate=1.2,
    arrival_curve=1,
    beds=1,
    complex_share=0.4,
    complex_visits=1,
    complex_visit_minutes=30,
    preparation_minutes=0,
    test_minutes=0,
    discharge_minutes=0,
    bed_risk_ratio=0,
    risks=(2, 2, 1, 1),
)
ITS_ROOM = WaitingRoom(
    arrival_rates=(0.36, 0.24, 0.36, 0.24), service_times=(0.25, 1) * 2, scvs=(1, 0.5) * 2, risks=ONE_BED.risks
)


@pytest.fixture(autouse=True)
def fewer_replications(monkeypatch):
    monkeypatch.setattr(_advice, "_MOST", 160)


def test_any_order_in_one_bed_gives_the_closed_form():
    order = emergency.admission_order(ONE_BED)
    assert order == formulas.best_order(ITS_ROOM) == ("US", "NS", "UC", "NC")
    for changes, expected in [
        ({"order": order}, formulas.event_rate(ITS_ROOM)),
        ({"order": "[C,S]"}, formulas.event_rate(ITS_ROOM, ("C", "S"))),
        ({"design": "first come first served"}, formulas.event_rate_fcfs(ITS_ROOM)),
    ]:
        found = emergency.simulate(replace(ONE_BED, **changes), replications=100, hours=4000).event_rate
        assert abs(found.value - expected) < 4 * found.standard_error < 0.06 * expected


def test_one_physician_has_the_department_s_means():
    d = Department(simple_error=0, complex_error=0, test_minutes=(10, 20, 30, 60), complex_visits=(0.5, 0.5))
    p = emergency.one_physician(d)
    assert p.exit_chances == pytest.approx((1, 0.4, 1, 0.4))
    assert p.visit_rates == pytest.approx((4, 2.5 / 0.6) * 2)
    assert 60 / np.array(p.test_rate[1::2]) == pytest.approx([0.9 * 20 + 0.1 * 60, 0.1 * 20 + 0.9 * 60])
    assert formulas.physician_load(p) == pytest.approx(3 * (0.51 * 0.25 + 0.49 * 0.6) / 4)
    with pytest.raises(sj.ModelError, match="physician must be"):
        emergency.simulate(d, physician={"physician": "US"})


def test_calibration_finds_the_inputs_behind_a_baseline():
    """Without any waiting, the stay is the sum of its steps."""
    ample = Department(beds=60, physicians=60, complex_share=0, risks=(4, 4, 1, 1))
    found = emergency.calibrate(ample, stay_minutes=200, event_rate=2, physicians_busy=1.5, replications=100)
    assert (found.simple_visit_minutes, found.test_minutes) == pytest.approx((30, 200 - 15 - 30 - 30), rel=0.01)
    assert found.risks == pytest.approx((0.8, 0.8, 0.2, 0.2), rel=0.02)


@pytest.mark.parametrize("department", [Department(), emergency.fitted_department()])
def test_both_departments_have_the_paper_s_baseline(department):
    blank = replace(department, test_minutes=500, risks=np.multiply(department.risks, 9))
    found = emergency.calibrate(blank, stay_minutes=474, event_rate=1.7, replications=60)
    assert (found.test_minutes, *found.risks) == pytest.approx((department.test_minutes, *department.risks), rel=0.06)


@pytest.mark.parametrize(
    ("changes", "baseline", "named"),
    [
        ({}, {}, "needs stay_minutes"),
        ({}, {"stay_minutes": -1}, "stay_minutes"),
        ({}, {"stay_minutes": 30}, "even without any tests"),
        ({}, {"stay_minutes": 1e5}, "overload"),
        ({"test_minutes": 0}, {"stay_minutes": 400}, "test_minutes"),
        ({"risks": 0}, {"event_rate": 1}, "risks"),
        ({}, {"physicians_busy": 5, "event_rate": 1}, "physicians"),
        ({}, {"physicians_busy": 5}, "physicians"),
    ],
)
def test_a_baseline_out_of_reach_is_refused_by_name(changes, baseline, named):
    with pytest.raises(sj.ModelError, match=named):
        emergency.calibrate(Department(**changes), **baseline, replications=5)


def test_the_advice_names_the_best_order_with_the_closed_form_s_gain():
    advice = emergency.advise(ONE_BED)
    assert advice.complete
    assert "pays here: against urgency alone, the order US, NS, UC, NC lowers" in advice.answer
    gain, reach = map(float, advice.evidence.rows[-1]["gain, %"].split("±"))
    expected = 100 * formulas.benefit(ITS_ROOM) / formulas.event_rate(ITS_ROOM, ("U", "N"))
    assert abs(gain - expected) < 2 * reach < 0.3 * expected


@pytest.mark.parametrize("changes", [{"beds": 60, "physicians": 20}, {"extra_triage_minutes": 40}])
def test_it_does_not_pay_without_congestion_or_with_a_slow_triage(changes):
    assert "does not pay" in emergency.advise(Hospital(**changes)).answer


def test_the_advice_says_what_was_fitted_and_to_what(capsys):
    assert main(["advise", "emergency", "--set", "stay_minutes=400", "risks=0"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Fitted to your stay_minutes: test_minutes=" in text
    assert "not to yours: arrival_rate." in text


def test_a_department_that_falls_behind_is_pointed_out():
    with pytest.raises(sj.Unstable, match="beds"):
        emergency.advise(Hospital(beds=10))
    slow = Department(beds=4, physicians=1, arrival_rate=1.8, test_minutes=14)  # Enough of each, but not together.
    assert any("still growing" in note for note in emergency.advise(slow).evidence.notes)


@pytest.mark.parametrize("max_seconds", [0, 0.05])
def test_max_seconds_stops_a_simulation_of_hours(max_seconds):
    vast = Hospital(arrival_rate=1000, beds=10_000, physicians=1000, patients_per_physician=10, cycle_hours=1e6)
    advice = emergency.advise(vast, max_seconds=max_seconds)
    assert (advice.complete, "ran out" in advice.answer) == (False, True)


def test_a_claim_needs_a_step_that_is_both_clear_and_visible():
    assert verdict([0.03, 0], [1e-3, 1e-3]) == verdict([3, 0], [2, 2]) == "unclear"
    assert (verdict([3, 2, 1], [0.1] * 3), verdict([3, 1, 2], [0.1] * 3)) == ("holds", "fails")
