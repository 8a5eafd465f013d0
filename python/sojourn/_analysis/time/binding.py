"""Which questions need the clock, and how a policy is held for them."""

from __future__ import annotations

from sojourn._analysis.policy_binding import hold_all, within_reach
from sojourn._engine import TimedPicks
from sojourn._lang.description import Description
from sojourn._lang.objectives import Horizon, Objective
from sojourn._lang.rules import PolicyLike, as_plan
from sojourn._lang.schedules import schedules_in


def is_timed(description: Description, objective: Objective) -> bool:
    """Return whether the answer depends on the clock, other than through the steps that are left."""
    return (isinstance(objective, Horizon) and objective.time is not None) or bool(
        schedules_in([description, objective])
    )


def follow(description: Description, policy: PolicyLike) -> tuple[Description, TimedPicks | None]:
    """Return the model held to a policy. On its own model a solved one comes as picks instead, which is far quicker."""
    own = as_plan(policy, "the policy")._picks_on(description)
    return own or (within_reach(hold_all(description, policy), policy), None)
