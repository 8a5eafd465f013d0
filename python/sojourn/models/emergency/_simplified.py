"""A department as the paper's two exact models see it, so that their policies can be run in it."""

from __future__ import annotations

import numpy as np

from sojourn import ModelError
from sojourn._base.arrays import Floats
from sojourn.models.emergency._department import Department, check_department
from sojourn.models.emergency._fields import CLASSES, by_falling
from sojourn.models.emergency._parameters import Parameters
from sojourn.models.emergency._translation import mean_physicians, needs


def admission_order(department: Department) -> tuple[str, ...]:
    """Return the labels by falling θ'μ' (Proposition 2), where a service is the time in a bed without any waits."""
    check_department(department)
    work = needs(department)
    return by_falling(dict(zip(CLASSES, _over(work.risk, work.bed_hours, 0), strict=True)))


def one_physician(department: Department) -> Parameters:
    """Return the model of one of its physicians, in hours, at the mean arrival rate.

    Each label keeps its mean number of visits, and the mean lengths of a visit and of a test between two visits.
    """
    check_department(department)
    work = needs(department)
    if (work.visit_hours == 0)[work.visits > 0].any():
        raise ModelError("simple_visit_minutes and complex_visit_minutes must be above 0 for a physician's model")
    returns = work.visits - work.patients
    if (work.test_hours == 0)[returns > 0].any():
        raise ModelError("test_minutes and complex_test_ratio must be above 0 for a physician's model")
    return Parameters(
        arrival_rates=tuple(work.patients / mean_physicians(department)),
        visit_rates=_over(work.visits, work.visit_hours, 1),
        exit_chances=_over(work.patients, work.visits, 1),
        risks=_over(department.bed_risk_ratio * work.risk, work.patients, 0),
        test_rate=_over(returns, work.test_hours, 1),
        capacity=department.patients_per_physician,
        idling=False,
    )


def _over(above: Floats, below: Floats, otherwise: float) -> tuple[float, ...]:
    return tuple(np.divide(above, below, out=np.full(len(CLASSES), float(otherwise)), where=below > 0))
