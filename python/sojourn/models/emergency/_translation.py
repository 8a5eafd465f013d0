"""A department in the simulator's terms, and the work that it brings."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn.models.emergency._department import DESIGNS, Department, roster

MINUTES = 60.0  # In an hour.


def translate(department: Department) -> dict[str, dict[str, Any]]:
    d = department
    shares = np.kron([d.urgent_share, 1 - d.urgent_share], [1 - d.complex_share, d.complex_share])
    curves = np.atleast_2d(d.arrival_curve).T
    curves = curves / curves.max(axis=0)
    rates = d.arrival_rate * shares * curves / curves.mean(axis=0)
    errors = {name: getattr(d, name) for name in ("urgent_error", "nonurgent_error", "simple_error", "complex_error")}
    cycle, shifts = roster(d)
    return {
        "demand": {"cycle": d.cycle_hours, "rates": rates.tolist(), "complex_visits": d.complex_visits},
        "triage": {"duration": d.triage_minutes / MINUTES, "threshold": d.threshold, **errors},
        "care": {**_stage_hours(d), "lean": d.lean},
        "resources": {"beds": d.beds, "slate": d.patients_per_physician, "cycle": cycle, "shifts": shifts},
        "flow": {
            **DESIGNS[d.design]._asdict(),
            "stream_beds": d.stream_beds or 0,
            "stream_physicians": d.stream_physicians or 0,
            "random_order": d.random_order,
        },
    }


def loads(department: Department) -> dict[str, float]:
    """Return the hours that arrivals need of each resource if they never wait, over the hours that it offers."""
    d, hours = department, _stage_hours(department)
    middle_visits = sum(extra * chance for extra, chance in enumerate(d.complex_visits))
    simple_visit = hours["simple_visit"] * (d.simple_error + (1 - d.simple_error) / d.lean)
    complex_visits = hours["first_visit"] + middle_visits * hours["middle_visit"] + hours["last_visit"]
    complex_tests = (1 + middle_visits) * hours["complex_test"] + hours["last_complex_test"]
    visits = (1 - d.complex_share) * simple_visit + d.complex_share * complex_visits
    tests = (1 - d.complex_share) * hours["simple_test"] + d.complex_share * complex_tests
    stay = hours["preparation"] + visits + tests + hours["discharge"]
    cycle, shifts = roster(d)
    starts, staff = zip(*shifts, strict=True)
    lengths = np.diff([*starts, cycle])
    needs = {
        "beds": stay / d.beds,
        "physicians": visits / float(np.average(staff, weights=lengths)),
        "patients_per_physician": stay / (max(staff) * d.patients_per_physician),
    }
    return {name: d.arrival_rate * need for name, need in needs.items()}


def _stage_hours(d: Department) -> dict[str, float]:
    first, middle, last = d.complex_visit_minutes
    complex_test = d.test_minutes * d.complex_test_ratio
    minutes = {
        "preparation": d.preparation_minutes,
        "simple_visit": d.simple_visit_minutes,
        "first_visit": first,
        "middle_visit": middle,
        "last_visit": last,
        "simple_test": d.test_minutes,
        "complex_test": complex_test,
        "last_complex_test": complex_test if d.test_after_last else 0.0,
        "discharge": d.discharge_minutes,
    }
    return {stage: length / MINUTES for stage, length in minutes.items()}
