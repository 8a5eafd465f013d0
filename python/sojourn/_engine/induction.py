"""Optimal control backward in time, from given values at the end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._engine.course import Discount, Error, TimedPicks
from sojourn._engine.timeline import Span, Timeline


class Enclosure(NamedTuple):
    """But for `error`, the optimal values at time 0, and those of `policy`, lie between `lower` and `upper`."""

    lower: Floats
    upper: Floats
    error: Error
    policy: TimedPicks
    sweeps: int


def induce(
    timeline: Timeline,
    terminal: Floats,
    length: float,
    discount: Discount,
    *,
    repeats: bool,
    width: float,
    relative_width: float,
    tail: float,
    context: _core.Context,
) -> Enclosure:
    """Go back from the time `length` to 0, aiming at bounds `width` apart, or `relative_width` of the value if more."""
    induction = _core.Induction(terminal, discount.options(tail), length, width, relative_width)
    jumps: list[tuple[float, int, Ints]] = []
    for begin, end in reversed(list(timeline.calendar.spans(0.0, length)) or [Span(0.0, 0.0)]):
        induction.cross(timeline.at(begin, context).mdp, begin, end, context)
        if (jump := timeline.jump(begin, context)) is not None:
            lower, upper = induction.lower(), induction.upper()
            best = jump.best(upper, induction.picks())
            induction.restart(jump.backward(lower), jump.backward(upper, best))
            jumps.append((begin, jump.decision, best[:, jump.decision]))
    first = induction.picks()
    times, ends, states, picks = induction.changes()
    picks = picks.reshape(len(states), first.shape[1])
    rows = map(slice, [0, *ends], ends)
    changes = [(time, states[own], picks[own]) for time, own in zip(times, rows, strict=True)]
    first, changes = _with_jumps(first, changes[::-1], jumps)
    policy = TimedPicks.of(first, changes, length, repeats)
    return Enclosure(induction.lower(), induction.upper(), Error(*induction.error()), policy, induction.sweeps())


def _with_jumps(
    first: Ints, changes: list[tuple[float, Ints, Ints]], jumps: list[tuple[float, int, Ints]]
) -> tuple[Ints, list[tuple[float, Ints, Ints]]]:
    """Return the policy in which the decision of the jumps, which no step of the grid makes, is as they made it."""
    if not jumps:
        return first, changes
    decision, by_jump = jumps[0][1], {time: picks for time, _, picks in jumps}
    by_step = {time: (states, picks) for time, states, picks in changes}
    now, merged = first.copy(), []
    now[:, decision] = by_jump.pop(0.0, now[:, decision])
    first = now.copy()
    for time in sorted({*by_jump, *by_step}):
        before = now.copy()
        if time in by_step:
            now[by_step[time][0]] = by_step[time][1]
        now[:, decision] = by_jump.get(time, before[:, decision])
        states = np.flatnonzero((now != before).any(axis=1)).astype(np.int32)
        merged += [(time, states, now[states])] if states.size else []
    return first, merged


def optimistic_values(
    timeline: Timeline, terminal: Floats, length: float, discount: Discount, tail: float, context: _core.Context
) -> Floats:
    """Return values that are a little too low, for a small part of the work."""
    for begin, end in reversed(list(timeline.calendar.spans(0.0, length))):
        mdp = timeline.at(begin, context).mdp
        terminal = _core.optimistic_values(mdp, terminal, end - begin, discount.options(tail), context)
        if (jump := timeline.jump(begin, context)) is not None:
            terminal = jump.backward(terminal)
    return terminal
