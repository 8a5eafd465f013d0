"""Which questions need the clock, and how a policy is held for them."""

from __future__ import annotations

from sojourn._analysis.policy_binding import hold_all, within_reach
from sojourn._analysis.signals import needs_refining, with_first_bins
from sojourn._base.errors import ModelError
from sojourn._engine import TimedPicks, lower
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


def with_settled_signals(description: Description, tol: float) -> Description:
    """Return the model with its signals' bins. A limit on a signal would move all the time, which no grid follows."""
    for event in lower(description).events:
        if event.signal is None:
            continue
        if event.name not in description.rules:
            raise ModelError(
                f"the decision {event.name!r} sees a signal, which cannot be optimised with a schedule or over a "
                "Horizon in continuous time; give it a rule with fix=, or write one event for each band of the signal"
            )
        if needs_refining(event, description.rules[event.name]):
            raise ModelError(
                f"the bins of the signal {event.signal.name!r} are not refined through time; "
                "fix their number, as in event.signal(..., bins=1000)"
            )
    return with_first_bins(description, tol)
