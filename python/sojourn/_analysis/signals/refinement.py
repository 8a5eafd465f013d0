"""Refining the bins of the signals whose bins the user has not fixed.

Each cost is averaged over each bin, so binning loses only what a choice could gain by changing within a bin. If the bin
at a limit holds a share d of the rarer choice's probability, that choice's rate is right to d, and what it gains is
right to d². So the bins at the limits are divided, and the model is solved again, until the answer has settled, or the
loss at each firing, times the most firings that there can be, is within the tolerance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from sojourn._analysis.signals.first_bins import restricted, with_first_bins, with_signals
from sojourn._analysis.truncation import Runner
from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError, Unstable
from sojourn._engine import (
    Evaluator,
    SignalCosts,
    Solved,
    breakpoints,
    stretches_of,
)
from sojourn._engine.lowering import Event, lower
from sojourn._lang.description import Description
from sojourn._lang.objectives import Average, Discounted, Horizon, Objective, Total
from sojourn._lang.rules import Rule
from sojourn._lang.signals import (
    LEAST_TAIL,
    MAX_BINS,
    Bins,
    Density,
    Signal,
    running_sums,
    subdivided,
    tails_at,
    tests_in,
)

Counts: TypeAlias = "np.typing.NDArray[np.int64]"

_MOST_ROUNDS = 20
_MOST_ADDED = 2**17  # Bins at the limits on one signal, in one round.
_CHEAP = 2**12  # As many as take a few milliseconds.
_RAREST = 1e-20  # The engine has too few digits for a choice that is rarer than this.


class _Limits(NamedTuple):
    """How the bins of one signal suit a policy."""

    coarseness: Floats  # By bin: its probability over that of the rarer choice at a limit beside it, or 0.
    is_outermost: bool  # A limit lies where a tail's bins end.


def _needs_refining(event: Event, rule: str | Rule | None) -> bool:
    """Return whether the event's choice can change within one of its signal's automatic bins."""
    if event.signal is None or event.signal._law is None:
        return False
    return len(event.choices) > 1 if rule is None else isinstance(rule, Rule) and tests_in(rule) is not None


class RefinedRun:
    """A run whose every solve refines the bins, so that the truncation can be chosen around it."""

    def __init__(self, description: Description, run: Runner) -> None:
        self.description = with_first_bins(description, run.tol)
        self.objective: Objective = run.objective
        self.tol, self.context, self.deadline = run.tol, run.context, run.deadline
        self.complaint = ""  # About the last solve.
        self._run = run
        self._signals: dict[int, Signal] = {}
        self._mixed: set[int] = set()  # Signals along which a rule's odds may change, which no stretch shows.
        for place, event in enumerate(lower(self.description).events if description.signals() else ()):
            if event.signal is not None and _needs_refining(event, rule := description.rules.get(event.name)):
                self._signals[place] = event.signal
                parts = rule._walk() if isinstance(rule, Rule) else ()
                if isinstance(event.signal._law, Density) and any(part._kind == "mix" for part in parts):
                    self._mixed.add(place)

    def allow(self, seconds: float, at_most: float = math.inf) -> None:
        self._run.allow(seconds, at_most)
        self.context, self.deadline = self._run.context, self._run.deadline

    def solve(self, description: Description, warm_start: Solved | None = None, tol: float | None = None) -> Solved:
        """Return the answer for bins that are fine enough, or else one that is marked as not converged."""
        self.complaint = ""
        try:
            solved = self._run.solve(with_signals(description, self._signals), warm_start, tol)
        except Unstable:
            self._check_cuts()
            raise
        streak = 0  # The rounds in a row that left the answer as it was.
        for count in itertools.count():
            if not self._signals or not solved.solution.converged:
                break
            limits = _limits_of(solved, self._signals)
            events = solved.built.lowered.events
            parts = {at: self._parts(events[at], each.coarseness, solved, count, streak) for at, each in limits.items()}
            if all(each.max() == 1 for each in parts.values()):
                self._check_tails(description, solved, limits, tol)
                break
            if count == _MOST_ROUNDS or max(each.sum() for each in parts.values()) > MAX_BINS:
                return self._give_up(solved, "the bins of the signals could be divided no further")
            signals = {place: _divided(self._signals[place], each) for place, each in parts.items()}
            finer = self._run.solve(with_signals(description, signals), solved, tol)
            if finer.solution.out_of_time:
                solved.solution.out_of_time = True
                return self._give_up(solved, "the time (max_seconds) ran out")
            size, change = abs(solved.solution.headline), abs(finer.solution.headline - solved.solution.headline)
            # A solve that stalled at its warm start agrees too, but its bounds stay wide. A total starts afresh.
            is_telling = isinstance(self.objective, Total) or np.ptp(finer.solution.bounds) <= 100 * self.tol * size
            if not finer.solution.converged and is_telling and change <= self.tol * size:
                break  # The answer has settled, and finer bins only defeat the proof of its bounds.
            self._signals = signals
            finer.solution.stats.solve_seconds += solved.solution.stats.solve_seconds
            finer.built.build_seconds += solved.built.build_seconds
            streak = streak + 1 if _agree(solved, finer, self.tol) else 0
            solved = finer
        return solved

    def _parts(self, event: Event, coarseness: Floats, solved: Solved, count: int, streak: int) -> Counts:
        """Return into how many parts to divide each bin, after `count` rounds of which the last `streak` agreed."""
        assert event.signal is not None
        if not isinstance(event.signal._law, Density):
            return np.ones(len(coarseness), dtype=np.int64)
        masses, objective, root = event.signal._bins.probabilities, self.objective, math.sqrt(self.tol)
        tails = tails_at(masses)
        shares = masses / np.maximum(np.maximum(tails[1:], tails[:-1]), _RAREST)
        changes_by_step = isinstance(objective, Horizon) and event.name not in solved.built.description.rules
        at_risk = np.maximum(coarseness, shares) if changes_by_step else coarseness  # Later steps have limits anywhere.
        excess = np.sqrt(_losses(event, solved) / self.tol)
        needed = np.minimum(at_risk / root, excess)
        parts = np.where(needed > 1, 2 * needed, 1)
        if not streak:  # Where no bound on the loss will do, only another solve can tell.
            parts = np.maximum(parts, np.where(excess > 1, np.where(coarseness > self.tol, 4, 1 + changes_by_step), 1))

        # Limits and rates are right only to first order. They get the tolerance itself while that is cheap.
        coarse = coarseness > self.tol
        if coarse.any() and (cheap := _CHEAP / coarse.sum()) >= 16:
            parts = np.maximum(parts, np.minimum(cheap, 2 * coarseness / self.tol))
        if count == 0 and isinstance(objective, Average):
            parts = np.maximum(parts, coarseness / max(coarseness.sum() / (4 * _CHEAP), self.tol))
        parts = 1 + (parts - 1) * min(_MOST_ADDED / max((parts - 1).sum(), 1), 1)
        if streak >= 2 and count >= 3:  # Rounding moves the limits from bin to bin.
            parts[:] = 1
        if event.number in self._mixed and not streak:
            parts = np.maximum(parts, np.where(shares > 0.03 / 4**count, 4, 2))
        return np.asarray(np.ceil(parts), dtype=np.int64)

    def _check_tails(
        self, description: Description, solved: Solved, limits: Mapping[int, _Limits], tol: float | None
    ) -> None:
        """Refuse an answer that depends on where the bins end. Only a total can wait for so rare a value."""
        outermost = {place: self._signals[place] for place, each in limits.items() if each.is_outermost}
        if not outermost or not isinstance(self.objective, Total):
            return
        shorter = {place: _shortened(signal) for place, signal in outermost.items()}
        probe = self._run.solve(with_signals(description, self._signals | shorter), solved, tol)
        if probe.solution.converged and not _agree(solved, probe, self.tol):
            raise _too_rare(next(iter(outermost.values())))

    def _check_cuts(self) -> None:
        """Refuse a total that may look infinite only because a rule's cut lies where the bins have given out."""
        for event in lower(self.description).events if isinstance(self.objective, Total) else ():
            signal, rule = event.signal, self.description.rules.get(event.name)
            if signal is not None and isinstance(signal._law, Density) and isinstance(rule, Rule):
                grid = signal._law.grid
                cuts = breakpoints([term for part in rule._walk() for term in part._terms], grid)
                if (np.interp(cuts, grid, tails_at(signal._law.masses(grid))) < _RAREST).any():
                    raise _too_rare(signal) from None

    def _give_up(self, solved: Solved, obstacle: str) -> Solved:
        solved.solution.converged = False
        self.complaint = f"{obstacle} before the answer had settled. The bounds cover the binned model only."
        return solved


