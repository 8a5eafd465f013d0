"""A department in the simulator's terms, and the work that it brings."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models.emergency._department import DESIGNS, Department, most_physicians, roster
from sojourn.models.emergency._fields import CLASSES, LABEL_ERRORS
from sojourn.models.emergency._model import DECISION

MINUTES = 60.0  # In an hour.


class Needs(NamedTuple):
    """Sums over an hour's arrivals, by label."""

    patients: Floats
    visits: Floats
    visit_hours: Floats
    test_hours: Floats  # Between visits.
    bed_hours: Floats  # If nobody waits for a visit.
    risk: Floats


def translate(department: Department, policy: sj.Policy | None = None) -> dict[str, dict[str, Any]]:
    d = department
    curves = np.atleast_2d(d.arrival_curve).T
    curves = curves / curves.max(axis=0)
    rates = d.arrival_rate * _shares(d) * curves / curves.mean(axis=0)
    errors = {name: getattr(d, name) for name in LABEL_ERRORS}
    cycle, shifts = roster(d)
    return {
        "demand": {"cycle": d.cycle_hours, "rates": rates.tolist(), "complex_visits": d.complex_visits},
        "triage": {"duration": d.triage_minutes / MINUTES, "threshold": d.threshold, **errors},
        "care": {**_step_hours(d), "lean": d.lean},
        "resources": {"beds": d.beds, "slate": d.patients_per_physician, "cycle": cycle, "shifts": shifts},
        "flow": {
            "rank": _ranks(d, d.order),
            "visit_rank": _ranks(d, d.physician_order or d.order),
            "stream": DESIGNS[d.design].stream,
            "stream_beds": d.stream_beds or 0,
            "stream_physicians": d.stream_physicians or 0,
            "random_order": d.random_order,
            "policy": {} if policy is None else _choices(policy, d.patients_per_physician),
        },
    }


def needs(department: Department) -> Needs:
    """Return what the patients who get each label bring in an hour."""
    d, hours = department, _step_hours(department)
    totals = np.zeros((len(Needs._fields), len(CLASSES)))
    for kind, share in enumerate(_shares(d)):
        nonurgent, is_complex = divmod(kind, 2)
        urgency = [d.nonurgent_error, 1 - d.nonurgent_error] if nonurgent else [1 - d.urgent_error, d.urgent_error]
        for visits, chance in enumerate(d.complex_visits, start=2) if is_complex else [(1, 1.0)]:
            called_simple = d.complex_error if visits >= d.threshold else 1 - d.simple_error
            rates = d.arrival_rate * share * chance * np.kron(urgency, [called_simple, 1 - called_simple])
            seen = hours["simple_visit"] / np.array([d.lean, 1, d.lean, 1])
            if is_complex:
                seen = hours["first_visit"] + (visits - 2) * hours["middle_visit"] + hours["last_visit"]
            tests = (visits - 1) * hours["test"][kind]
            in_bed = hours["preparation"] + seen + tests + hours["last_test"][kind] + hours["discharge"]
            totals += [rates * each for each in (1, visits, seen, tests, in_bed, d.risks[kind])]
    return Needs(*totals)


def loads(department: Department) -> dict[str, float]:
    """Return the hours that arrivals need of each resource if they never wait, over the hours that it offers."""
    d, work = department, needs(department)
    return {
        "beds": float(work.bed_hours.sum()) / d.beds,
        "physicians": float(work.visit_hours.sum()) / mean_physicians(d),
        "patients_per_physician": float(work.bed_hours.sum()) / (most_physicians(d) * d.patients_per_physician),
    }


def mean_physicians(department: Department) -> float:
    cycle, shifts = roster(department)
    starts, staff = zip(*shifts, strict=True)
    return float(np.average(staff, weights=np.diff([*starts, cycle])))


def _shares(d: Department) -> Floats:
    return np.outer([d.urgent_share, 1 - d.urgent_share], [1 - d.complex_share, d.complex_share]).ravel()


def _ranks(d: Department, order: tuple[str, ...] | None) -> tuple[int, ...]:
    if order is None:
        return DESIGNS[d.design].rank
    return tuple(next(rank for rank, queue in enumerate(order) if queue in label) for label in CLASSES)


def _choices(policy: sj.Policy, slate: int) -> dict[Any, int]:
    """Return the label that a policy picks in each state in which a physician can be."""
    names = [f"{where}_{label}" for where in ("available", "in_tests") for label in CLASSES]
    table = policy.table() if isinstance(policy, sj.Policy) else None
    if table is None or not {*names, DECISION} <= set(table.columns):
        raise sj.ModelError(f"physician must be the .policy of a solved emergency.model, not {policy!r:.100}")
    table = table[table[DECISION].isin(CLASSES) & (table[names].sum(axis=1) <= slate)]
    rows = zip(table[names].to_numpy().tolist(), table[DECISION], strict=True)
    return {(tuple(counts[:4]), tuple(counts[4:])): CLASSES.index(label) for counts, label in rows}


def _step_hours(d: Department) -> dict[str, Any]:
    first, middle, last = d.complex_visit_minutes
    tests = np.array(d.test_minutes)
    if not isinstance(d.test_minutes, tuple):
        tests = tests * [1, d.complex_test_ratio, 1, d.complex_test_ratio]
    minutes = {
        "preparation": d.preparation_minutes,
        "simple_visit": d.simple_visit_minutes,
        "first_visit": first,
        "middle_visit": middle,
        "last_visit": last,
        "test": tests,
        "last_test": tests * [1, d.test_after_last, 1, d.test_after_last],
        "discharge": d.discharge_minutes,
    }
    return {step: np.divide(length, MINUTES) for step, length in minutes.items()}
