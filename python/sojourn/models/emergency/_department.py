"""The inputs of the whole department."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from sojourn import ModelError
from sojourn.models._shared.parameters import (
    Checked,
    checked_list,
    count,
    flag,
    is_list,
    number,
    one_of,
    parameter,
    probability,
    several,
)
from sojourn.models.emergency._fields import CLASSES, by_class, checked_order, label_error

DAY = 24.0


class Design(NamedTuple):
    """By label: the rank, best first, and the stream."""

    rank: tuple[int, ...]
    stream: tuple[int, ...] = (1, 1, 1, 1)


DESIGNS = {
    "urgency priority": Design((0, 0, 1, 1)),
    "complexity priority": Design((0, 1, 2, 3)),
    "complexity streaming": Design((0, 0, 1, 1), (0, 1, 0, 1)),
    "urgency streaming": Design((0, 1, 0, 1), (0, 0, 1, 1)),
    "first come first served": Design((0, 0, 0, 0)),
}
_CURVE = (0.7, 0.5, 0.4, 0.5, 1.0, 1.45, 1.5, 1.4, 1.35, 1.25, 1.1, 0.85)


def within(low: float, high: float) -> Any:
    return partial(number, wanted=f"from {low:,.10g} to {high:,.10g}", accepts=lambda value: low <= value <= high)


_amount = within(0, 1e9)
_staff = partial(count, least=0, most=1000)


def _curves(value: Any, name: str) -> tuple[Any, ...]:
    """One curve, or one for each class."""

    def curve(given: Any, name: str) -> tuple[float, ...]:
        heights = checked_list(given, name, each=_amount)
        if not any(heights):
            raise ModelError(f"{name} must be above 0 at some time")
        return heights

    if is_list(value) and not hasattr(value, "keys"):
        value = value.tolist() if hasattr(value, "tolist") else list(value)
        if any(map(is_list, value)):
            curves = tuple(curve(each, f"{name}[{place}]") for place, each in enumerate(value))
            if len(curves) != len(CLASSES) or len(set(map(len, curves))) > 1:
                raise ModelError(f"{name} must be one list, or four of one length, for {', '.join(CLASSES)}")
            return curves
    if hasattr(value, "columns"):  # Iterating over a DataFrame would give its headings.
        raise ModelError(f"{name} must be one list or column, or a list of four, not a table")
    return curve(value, name)


def _rota(value: Any, name: str) -> int | tuple[int, ...]:
    rota = checked_list(value, name, each=_staff)
    return rota if len(rota) > 1 else rota[0]


@dataclass(frozen=True, kw_only=True)
class Department(Checked):
    """A department and the way it is run (section 6). Time 0 is midnight, and all minutes but triage's are means.

    The defaults are the paper's where it prints them, and otherwise this project's. Those of `arrival_rate`,
    `test_minutes` and `risks` were fitted to the paper's baseline.
    """

    arrival_rate: float = within(1e-6, 1e4)(3.0, "Mean arrivals an hour (the default is fitted)")
    arrival_curve: tuple[Any, ...] = parameter(
        _CURVE, "Relative arrival rates in equal blocks of the cycle, or four such lists by class", _curves
    )
    cycle_hours: float = within(1, 1e6)(DAY, "Hours after which the arrival curve and a list of physicians repeat")
    urgent_share: float = probability(0.5, "Share of patients who are urgent")
    complex_share: float = probability(0.49, "Share of patients who need more than one visit by a physician")
    complex_visits: tuple[float, ...] = several(
        (0.5, 0.27, 0.13, 0.06, 0.03, 0.01), "Chances that a complex patient needs 2, 3, ... visits", probability
    )

    triage_minutes: float = _amount(0.0, "Fixed time from arrival until a bed can be given")
    threshold: int = count(2, "Visits from which a faultless triage labels a patient complex", least=2)
    urgent_error: float = label_error("urgent")
    nonurgent_error: float = label_error("nonurgent")
    simple_error: float = label_error("simple")
    complex_error: float = label_error("complex")

    preparation_minutes: float = _amount(15.0, "Preparation in a bed before the first visit")
    simple_visit_minutes: float = _amount(15.0, "The visit of a simple patient")
    complex_visit_minutes: tuple[float, ...] = several(
        (20.0, 8.0, 12.0), "The first, a middle and the last visit of a complex patient", _amount, 3
    )
    test_minutes: float | tuple[float, ...] = by_class(
        75.0, "The test of a simple patient (the default is fitted), or each class's own", _amount
    )
    complex_test_ratio: float = _amount(2.5, "How many times as long the tests of a complex patient take")
    test_after_last: bool = flag(True, "Whether a test follows the last visit of a complex patient too")
    discharge_minutes: float = _amount(30.0, "Preparation in a bed before leaving")

    risks: tuple[float, ...] = by_class(
        (0.275, 0.275, 0.055, 0.055), "Adverse events per hour of waiting (the default is fitted)", _amount
    )
    bed_risk_ratio: float = _amount(0.4, "Risk in a bed, over that in the waiting room")

    beds: int = count(22, "Beds", most=10_000)
    physicians: int | tuple[int, ...] = parameter(
        4, "Physicians on duty, or a list of them in equal blocks of the cycle", _rota
    )
    night_physicians: int | None = _staff(None, "Physicians outside the day shift; none for no change")
    day_shift: tuple[float, float] = several(
        (10.0, 22.0), "The hours at which the day shift starts and ends", within(0, DAY), 2
    )
    patients_per_physician: int = count(7, "The most patients of one physician at a time")

    design: str = one_of("urgency priority", "Who goes first, and where", among=tuple(DESIGNS))
    order: tuple[str, ...] | None = parameter(
        None, "Labels by priority, such as [US,NS,UC,NC] or [S,C]; none for the design's", checked_order
    )
    physician_order: tuple[str, ...] | None = parameter(None, "The same for visits alone", checked_order)
    random_order: bool = flag(False, "Whether physicians see their available patients in random order")
    stream_beds: int | None = count(None, "With streaming, the beds of the simple or the urgent stream", least=0)
    stream_physicians: int | None = _staff(None, "With streaming, the physicians of that stream")
    lean: float = within(1e-3, 1e3)(1.0, "How many times as fast the visit of a simple patient labelled so is")

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs((total := math.fsum(self.complex_visits)) - 1) > 1e-6:
            raise ModelError(f"complex_visits must add up to 1, not {total:.8g}")
        if isinstance(self.test_minutes, tuple) and self.complex_test_ratio != Department.complex_test_ratio:
            raise ModelError("give complex_test_ratio or a test_minutes for each class, not both")
        if self.random_order and self.physician_order is not None:
            raise ModelError("give random_order or physician_order, not both")
        if self.night_physicians is not None and isinstance(self.physicians, tuple):
            raise ModelError("night_physicians must be None when physicians is a list")
        if self.day_shift[0] % DAY == self.day_shift[1] % DAY:
            raise ModelError(f"day_shift must start and end at different times of day, not {self.day_shift}")
        if most_physicians(self) == 0:
            raise ModelError("physicians must be at least 1 at some time")
        for name, most in (("stream_beds", self.beds), ("stream_physicians", most_physicians(self))):
            if (given := getattr(self, name)) is None:
                continue
            if not is_streamed(self):
                raise ModelError(f"{name} must be None unless design is a kind of streaming, but it is {self.design!r}")
            if given > most:
                raise ModelError(f"{name} must be at most {most}, which is all there are, not {given}")


def fitted_department() -> Department:
    """Return a busier department, whose unprinted inputs were searched for with the paper's gains in view.

    It shows that the model can give those gains, and not that the authors had these inputs.
    """
    longer = 1.3
    return Department(
        arrival_rate=5,
        arrival_curve=tuple(round(height**2, 4) for height in _CURVE),
        simple_visit_minutes=round(longer * Department.simple_visit_minutes, 1),
        complex_visit_minutes=tuple(round(longer * minutes, 1) for minutes in Department.complex_visit_minutes),
        test_minutes=30.3,
        risks=(0.1, 0.1, 0.05, 0.05),
    )


def check_department(department: object) -> None:
    if not isinstance(department, Department):
        raise ModelError(f"department must be an emergency.Department, not {department!r:.100}")


def is_streamed(department: Department) -> bool:
    return 0 in DESIGNS[department.design].stream


def most_physicians(department: Department) -> int:
    return max(physicians for _, physicians in roster(department)[1])


def roster(department: Department) -> tuple[float, list[tuple[float, int]]]:
    """Return the hours after which the staffing repeats, and the start and the physicians of each shift in them."""
    day, night = department.physicians, department.night_physicians
    if isinstance(day, tuple):
        cycle = department.cycle_hours
        return cycle, [(cycle * block / len(day), physicians) for block, physicians in enumerate(day)]
    if night is None:
        return DAY, [(0.0, day)]
    start, end = (hour % DAY for hour in department.day_shift)
    return DAY, sorted(({0.0: night if start < end else day} | {start: day, end: night}).items())
