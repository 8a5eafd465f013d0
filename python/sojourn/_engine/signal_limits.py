"""A policy's limits on its signals: read as stretches, and written back as the engine's splits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._engine.lowering import Event, lower
from sojourn._engine.signals.spec import signal_spec
from sojourn._engine.solved import Solved
from sojourn._lang.description import Description
from sojourn._lang.signals import Steps


class Stretches(NamedTuple):
    """The ranges of a signal in which a decision takes one choice: state after state, and ascending within a state."""

    row: Ints  # The place of its state among those asked for.
    event: Ints  # The place of its event in `Lowered.events`.
    alternative: Ints  # For a random rule the likeliest, and -1 where a rule picks nothing.
    begin: Floats  # Positions, in bins.
    end: Floats
    limit: Floats  # It holds the signal's values below this, which is infinite for a state's last.
    probability: Floats


def stretches_of(solved: Solved, decision: str, numbers: Ints) -> Stretches:
    """Return the stretches in the states that have these numbers in the engine; none where no signal is seen."""
    description = solved.built.description
    alternatives = description.alternatives()
    found = _core.signal_stretches(solved.solution, list(alternatives).index(decision), numbers, solved.built.context())
    row, first_branch, choice, end = found
    begin = np.where(np.diff(row, prepend=-1) == 0, np.roll(end, 1), 0.0)
    event, alternative = np.zeros((2, len(row)), dtype=np.int32)
    limit, probability = np.zeros((2, len(row)))
    for each in solved.built.lowered.events:
        if each.signal is not None and (own := first_branch == each.first_branch).any():
            bins = each.signal._bins
            event[own] = each.number
            alternative[own] = each.alternatives_of(choice[own])
            limit[own] = bins.value_at(end[own])
            probability[own] = bins.expected(1, begin[own], end[own])
    return Stretches(row, event, alternative, begin, end, limit, probability)


def steps_of(solved: Solved, decision: str, numbers: Ints, taken: Ints) -> Steps:
    """Return the steps in the same states. One in which no signal is seen has a single step, with its `taken`."""
    stretches = stretches_of(solved, decision, numbers)
    unseen = np.flatnonzero(np.bincount(stretches.row, minlength=len(numbers)) == 0)
    places = np.searchsorted(stretches.row, unseen)
    return Steps(
        np.insert(stretches.row, places, unseen),
        np.insert(stretches.limit, places, np.inf),
        np.insert(stretches.alternative, places, taken[unseen]),
    )


class BinRanges(NamedTuple):
    """The ranges of bins in which an event takes one choice: state after state, and ascending within a state."""

    states: Ints  # Places among the states.
    choices: Ints  # Places among the event's own.
    ends: Ints  # A state's last is the number of bins.


def open_signals(description: Description) -> dict[int, Event]:
    """Return the events whose choice is optimised after a signal, by their numbers."""
    model = lower(description)
    return {
        each.number: each for each in model.events if each.signal is not None and model.rule_of(each.decision) is None
    }


def bin_ranges(solved: Solved) -> dict[int, BinRanges]:
    """Return the ranges of each open signal, with the states in declared order."""
    events = open_signals(solved.built.description)
    by_decision = {
        decision: stretches_of(solved, decision, solved.built.order)
        for decision in {event.name for event in events.values()}
    }
    ranges = {}
    for place, event in events.items():
        stretches = by_decision[event.name]
        own = stretches.event == place
        ends = stretches.end[own].astype(np.int32)
        ranges[place] = BinRanges(stretches.row[own], event.places_of(stretches.alternative[own]), ends)
    return ranges


def with_splits(description: Description, picks: Ints, ranges: Mapping[int, BinRanges]) -> Ints:
    """Return the picks with the further columns in which the engine holds the limits."""
    columns = [picks]
    for place, event in open_signals(description).items():
        signal = signal_spec(event)
        assert signal is not None
        columns.append(_splits(signal, ranges[place], len(picks)))
    return np.hstack(columns) if ranges else picks


def _splits(signal: _core.Signal, ranges: BinRanges, count: int) -> Ints:
    """A split gives, for each piece of the bins and each of its choices in turn, the bin at which that one ends."""
    ends, orders = map(np.array, zip(*signal.pieces(), strict=True))
    _core.require_memory(32.0 * count * orders.size, "the limits on a signal")
    states, ranks = np.unique(ranges.states, return_inverse=True)
    # With the states' bins laid end to end, one running sum for each choice counts its bins in every piece.
    positions = np.append(0, ranks * ends[-1] + ranges.ends)
    edges = np.append(0, ends)
    wanted = np.arange(len(states))[:, None] * ends[-1] + edges
    lengths = np.zeros((len(states), *orders.shape))
    for choice in range(orders.shape[1]):
        running = np.append(0, np.cumsum(np.diff(positions) * (ranges.choices == choice)))
        lengths[:, orders == choice] = np.diff(np.interp(wanted, positions, running))
    splits = np.full((count, orders.size), -1, dtype=np.int32)
    splits[states] = np.rint(edges[:-1, None] + lengths.cumsum(axis=2)).reshape(-1, orders.size)
    return splits
