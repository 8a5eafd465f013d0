"""The inputs of the investigator model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from sojourn import ModelError
from sojourn.models._shared.parameters import Checked, count, flag, non_negative, number, positive, probability, several

STATIONS = ("first_step", "back_office", "final_step")
_ROUNDING = 1e-12
_WITH_ARRIVALS = ("reneging_rate", "abandonment_cost", "holding_costs")


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The defaults are those of the paper's Figure 2(a). Service rates are those of one server.

    After each station, a customer who is routed neither to the back office nor to the final step leaves.
    """

    first_step_rate: float = positive(1.0, "Rate of the first step (μ0)")
    back_office_rate: float = positive(1.0, "Rate of one back-office server (μ1)")
    final_step_rate: float = positive(1.0, "Rate of the final step (μ2)")
    slots: int = count(5, "Most customers between the end of the first step and leaving (B)")
    interruption_rate: float = non_negative(0.1, "Interruptions per unit time by a customer with none pending (ν)")
    interruption_service_rate: float = positive(10.0, "Rate of dealing with an interruption (μI)")
    back_office_servers: int = count(1, "Servers in the back office (c)")
    idling: bool = flag(True, "Whether an investigator may idle while there is work to do")
    threshold_share: float = number(
        0.5, "Share of the slots that the threshold policy fills (κ)", "between 0 and 1", lambda share: 0 < share < 1
    )
    cap: int = count(3, "Most customers that capped LBF admits")
    investigators: int = count(1, "Investigators (n)", most=50)
    pooled: bool = flag(True, "Whether any investigator can serve any customer")
    back_office_slots: int | None = count(None, "A further limit on customers at the back office (B1)")
    final_step_slots: int | None = count(None, "A further limit on customers at the final step (B2)")
    first_step_to_back_office: float = probability(1.0, "Routing probability p01")
    first_step_to_final_step: float = probability(0.0, "Routing probability p02")
    back_office_to_back_office: float = probability(0.0, "Routing probability p11")
    back_office_to_final_step: float = probability(1.0, "Routing probability p12")
    final_step_to_back_office: float = probability(0.0, "Routing probability p21")
    final_step_to_final_step: float = probability(0.0, "Routing probability p22")
    investigator_slots: int | None = count(None, "A further limit on customers for each investigator")
    preemptive: bool = flag(True, "Whether an interruption or another customer may break into a task")
    arrival_rate: float | None = positive(None, "Arrivals per unit time (λ); none if a new customer is always at hand")
    reneging_rate: float = non_negative(0.1, "With arrivals: rate of giving up before the first step has ended (γ)")
    abandonment_cost: float = non_negative(1.0, "With arrivals: cost of a customer who gives up (a)")
    holding_costs: tuple[float, ...] = several(
        (0.0, 0.0, 0.0), "With arrivals: cost per customer per unit time at each station (b0, b1, b2)", non_negative, 3
    )
    horizon: float | None = positive(None, "Time up to which to add up, from an empty system (T); none for the average")

    def __post_init__(self) -> None:
        super().__post_init__()
        for station in STATIONS:
            if (total := sum(routes(self, station)[:2])) > 1 + _ROUNDING:
                raise ModelError(f"{station}_to_back_office and {station}_to_final_step add up to {total:g}, above 1")
        (p11, p12, _), (p21, p22, _) = routes(self, "back_office"), routes(self, "final_step")
        if (1 - p11) * (1 - p22) - p12 * p21 < _ROUNDING:
            raise ModelError("customers never leave: lower one of back_office_to_... or final_step_to_...")
        for name in _WITH_ARRIVALS:
            if self.arrival_rate is None and getattr(self, name) != getattr(Parameters, name):
                raise ModelError(f"{name} needs an arrival_rate; without one the aim is the greatest throughput")
        if self.investigators > 1 and not self.pooled and (self.arrival_rate is not None or not self.preemptive):
            raise ModelError("with an arrival_rate or preemptive=False, several investigators need pooled=True")
        if not self.preemptive and self.final_step_slots is not None and self.first_step_to_final_step:
            raise ModelError(
                "with preemptive=False, a first step could wait for ever for one of the final_step_slots: "
                "leave that limit out, or set first_step_to_final_step=0"
            )


def routes(parameters: Parameters, station: str) -> tuple[float, float, float]:
    """Return the chances of going from a station to the back office, to the final step, and out."""
    back, final = (getattr(parameters, f"{station}_to_{target}") for target in STATIONS[1:])
    return back, final, 1 - back - final if back + final < 1 - _ROUNDING else 0.0


def threshold(parameters: Parameters) -> int:
    """Return the back office's queue at which the threshold policy stops admitting."""
    return max(1, math.ceil(round(parameters.threshold_share * parameters.slots, 9)))  # 0.1 * 30 is not quite 3.


def needs_to_keep_up(parameters: Parameters) -> bool:
    """Whether the cost is infinite unless every arrival is served."""
    p = parameters
    return p.arrival_rate is not None and not p.reneging_rate and waiting_cost(p) > 0 and p.horizon is None


def saturated(parameters: Parameters) -> Parameters:
    """Return the same system with a new customer always at hand."""
    return replace(parameters, arrival_rate=None, **{name: getattr(Parameters, name) for name in _WITH_ARRIVALS})


def waiting_cost(parameters: Parameters) -> float:
    """Return aγ + b0, the cost per unit time of a customer whose first step has not ended (equation 10)."""
    return parameters.abandonment_cost * parameters.reneging_rate + parameters.holding_costs[0]
