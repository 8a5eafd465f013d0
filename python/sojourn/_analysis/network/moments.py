"""What a network's preemptive pools do at a given time, which a transient may be asked about."""

from __future__ import annotations

import numpy as np

from sojourn._base.errors import ModelError
from sojourn._engine import Course, EdgeReader, Floats
from sojourn._lang.expr import Expr
from sojourn._lang.network.groups import by_group


def after_deciding(course: Course, expr: Expr, what: str, weights: Floats, time: float, *, is_mean: bool) -> Floats:
    """Return, by state, an expression that reads the preemptive pools' decisions. Under chance it is their mean."""
    built = course.timeline.at(time, course.timeline.first.context())
    assert built.description.wiring is not None
    compiled, picks = built.description.wiring.compiled, course.policy.after(course.policy.number_at(time))
    values = np.zeros(len(weights))
    for group, term in by_group(expr, compiled.groups):
        if group is None:
            values += built.tabulate(term, what, weights, time)
            continue
        decision = built.description.decisions.index(group.control)
        shares = EdgeReader(built).options(np.arange(len(weights), dtype=np.int32), decision)[1]
        if built.lowered.rule_of(decision) is None:
            shares = (np.arange(len(shares))[:, None] == picks[:, decision]).astype(float)
        if not is_mean and ((shares > 0).sum(axis=0) > 1).any():
            raise ModelError(f"{group.control!r} shares out its servers at random, so {what} has only a mean")
        for share, starts in zip(shares, group.options.values(), strict=False):
            allocated = group.allocated(compiled.origin, starts)
            values += share * built.tabulate(allocated.read(term), what, weights * share, time)
    return values
