"""The inputs of the telehealth model."""

from __future__ import annotations

from dataclasses import dataclass

from sojourn.models._shared.parameters import Checked, count, positive, probability


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The defaults are a point of the paper's grid (Table 4.1). Costs are per patient per unit time."""

    nurses: int = count(4, "Nurses (Cp)", most=1000)
    physicians: int = count(2, "Physicians (CG)")
    backlog: int = count(20, "Patients who wait at the start, when every nurse begins a triage (i)", least=0)
    triage_rate: float = positive(4.0, "Rate of triage (μ0)")
    solo_rate: float = positive(4.0, "Rate of care by a nurse alone (μ1)")
    joint_rate: float = positive(3.2, "Rate of care by a nurse with a physician (μ2)")
    triage_cost: float = positive(0.2, "Holding cost before and during triage (h0)")
    solo_cost: float = positive(1.0, "Holding cost during solo care (h1)")
    joint_cost: float = positive(0.2, "Holding cost while waiting for, or in, joint care (h2)")
    compulsory_share: float = probability(0.0, "Chance that triage makes joint care compulsory (p)")
    threshold: int = count(10, "The threshold rule picks joint care while fewer than this many wait", least=0)
