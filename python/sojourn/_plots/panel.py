"""What one panel of a policy's picture shows: the picks, the near ties, and what the truncation distorts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn._api.policy import Policy
from sojourn._base.arrays import Ints, Mask
from sojourn._engine import Appraiser, Solved
from sojourn._lang.signals import Steps
from sojourn._plots.sight import Sight
from sojourn._plots.zone import Zone, find_zone


class Panel(NamedTuple):
    sight: Sight
    steps: Steps
    tied: Mask  # By state and decision.
    zone: Zone


def panel_of(
    policy: Policy, places: list[int], x: Any, y: Any, at: Mapping[Any, Any], ties: float, truncation: bool | None
) -> Panel:
    """Return what a picture shows of the decisions that have these places."""

    def choices(numbers: Ints) -> Ints:
        contested = np.column_stack([each.contested for each in policy._appraiser.margins(places, numbers)])
        return np.where(contested, policy._solved.alternatives_at(numbers)[:, places], np.int32(-1))

    names, built = [list(policy._names)[place] for place in places], policy._at_stage_of(places)
    sight, taken = Sight(built, names, x, y, at, lambda: policy._times, choices), policy._taken_in(built)[:, places]
    section = sight.section
    section.keep_likeliest(section.of(taken))
    steps = sight.steps(policy._solved, section.numbers, section.of(taken))
    amounts, stakes = sight.margins(policy._appraiser, places, section.numbers)
    tied = (amounts <= ties * stakes + policy._solved.solution.tie_slack) & (ties > 0)

    def changes(wider: Solved, numbers: Ints) -> Mask:
        """A preference is the truncation's doing if a wider one reverses it, or takes most of it away."""
        weaker = sight.margins(Appraiser(wider), places, numbers)[0] < amounts / 2
        differs = sight.differs(steps, sight.steps(wider, numbers, wider.alternatives_at(numbers)[:, places]))
        return np.asarray(((weaker | differs) & ~tied).any(axis=1))

    return Panel(sight, steps, tied, find_zone(policy._distortion, section, truncation, changes))
