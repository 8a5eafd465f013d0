"""The report on the paper's three parts."""

from __future__ import annotations

import os
from typing import Any

from sojourn.models._shared.report import Agreement, Report
from sojourn.models.emergency._beyond import add_beyond
from sojourn.models.emergency._report_department import add_department
from sojourn.models.emergency._report_exact import add_physician, add_waiting_room

_TITLE = "Complexity-augmented triage: a tool for improving patient safety and operational efficiency"
_SOURCE = "Saghafian, Hopp, Van Oyen, Desmond and Kronick (2013), Ross School of Business Working Paper 1161"


def reproduce(
    out: str | os.PathLike[str], *, quick: bool = False, executor: Any = None, force: bool = False
) -> Agreement:
    """Compute the three parts and Figures 6 to 9 into the folder `out`, and return how many printed results agree.

    `quick` leaves out the larger models, and runs a hundredth of the replications. `executor` is as for `sj.sweep`.
    """
    report = Report(out, _TITLE, _SOURCE, quick=quick, force=force)
    findings = [
        *add_department(report, quick=quick, executor=executor),
        add_waiting_room(report, quick=quick, executor=executor),
        add_physician(report, quick=quick, executor=executor),
    ]
    report.opening(
        "Triage sorts patients into urgent and non-urgent (U, N). Should it also sort them into simple and complex "
        "(S, C), by whether they will need a physician more than once?",
        "Yes. Taking patients in the order US, UC, NS, NC lowers the rate of adverse events (ROAE) by 9.4% and the "
        "length of stay (LOS) by 7.6%, despite errors in the labels. Simple index rules are optimal, both in the "
        "waiting room and for the physician, and it is better to stream by complexity than by urgency.",
        findings,
    )
    add_beyond(report, quick=quick, executor=executor)
    return report.finish()
