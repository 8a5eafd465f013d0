"""Which of the paper's theorems a clinic falls under (Table 2.1, and Theorems 2.1 to 2.3)."""

from __future__ import annotations

import math
from typing import NamedTuple

from sojourn import ModelError
from sojourn.models.telehealth._parameters import Parameters

_ROUNDING = 1e-12


class Regime(NamedTuple):
    """What the paper proves about a clinic, and what follows for investing in joint care."""

    name: str  # How joint care compares with solo care for one patient, such as "cheaper but slower".
    theorem: str | None  # Such as "2.1(1)"; None where the paper proves nothing.
    policy: str  # What is proven to be optimal.
    investment: str  # Whether physicians are worth having.


def regime(parameters: Parameters) -> Regime:
    """Return the clinic's regime. It depends on whether joint care is cheaper (h2/μ2 < h1/μ1), and whether faster."""
    p = parameters
    if p.compulsory_share:
        raise ModelError(f"the paper's theorems need compulsory_share=0, not {p.compulsory_share:g}")
    is_cheaper = p.joint_cost / p.joint_rate < p.solo_cost / p.solo_rate * (1 - _ROUNDING)
    is_faster, is_slower = p.joint_rate > p.solo_rate, p.joint_rate < p.solo_rate
    is_ample = p.physicians >= p.nurses
    speed = "faster" if is_faster else "slower" if is_slower else "as fast"
    link = "but" if is_faster != is_cheaper and (is_faster or is_slower) else "and"
    name = f"{'cheaper' if is_cheaper else 'no cheaper'} {link} {speed}"
    if not is_cheaper and not is_faster:
        theorem = "2.3(2a)" if is_ample else "2.2"
        return Regime(name, theorem, "never call a physician", "physicians are of no use to patients who have a choice")
    if not is_cheaper:
        policy = "call a physician once the backlog is long" if is_ample else "the paper proves nothing"
        return Regime(
            name, "2.3(2b)" if is_ample else None, policy, "physicians can pay by their speed, in a long backlog"
        )
    if is_slower:
        investment = "physicians pay while the backlog is short, but do not help to clear a long one"
        return Regime(name, "2.3(1b)" if is_ample else "2.1(1)", "treat alone once the backlog is long", investment)
    if is_ample:
        return Regime(name, "2.3(1a)", "always call a physician", "physicians are essential, and there are enough")
    policy, investment = (
        "call a physician whenever one is free",
        "physicians are essential, since each is called whenever free",
    )
    if not is_faster:
        return Regime(name, "2.1(2)", f"{policy}, and wait for none once the backlog is long", investment)
    # Condition 2.5: from so many patients ahead, joint care is both slower and dearer.
    stay = max(1, p.solo_cost / p.joint_cost) / p.solo_rate
    ahead = math.ceil(min(stay * p.physicians * p.joint_rate * (1 - _ROUNDING), p.nurses + 1)) - 1
    if ahead < p.nurses:
        policy += f", and treat alone if the physicians have {ahead} or more patients, waiting or in care"
    return Regime(name, "2.1(3)", policy, investment)
