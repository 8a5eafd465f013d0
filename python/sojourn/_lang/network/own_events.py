"""The events that users add to a network, as its plain model takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sojourn._base.errors import ModelError
from sojourn._lang.arithmetic import constant_value
from sojourn._lang.description import EventData
from sojourn._lang.expr import Variable
from sojourn._lang.folding import Truth, all_of, rounded
from sojourn._lang.network.moves import OWN, Occurrence, Path, unblocking
from sojourn._lang.network.points import Point


def with_counts_read(event: EventData, point: Point) -> EventData:
    """Return an event with its counts written out."""
    what = f"the event {event.name!r}"
    choices = {name: point.read_effect(effect, what) for name, effect in event.choices.items()}
    return replace(
        event, rate=point.read(event.rate, what), effect=point.read_effect(event.effect, what), choices=choices
    )


def occurrence_of(event: EventData, place: int, origin: Point, variables: Sequence[Variable]) -> Occurrence:
    """Return an event after which the pools may act, with a path for each choice and each way of unblocking."""
    layout, paths, available = origin.layout, {}, {}
    for name, effect in event.outcomes():
        shift = {index: constant_value(change) for index, change in effect.step.items()}
        known = {index: int(by) for index, by in shift.items() if by is not None and by.is_integer()}
        base = {index: variables[index] + rounded(effect.step[index]) for index in shift.keys() - known.keys()}
        base |= {index: rounded(value) for index, value in effect.to.items()}
        base = {index: origin.read(value) for index, value in base.items()}
        is_jump = any(queue.present._index in base for queue in layout.queues)
        if event.signal is not None or event.draws or event.amount is not None or (is_jump and layout.blocking_ways()):
            raise ModelError(
                f"services may start after the event {event.name!r}, so it cannot have a signal, a draw or an "
                "amount, nor with blocking a step that depends on the state. Write an event for each outcome; "
                "sj.simulate takes draws and amounts as they are."
            )
        point = replace(origin, shift=known, base=base)
        bounds = [_within_bounds(point, variables[index]) for index in (*known, *base)]
        when = True if effect.when is None else origin.read(effect.when)
        available[name] = all_of([when, *bounds, *point.room_limits(), *map(point.read, point.requires)])
        paths[name] = Path(point, costs=() if effect.cost is None else (effect.cost,), tags=(event.name,))
    picked = [path.picking(event.name, name, available) if name else path for name, path in paths.items()]
    guard = True if event.effect.when is None else event.effect.when
    return Occurrence(
        event.name, (OWN, place, 0), event.rate, guard, [end for path in picked for end in unblocking(path)]
    )


def _within_bounds(point: Point, variable: Variable) -> Truth:
    value = point.value(variable)
    return all_of([variable.min is None or value >= variable.min, variable.max is None or value <= variable.max])
