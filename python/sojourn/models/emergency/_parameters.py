"""The inputs of the physician's model and of the waiting room."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from sojourn import ModelError
from sojourn.models._shared.parameters import Checked, count, flag, non_negative, number, positive
from sojourn.models.emergency._fields import by_class, label_error

_some_chance = partial(number, wanted="above 0 and at most 1", accepts=lambda value: 0 < value <= 1)
_patients = partial(count, least=0, most=10**6)


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """One physician's patients, by triage label (section 4). The paper prints no values: these are this project's."""

    arrival_rates: tuple[float, ...] = by_class((0.2, 0.2, 0.2, 0.2), "Arrivals per unit time (λ)", non_negative)
    visit_rates: tuple[float, ...] = by_class(
        (4.0, 3.0, 5.0, 3.5), "Rate at which a visit by the physician ends (μ)", positive
    )
    exit_chances: tuple[float, ...] = by_class(
        (0.8, 0.4, 0.9, 0.45), "Chance of leaving after a visit (p)", _some_chance
    )
    risks: tuple[float, ...] = by_class(
        (3.0, 3.5, 1.0, 1.2), "Adverse events per patient per unit time (θ)", non_negative
    )
    test_rate: float | tuple[float, ...] = by_class(1.0, "Rate at which a test ends (η): one, or four", positive)
    test_servers: int | None = count(None, "Tests of one label that can run at once (k); none for no limit")
    capacity: int | None = count(10, "Truncation of the number present; none lets the solver choose", optional=True)
    idling: bool = flag(True, "Whether the physician may idle while a patient is available")
    clearing: bool = flag(False, "Whether nobody arrives, and the aim is the fewest events until all have left")
    available: tuple[int, ...] | None = by_class(
        None, "Patients available at the start (x); none gives 1 if clearing, else 0", _patients
    )
    in_tests: tuple[int, ...] = by_class((0, 0, 0, 0), "Patients in tests at the start (y)", _patients)

    def __post_init__(self) -> None:
        super().__post_init__()
        present = sum(self.available or ()) + sum(self.in_tests)
        if not self.clearing and self.capacity is not None and present > self.capacity:
            raise ModelError(f"available and in_tests add up to {present}, which is above capacity ({self.capacity})")


@dataclass(frozen=True, kw_only=True)
class WaitingRoom(Checked):
    """One server without preemption, by true class (section 5). Only the error rates are the paper's."""

    arrival_rates: tuple[float, ...] = by_class(
        (0.102, 0.098, 0.102, 0.098), "Arrivals per unit time (λ)", non_negative
    )
    service_times: tuple[float, ...] = by_class((1.0, 3.0, 1.0, 3.0), "Mean service time (1/μ)", positive)
    scvs: tuple[float, ...] = by_class(
        (1.0, 1.0, 1.0, 1.0), "Variance of the service time over its squared mean", non_negative
    )
    risks: tuple[float, ...] = by_class(
        (5.0, 5.0, 1.0, 1.0), "Adverse events per unit of waiting time (θ)", non_negative
    )
    urgent_error: float = label_error("urgent")
    nonurgent_error: float = label_error("nonurgent")
    simple_error: float = label_error("simple")
    complex_error: float = label_error("complex")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.arrival_rates):
            raise ModelError("arrival_rates are all 0, so nobody waits")
