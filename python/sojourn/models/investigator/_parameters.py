"""The inputs of the investigator model."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sojourn import ModelError
from sojourn.models._shared.parameters import Checked, count, flag, non_negative, number, positive, probability

STATIONS = ("first_step", "back_office", "final_step")
_ROUNDING = 1e-12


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

    def __post_init__(self) -> None:
        super().__post_init__()
        for station in STATIONS:
            if (total := sum(routes(self, station)[:2])) > 1 + _ROUNDING:
                raise ModelError(f"{station}_to_back_office and {station}_to_final_step add up to {total:g}, above 1")
        (p11, p12, _), (p21, p22, _) = routes(self, "back_office"), routes(self, "final_step")
        if (1 - p11) * (1 - p22) - p12 * p21 < _ROUNDING:
            raise ModelError("customers never leave: lower one of back_office_to_... or final_step_to_...")


def routes(parameters: Parameters, station: str) -> tuple[float, float, float]:
    """Return the chances of going from a station to the back office, to the final step, and out."""
    back, final = (getattr(parameters, f"{station}_to_{target}") for target in STATIONS[1:])
    return back, final, 1 - back - final if back + final < 1 - _ROUNDING else 0.0


def threshold(parameters: Parameters) -> int:
    """Return the back office's queue at which the threshold policy stops admitting."""
    return max(1, math.ceil(round(parameters.threshold_share * parameters.slots, 9)))  # 0.1 * 30 is not quite 3.