def _too_rare(signal: Signal) -> ModelError:
    return ModelError(
        f"the policy waits for a value of the signal {signal.name!r} that is too rare to compute with, and the answer "
        "may be infinite. Is waiting meant to cost so little, or a rule's cut to lie so far out?"
    )


def _limits_of(solved: Solved, signals: Mapping[int, Signal]) -> dict[int, _Limits]:
    events = solved.built.lowered.events
    names = {events[place].name for place in signals}
    by_decision = {name: stretches_of(solved, name, solved.built.order) for name in names}
    found = {}
    for place, signal in signals.items():
        stretches, masses = by_decision[events[place].name], signal._bins.probabilities
        inner = np.flatnonzero((stretches.event == place) & (stretches.end < len(masses)))
        ends = stretches.end[inner]
        rarer = np.maximum(np.minimum(stretches.probability[inner], stretches.probability[inner + 1]), LEAST_TAIL)
        coarseness = np.zeros(len(masses))
        for beside in (np.maximum(np.ceil(ends) - 1, 0).astype(int), ends.astype(int)):
            np.maximum.at(coarseness, beside, np.minimum(masses[beside] / rarer, 1))
        if (edges := signal._bins.quantiles).size:
            coarseness[np.diff(edges) <= 8 * np.spacing(np.abs(edges[1:]))] = 0
        outer = _outer_edges(signal)
        coarseness[outer[1:] | outer[:-1]] = 0
        found[place] = _Limits(coarseness, bool(outer[np.rint(ends).astype(int)].any()))
    return found


