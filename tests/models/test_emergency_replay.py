"""The department's simulator against a plain reading of its rules, on the same patients."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from sojourn.models.emergency import Department, Parameters, _simulator, model
from sojourn.models.emergency._department import DESIGNS
from sojourn.models.emergency._translation import translate

CLASSES = ("US", "UC", "NS", "NC")
START, END = 29.0, 110.0
CAPACITY = 4


def on_duty(d, time):
    if isinstance(d.physicians, tuple):
        return d.physicians[int(time % d.cycle_hours / d.cycle_hours * len(d.physicians))]
    start, end = d.day_shift
    return (
        d.physicians if d.night_physicians is None or (time - start) % 24 < (end - start) % 24 else d.night_physicians
    )


def rank_and_stream(design, label):
    nonurgent, is_complex = label[0] == "N", label[1] == "C"
    return {
        "urgency priority": (nonurgent, 1),
        "complexity priority": (CLASSES.index(label), 1),
        "complexity streaming": (nonurgent, int(is_complex)),
        "urgency streaming": (is_complex, int(nonurgent)),
        "first come first served": (0, 1),
    }[design]


def keys(d, label):
    """Return the rank for a bed, the stream, and the rank for a visit."""
    rank, stream = rank_and_stream(d.design, label)
    bed, visit = (
        rank if order is None else [queue in label for queue in order].index(True)
        for order in (d.order, d.physician_order or d.order)
    )
    return bed, stream, visit


def wanted(policy, patients):
    """Return the label that a solved policy picks. A patient in the last step will not be seen again."""
    state = {f"{where}_{label}": 0 for where in ("available", "in_tests") for label in CLASSES}
    for patient in patients:
        state[f"{'available' if patient.doing == 'ready' else 'in_tests'}_{patient.label}"] += len(patient.steps) > 0
    return policy(**state)["physician"] if policy and sum(state.values()) <= CAPACITY else None


def replay(d, drawn, policy):
    """Return what the simulator tallies, by looking at everything after every event. Shifts change on the hour."""
    coming = [
        SimpleNamespace(arrival=arrival, kind=kind, label=CLASSES[label], key=keys(d, CLASSES[label]), steps=steps)
        for arrival, kind, label, steps in drawn
    ]
    everyone, waiting, beds, now = list(coming), [], [None] * d.beds, 0.0
    waited, in_bed, worked, clear = np.zeros(4), np.zeros(4), 0.0, set()

    def inside():
        return [patient for patient in beds if patient]

    def begin(patient, doing):
        patient.doing, patient.until = doing, now + patient.steps.pop(0)

    def admit(bed, stream, wanted):
        slates = [sum(patient.physician == number for patient in inside()) for number in range(on_duty(d, now))]
        able = [number for number, slate in enumerate(slates) if slate < d.patients_per_physician]
        own = [number for number in able if (number >= (d.stream_physicians or 0)) == stream]
        queue = [patient for patient in waiting if patient.key[1] == wanted]
        if beds[bed] is None and able and queue:
            beds[bed] = patient = min(queue, key=lambda patient: (patient.key[0], patient.arrival))
            waiting.remove(patient)
            patient.physician, patient.admitted = min(own or able, key=slates.__getitem__), True
            begin(patient, "away")

    while now < END:
        joining = coming[0].arrival + d.triage_minutes / 60 if coming else math.inf
        then = min(joining, math.floor(now) + 1, *(patient.until for patient in inside()))
        for patient in everyone:
            hours = max(0, then - max(now, START, patient.arrival))
            (in_bed if hasattr(patient, "admitted") else waited)[patient.kind] += hours
            worked += hours * (getattr(patient, "doing", "") == "visit")
        if not waiting and 4 <= now % 24 < 10:
            clear.add(now // 24)
        now = then
        if now == joining:
            waiting.append(coming.pop(0))
        for patient in [patient for patient in inside() if patient.until == now]:
            if not patient.steps:
                beds[beds.index(patient)] = None
                everyone.remove(patient)
            elif patient.doing == "visit":
                begin(patient, "away")
            else:
                patient.doing, patient.until, patient.since = "ready", math.inf, now
        for crossing in (0, 1):
            for bed in range(d.beds):
                stream = int(bed >= (d.stream_beds or 0))
                admit(bed, stream, stream ^ crossing)
        for number in {patient.physician for patient in inside()}:
            own = [patient for patient in inside() if patient.physician == number and patient.doing != "away"]
            if own and all(patient.doing == "ready" for patient in own):
                stream = number >= (d.stream_physicians or 0)
                label = wanted(policy, [patient for patient in inside() if patient.physician == number])
                begin(min(own, key=lambda p: (p.key[1] != stream, p.label != label, p.key[2], p.since)), "visit")
    arrivals = np.bincount([kind for arrival, kind, *_ in drawn if arrival >= START], minlength=4)
    mornings = {day for day in range(10) if 24 * day + 4 >= START and 24 * day + 10 <= END}
    return [*arrivals, *waited, *in_bed, worked, len(mornings), len(mornings & clear)]


@st.composite
def departments(draw):
    beds = draw(st.integers(1, 7))
    staffing = draw(
        st.sampled_from(
            [
                {"physicians": 3},
                {"physicians": 3, "night_physicians": 1},
                {"physicians": 1, "night_physicians": 3, "day_shift": (20, 7)},
                {"physicians": (0, 3, 1, 2), "cycle_hours": 16},
            ]
        )
    )
    design = draw(st.sampled_from(list(DESIGNS)))
    orders = st.none() | st.permutations(CLASSES) | st.sampled_from([("C", "S"), ("NS", "U", "NC")])
    split = {"stream_beds": draw(st.integers(0, beds)), "stream_physicians": draw(st.integers(0, 3))}
    return Department(
        beds=beds,
        arrival_rate=beds * draw(st.sampled_from([0.15, 0.25])),
        patients_per_physician=draw(st.integers(1, 5)),
        triage_minutes=draw(st.sampled_from([0, 90])),
        simple_visit_minutes=60,
        complex_visit_minutes=(50, 30, 40),
        test_minutes=draw(st.sampled_from([15, (5, 40, 15, 20)])),
        order=draw(orders),
        physician_order=draw(orders),
        design=design,
        **staffing,
        **(split if "streaming" in design else {}),
    )


@pytest.fixture(scope="module")
def solved():
    """A policy that is no priority order, and idles in places."""
    p = Parameters(visit_rates=1, exit_chances=(0.9, 0.5, 1 - 1e-3, 0.4), risks=(1, 3, 2, 3.5), test_rate=0.5)
    return sj.solve(model(replace(p, arrival_rates=0.1, capacity=CAPACITY))).policy


@given(departments(), st.booleans(), st.integers(0, 2**64 - 1))
def test_a_replication_is_what_the_rules_give(solved, department, follows, seed):
    policy = solved if follows else None
    given_to_it = translate(department, policy)
    expected = replay(department, _simulator.patients(given_to_it, END, 1, seed), policy)
    found = _simulator.simulate(given_to_it, START, END, 2, seed, 1, lambda: None)[1]
    assert list(found) == pytest.approx(expected, abs=1e-9)
