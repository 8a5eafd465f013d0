"""Handing a signal, and the tests that a rule makes of it, to the engine."""

from __future__ import annotations

import time

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._base.errors import ModelError
from sojourn._core import Graph
from sojourn._engine.lowering import Event, lower
from sojourn._engine.signals.breakpoints import tabulate_signal
from sojourn._engine.signals.means import bin_means
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, brief
from sojourn._lang.signals import Signal, Tests

_MOST_KEPT = 4  # Sets of costs for one signal: constraints and sensitivities vary them.


def signal_spec(event: Event) -> _core.Signal | None:
    """Return the engine's form of an event's signal, if it has one and a choice to make."""
    if event.signal is None or not event.choices:
        return None
    costs = tuple((name, each.by_signal) for name, each in event.choices.items())
    memo = event.signal._memo  # One solve hands a model over several times.
    if (binned := memo.get(costs)) is None:
        if len(memo) >= _MOST_KEPT:
            memo.clear()
        binned = memo[costs] = _binned(event.name, event.signal, costs)
    return binned


def prepare_signals(description: Description) -> float:
    """Tabulate the signals' costs ahead of a build, and return the seconds that it took."""
    began = time.monotonic()
    for event in lower(description).events if description.signal_names() else ():
        signal_spec(event)
    return time.monotonic() - began


def _binned(event: str, signal: Signal, costs: tuple[tuple[str, Expr | None], ...]) -> _core.Signal:
    bins = signal._bins
    tables = []
    for choice, cost in costs:
        tables.append(np.zeros(0) if cost is None else bin_means(cost, signal))
        if cost is not None and not (finite := np.isfinite(tables[-1])).all():
            raise ModelError(
                f"choice {choice!r} of event {event!r} has cost {tables[-1][finite.argmin()]} at "
                f"{signal.name}={bins.values[finite.argmin()]:.7g}, but a cost or reward must be a finite number. "
                f"The part of its cost that depends on the signal is {brief(cost)}."
            )
    return _core.Signal(bins.probabilities, tables)


def tests_spec(signal: Signal, tests: Tests, graph: Graph) -> _core.SignalTests:
    """Return the engine's form of a rule's tests, whose expressions join the model's `graph`."""
    shapes = Graph()  # It gives one number to shapes that are written alike.
    alike: dict[int, tuple[Expr, set[int]]] = {}
    for shape, level in tests.crossings:
        alike.setdefault(shapes.add(shape), (shape, set()))[1].add(graph.add(level))
    bins = signal._bins
    crossings = []
    for shape, levels in alike.values():
        table = tabulate_signal(shape, bins.knots)
        table[np.isnan(table)] = np.inf
        crossings.append(_core.Crossing(table, _turns(table), sorted(levels)))
    differences = sorted({graph.add(difference) for difference in tests.differences})
    return _core.SignalTests(bins.values, bins.positions, bins.quantiles, crossings, differences, tests.smooth)


def _turns(table: Floats) -> Ints:
    """Return the first and the last place, and those between at which the numbers turn round."""
    moves = np.flatnonzero(table[1:] != table[:-1])
    rises = table[moves + 1] > table[moves]
    return np.concatenate([[0], moves[1:][rises[1:] != rises[:-1]], [len(table) - 1]]).astype(np.int32)