def _losses(event: Event, solved: Solved) -> Floats:
    """Return, by bin, how much a limit within it could change any state's answer, relative to the start state's."""
    assert event.signal is not None
    masses, built, headline = event.signal._bins.probabilities, solved.built, abs(solved.solution.headline)
    match solved.objective:
        case Average():
            time = 1.0
        case Discounted(rate=rate, factor=factor):
            time = 1 / (1 - factor) if factor is not None else 1 / rate if rate else math.inf
        case Horizon(_length=steps):
            time = steps
        case _:
            time = math.inf
    if event.name in built.description.rules or not (time < math.inf and 0 < headline < math.inf):
        return np.full(len(masses), np.inf)
    states = built.declared_states[: 1 if event.rate._op == "constant" else None]
    rates = Evaluator([event.rate])(states)
    with np.errstate(all="ignore"):
        steps_between = np.ptp(np.diff(SignalCosts(event).table), axis=0)
        spread = np.maximum(np.append(steps_between, 0), np.append(0, steps_between))
        losses = time * rates[np.isfinite(rates)].max(initial=0) * masses * spread / (8 * headline)
    return np.where(np.isnan(losses), np.inf, losses)


def _outer_edges(signal: Signal) -> Mask:
    """Return, by edge, whether it lies where the bins of a tail give out."""
    masses, law = signal._bins.probabilities, signal._law
    assert law is not None
    is_open = law.is_open if isinstance(law, Density) else law.values[[0, -1]] != signal._declared.values[[0, -1]]
    below, above = running_sums(masses)
    low, high = np.maximum(1e3 * masses[[0, -1]] * is_open, _RAREST)
    return np.asarray(((below > 0) & (below <= low)) | ((above > 0) & (above <= high)))


def _divided(signal: Signal, parts: Counts) -> Signal:
    if parts.max() == 1 or not isinstance(signal._law, Density):
        return signal
    return signal._with_bins(Bins.between(signal._law, subdivided(signal._bins.edges(signal._law), parts), LEAST_TAIL))


def _shortened(signal: Signal) -> Signal:
    bins, inner = signal._bins, ~_outer_edges(signal)
    if isinstance(signal._law, Density):
        return signal._with_bins(Bins.between(signal._law, bins.edges(signal._law)[inner], LEAST_TAIL))
    return signal._with_bins(restricted(bins, inner[1:] & inner[:-1]))


def _agree(one: Solved, other: Solved, tol: float) -> bool:
    """Return whether two answers are the same, as far as their bounds and the tolerance tell."""
    (lower, upper), (other_lower, other_upper) = one.solution.bounds, other.solution.bounds
    slack = tol * abs(other.solution.headline) if math.isfinite(other.solution.headline) else 0
    return bool(lower <= other_upper + slack and other_lower <= upper + slack)


def with_settled_signals(description: Description, tol: float) -> Description:
    """Return the model with bins that serve at all times. An optimised limit would move, which no grid follows."""
    for event in lower(description).events:
        if event.signal is None:
            continue
        if event.name not in description.rules:
            raise ModelError(
                f"the decision {event.name!r} sees a signal, which cannot be optimised with a schedule or over a "
                "Horizon in continuous time; give it a rule with fix=, or write one event for each band of the signal"
            )
        if _needs_refining(event, description.rules[event.name]):
            raise ModelError(
                f"the bins of the signal {event.signal.name!r} are not refined through time; "
                "fix their number, as in event.signal(..., bins=1000)"
            )
    return with_first_bins(description, tol)
