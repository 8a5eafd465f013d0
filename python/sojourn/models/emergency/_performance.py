"""What a simulation of the department observed, with confidence intervals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sojourn import ModelError
from sojourn._api.estimate import Estimate
from sojourn._base.arrays import Floats
from sojourn.models.emergency._department import Department
from sojourn.models.emergency._fields import CLASSES
from sojourn.models.emergency._translation import MINUTES


class Gains(NamedTuple):
    """By how many percent each is lower."""

    event_rate: Estimate  # The gain in adverse events.
    stay_minutes: Estimate  # The gain in the length of stay.


class Performance:
    """Estimates over the measured time. A mean per patient is all patients' hours in it, over all its arrivals.

    Attributes:
        event_rate: Adverse events an hour (ROAE).
        stay_minutes: The length of stay (LOS).
        wait_minutes: The part of it before a bed.
        wait_minutes_by_class: The same for each true class.
        beds_in_use, physicians_busy: Means over time.
        clear_mornings: The share of days on which the waiting room is empty at some time from 04:00 to 10:00.
    """

    def __init__(self, department: Department, hours: float, tallies: Floats) -> None:
        arrivals, waiting, in_bed, rest = np.split(tallies, [4, 8, 12], axis=1)
        physician_hours, mornings, clear_mornings = rest.T
        exposure = waiting + department.bed_risk_ratio * in_bed
        self.event_rate = Estimate((exposure * department.risks).sum(axis=1) / hours)
        self.stay_minutes = _ratio(MINUTES * (waiting + in_bed).sum(axis=1), arrivals.sum(axis=1))
        self.wait_minutes = _ratio(MINUTES * waiting.sum(axis=1), arrivals.sum(axis=1))
        self.wait_minutes_by_class = {
            name: _ratio(MINUTES * waiting[:, place], arrivals[:, place]) for place, name in enumerate(CLASSES)
        }
        self.beds_in_use = Estimate(in_bed.sum(axis=1) / hours)
        self.physicians_busy = Estimate(physician_hours / hours)
        self.clear_mornings = _ratio(clear_mornings, mornings)

    def gains_over(self, before: Performance) -> Gains:
        """Return the gains, with the replications paired. One seed for both makes the intervals far narrower."""
        if not isinstance(before, Performance):
            raise ModelError(f"before must be what simulate returns, not {before!r:.100}")
        pairs = [(getattr(before, name).samples, getattr(self, name).samples) for name in Gains._fields]
        if len({len(samples) for samples in pairs[0]}) > 1:
            raise ModelError("replications must be the same for both, not {} and {}".format(*map(len, pairs[0])))
        return Gains(*(_ratio(100 * (old - new), old) for old, new in pairs))

    def __repr__(self) -> str:
        events, stay = (repr(estimate)[1:-1] for estimate in (self.event_rate, self.stay_minutes))
        return f"<{events} adverse events an hour, and a stay of {stay} minutes>"


def _ratio(above: Floats, below: Floats) -> Estimate:
    return Estimate(above) / Estimate(below) if below.any() else Estimate(np.full(len(below), math.nan))
