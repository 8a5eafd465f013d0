"""How much each automatic limit changes the answer.

Under one policy, the true headline number exceeds the truncated one by the sum, over the moves that a limit stops, of

    occupation of the state * rate * (impulse + h(target) - h(state)),

where h holds the true values. Those are unknown at the limit, so the same move is read off the truncated values: just
inside, and a quarter of the way in, where the limit has not flattened them.

Where the moves cannot be followed one by one, the time against a limit is weighed with the values' mean slope.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Dynamics, Move, Moves, Points
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.occupation import Occupation, decay_of, heights_of, marginals_of
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Context, Solved
from sojourn._lang.description import Description
from sojourn._lang.objectives import Average, Objective, ReachEver, Stopping, Total

_CHUNK = 2**15
_STEEPENING = 2  # Allows for the values to be steeper at the limit than further in.
_ROUGH_STEEPENING = 4  # The same, against their mean slope.
_AVOIDED = 0.01  # Of the time at a limit. With less in states where it stops a move, the policy avoids those.
_LONG = 64  # A tenth of so many heights still evens out batches.
_THINNING = 10  # From half way to nine tenths of the way. Without any drift, the time falls by a factor of 5.


class Stopped(NamedTuple):
    """The moves that the limits stop."""

    targets: Points
    flows: Floats  # The occupation times the rate.


@dataclass(frozen=True)
class ErrorEstimate:
    """Arrays are by limit."""

    mass: Floats  # The share of the occupation in states where the limit stops a move, or keeps a policy from one.
    effect: Floats  # The estimated size of its effect on the headline number.
    decay: Floats  # The rate at which the logarithm of the occupation falls, on the way to the limit.
    fill: Floats  # The mean of what it holds down, as a share of the limit.
    boundary_mass: float  # Of all limits together, the user's too.
    weight: float  # The time that the objective counts.
    duration: float  # The expected time until a total ends, or until the long run begins.
    stops_anything: bool  # In any state, visited or not.
    shares: Floats  # By state.
    exits: Stopped | None = None  # If the moves were followed.
    inner_decay: Floats | None = None  # Then also the decay half way to the limit, where no policy makes use of it.


def can_follow_moves(description: Description, objective: Objective = Average()) -> bool:
    """Return whether each move has one target, and the limits do nothing but stop some moves."""
    return description.has_plain_events and description.states == "all" and not isinstance(objective, Stopping)


def estimate_error(solved: Solved, limits: Limits, written: Description, context: Context) -> ErrorEstimate | None:
    """Return the estimate for a solution of `limits.impose(written)`, unless that cannot be computed."""
    built = solved.built
    try:
        occupation = solved.occupation(context)
        # A limit that is met only on the way can decide where the process ends up.
        is_passing = isinstance(solved.objective, Average) and not occupation[built.mdp.start]
        passing = solved.passing_times(context) if is_passing else np.zeros(1)
    except (ModelError, NotConverged):
        return None
    with np.errstate(over="ignore"):
        weight, duration = occupation.sum(), passing.sum()
        if not np.isfinite(weight + duration):
            return None
    shares = occupation / (weight or 1) + passing / (duration or 1)
    duration = float(weight if isinstance(solved.objective, Total) else duration)
    if not can_follow_moves(written, solved.objective):
        (spent := Occupation(built)).add(built, shares * weight)
        return replace(rough_estimate(solved, limits, written, spent), duration=duration)
    dynamics, on_boundary = Dynamics(written), built.blocking_truncations() != 0
    suspects = np.flatnonzero((shares > 0) & (on_boundary | bool(limits.spilling))).astype(np.int32)
    mass, effect = np.zeros((2, len(limits.sizes)))
    exits, flows = [np.zeros((0, len(dynamics.lowered.variables)), dtype=np.int64)], [np.zeros(0)]
    for begin in range(0, len(suspects), _CHUNK):
        numbers = suspects[begin : begin + _CHUNK]
        points = built.points(numbers)
        stopped = np.zeros((len(points), len(limits.sizes)), dtype=bool)
        for move in Moves(dynamics, points):
            broken = limits.broken(move.target)
            stopped |= broken
            if (rows := broken.any(axis=1)).any():
                cut = move._replace(rate=move.rate[rows], impulse=move.impulse[rows], target=move.target[rows])
                stakes = _stakes(solved, limits, points[rows], cut)
                exits.append(cut.target)
                flows.append(occupation[numbers[rows]] * cut.rate)
                effect += (flows[-1] * stakes) @ broken[rows]
        mass += shares[numbers] @ stopped
        on_boundary[numbers] |= stopped.any(axis=1)
    marginals = marginals_of(built, limits, shares)
    if any(decision.rule is None for decision in dynamics.lowered.decisions):
        # A policy may never start the work whose end a limit would stop. Then only the time at the limit shows it.
        near = np.array([each[-2:].sum() * (len(each) > 2) for each in marginals])
        mass = np.where(mass < _AVOIDED * near, near, mass)
    return ErrorEstimate(
        mass,
        _STEEPENING * effect,
        np.array([decay_of(marginal) for marginal in marginals]),
        _fills(marginals),
        float(occupation[on_boundary].sum() / (weight or 1)),
        float(weight),
        duration,
        bool(on_boundary.any()),
        shares,
        Stopped(np.concatenate(exits), np.concatenate(flows)),
        np.array([decay_of(marginal[: 2 * len(marginal) // 3 + 1], parts=4) for marginal in marginals]),
    )


def rough_estimate(
    solved: Solved, limits: Limits, written: Description, occupation: Occupation, resolution: float = 0
) -> ErrorEstimate:
    """Return the estimate from the time in each state alone. A share of it below `resolution` may be noise."""
    weight, values, headline = occupation.duration or 1, solved.solution.values, abs(solved.solution.headline)
    pressed, marginals = occupation.profile(limits, written)
    resolved = [np.trim_zeros(each * (each > resolution * weight), "b") for each in marginals]
    decay = np.array([decay_of(each) for each in resolved])
    if resolution:  # Then solves are dear. Past many servers the decay steepens, and wide parts would overshoot.
        nearer = np.array([decay_of(each, parts=10) if len(each) > _LONG else 0 for each in resolved])
        decay = np.where(decay > 0, np.maximum(decay, nearer), 0)
    mass = np.where((decay == 0) & (pressed <= resolution * weight), 0, pressed / weight)
    slopes = _ROUGH_STEEPENING * np.ptp(values[np.isfinite(values)]) / np.maximum(limits.sizes, _ROUGH_STEEPENING)
    effect = mass * (weight * occupation.fastest_rate * slopes + headline)  # The moves may pay costs too.
    effect[list(limits.spilling)] = 0  # There the values may be flat.
    if isinstance(solved.objective, ReachEver):
        # A path that reaches a limit counts as escaped, which it has not if the time thins out on the way there.
        for place, (each, size) in enumerate(zip(marginals[:-1], limits.sizes, strict=False)):
            thins = each[size // 2 :].max() > _THINNING * each[int(0.9 * size) :].max()
            effect[place] = thins * occupation.fastest_rate * each[-2:].sum()
            mass[place] = mass[place] > 0 or heights_of(solved.built, limits.quantities()[place]).max() == size
    shares = occupation.times / (occupation.times.sum() or 1)
    acts = occupation.is_blocked or bool(limits.spilling or mass.any())
    return ErrorEstimate(mass, effect, decay, _fills(marginals), occupation.boundary_mass, weight, 0, acts, shares)


def _fills(marginals: list[Floats]) -> Floats:
    return np.array([each @ np.linspace(0, 1, len(each)) / (each.sum() or 1) for each in marginals])


def _stakes(solved: Solved, limits: Limits, points: Points, move: Move) -> Floats:
    """Return the size of what is lost or saved each time that the move is stopped."""
    landing = limits.spilled(move.target)
    blocked = limits.broken(landing).any(axis=1)
    landing[blocked] = points[blocked]
    excess = limits.heights(move.target) - np.array(limits.sizes)
    values = solved.solution.values
    stakes: Floats = np.full(len(points), np.nan)
    for inward in _inward(limits, points, excess):
        wanted, got = (solved.built.numbers(ends - inward) for ends in (move.target, landing))
        with np.errstate(invalid="ignore"):
            reading = np.abs(values[wanted] - values[got] + blocked * move.impulse)
        stakes = np.fmax(stakes, np.where((wanted >= 0) & (got >= 0), reading, np.nan))
    if (unknown := ~np.isfinite(stakes)).any():
        overshoot = (excess / np.maximum(limits.sizes, 1)).max(axis=1)
        spread = np.ptp(values[np.isfinite(values)])
        stakes[unknown] = (spread * np.maximum(overshoot, 1) ** 2 + blocked * np.abs(move.impulse))[unknown]
    return np.asarray(stakes + blocked * move.by_signal)


def _inward(limits: Limits, points: Points, excess: Points) -> Points:
    """Return two shifts that bring each target within the limits. For the sum, the longest queue gives way."""
    heights = limits.heights(points)[:, :-1]
    needed = excess[:, :-1].copy()
    if summed := limits.summed:
        longest = np.arange(len(points)), np.array(summed)[heights[:, summed].argmax(axis=1)]
        needed[longest] = np.maximum(needed[longest], excess[:, -1])
    shifts = np.zeros((2, *points.shape), dtype=np.int64)
    depths = (needed > 0) * np.array([needed, np.maximum(needed, heights // 4)])
    for place, axis in enumerate(limits.axes):
        shifts[:, :, axis.column] += axis.sign * depths[:, :, place]
    return shifts
