"""A model as records. It is read back through `Model`, and so passes the checks that a user's model does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._base.arrays import Mask
from sojourn._io.pairs import Labels, states_by_label
from sojourn._io.saved import records
from sojourn._io.saved.archive import Damaged, Reader, Writer
from sojourn._io.saved.expressions import ExpressionWriter, read_expressions
from sojourn._io.saved.records import at
from sojourn._lang.description import Activity, Arrays, Description, Effect, EventData
from sojourn._lang.expr import Expr
from sojourn._lang.model import Event, Model, Option
from sojourn._lang.signals import Signal

_ARRAY_TYPES: dict[str, type[np.generic]] = {
    "first_pair": np.int64,
    "action": np.int32,
    "cost": np.float64,
    "row": np.int64,
    "row_start": np.int64,
    "target": np.int32,
    "rate": np.float64,
}


def model_record(description: Description, expressions: ExpressionWriter, writer: Writer) -> records.Model:
    """Return the model's record, which has no rules."""
    add, optional = expressions.add, expressions.optional
    if description.parameters:
        writer.features.add("parameters")
    if description.has_stages:
        writer.features.add("stages")
    if description.states != "all":
        writer.features.add(description.states)

    def changes(by_variable: Mapping[int, Expr]) -> list[records.Change]:
        return [records.Change(place, add(value)) for place, value in by_variable.items()]

    def effect(of: Effect) -> tuple[list[records.Change], list[records.Change], int | None, int | None]:
        return changes(of.step), changes(of.to), optional(of.when), optional(of.cost)

    def event(of: EventData) -> records.Event:
        choices = [records.Choice(name, *effect(each), optional(each.by_signal)) for name, each in of.choices.items()]
        return records.Event(of.name, *effect(of.effect), add(of.rate), choices, optional(of.signal))

    def activity(of: Activity) -> tuple[list[int], list[records.Event]]:
        return list(map(add, of.costs)), list(map(event, of.events))

    def options(control: Mapping[str, Activity]) -> list[records.Option]:
        return [records.Option(*activity(option), name, optional(option.when)) for name, option in control.items()]

    return records.Model(
        *activity(description.free),
        maximize=description.maximize,
        clock=description.clock,
        variables=[records.Declaration(v.name, v.min, v.max, v.start, v._key) for v in description.variables],
        parameters=[records.Setting(name, each._number) for name, each in description.parameters.items()],
        limits=[records.Limit(add(limit.condition), limit.artificial) for limit in description.limits],
        controls=[records.Control(name, options(control)) for name, control in description.controls.items()],
        decisions=[records.Decision(*each) for each in description.alternatives().items()],
        arrays=None if description.arrays is None else _arrays_record(description.arrays, writer),
        stages=list(map(event, description.stages)),
        states=description.states,
    )


def _arrays_record(arrays: Arrays, writer: Writer) -> records.Arrays:
    writer.features.add("arrays")
    members = states_by_label(arrays.labels)
    labels = records.Labels(
        list(members),
        writer.add("label-sizes", np.array([len(states) for states in members.values()], np.int64)),
        writer.add("label-states", np.concatenate([np.empty(0, np.int32), *members.values()])),
    )
    return records.Arrays(**{name: writer.add(name, getattr(arrays, name)) for name in _ARRAY_TYPES}, labels=labels)


def read_model(document: records.Document, reader: Reader) -> tuple[Description, list[Expr]]:
    """Return the document's model and its expressions."""
    model, nodes = declared(document.model, document.expressions, reader)
    fill_model(document.model, model, nodes)
    return model._description, nodes


def declared(record: records.Model, stored: Sequence[records.AnyNode], reader: Reader) -> tuple[Model, list[Expr]]:
    """Return a model with only the record's variables and parameters, and the expressions in those."""
    model = _with_variables(record, reader)
    for parameter in record.parameters:
        model.param(parameter.name, parameter.value)
    return model, read_expressions(stored, model._description, reader)


def fill_model(record: records.Model, model: Model, nodes: Sequence[Expr]) -> None:
    """Give a model that has its variables and parameters the rest of its record."""
    description = model._description
    for limit in record.limits:
        (model.truncate if limit.truncation else model.require)(at(nodes, limit.condition))
    _read_activity(record, model, nodes)
    for each in record.controls:
        control = model.control(each.name)
        for option in each.options:
            when = None if option.when is None else at(nodes, option.when)
            _read_activity(option, control.option(option.name, when), nodes)
    for stage in record.stages:
        _read_choices(stage, model.stage(**_arguments(stage, description, nodes)), nodes)
    if sorted(description.alternatives().items()) != sorted((d.name, d.alternatives) for d in record.decisions):
        raise Damaged("the list of decisions does not match the model")
    description.decisions = [decision.name for decision in record.decisions]


def _with_variables(record: records.Model, reader: Reader) -> Model:
    if record.arrays is None:
        model = Model(record.maximize, record.clock, states=record.states)
        for each in record.variables:
            model.var(each.name, each.min, each.max, each.start)
    elif len(record.variables) == len(record.decisions) == 1:
        arrays = _read_arrays(record.arrays, record.decisions[0].alternatives, reader)
        model = Model._from_arrays(
            arrays, maximize=record.maximize, clock=record.clock, start=record.variables[0].start
        )
    else:
        raise Damaged("a model of arrays has one variable and one decision")
    for variable, each in zip(model.variables, record.variables, strict=True):
        variable._key = each.key
    return model


def _read_arrays(record: records.Arrays, action_names: Sequence[str], reader: Reader) -> Arrays:
    """The engine checks the indices as it builds."""
    parts: dict[str, Any] = {
        name: reader.array(getattr(record, name), kind, (None,)) for name, kind in _ARRAY_TYPES.items()
    }
    if not np.all(np.isfinite(parts["rate"]) & (parts["rate"] >= 0)):
        raise Damaged("a rate is negative or not finite")
    labels = _read_labels(record.labels, len(parts["first_pair"]) - 1, reader)
    return Arrays(**parts, action_names=tuple(action_names), labels=labels)


def _read_labels(record: records.Labels | list[records.Mask], count: int, reader: Reader) -> Mapping[str, Mask]:
    if isinstance(record, list):
        return {mask.name: reader.array(mask.states, np.bool_, (count,)) for mask in record}
    sizes = reader.array(record.sizes, np.int32, (len(record.names),))
    states = reader.array(record.states, np.int32, (int(sizes.sum(dtype=np.int64)),))
    if np.any(sizes < 0) or np.any((states < 0) | (states >= count)):
        raise Damaged("the states of a label are out of range")
    return Labels(dict(zip(record.names, np.split(states, np.cumsum(sizes)), strict=False)), count)


def _arguments(effect: records.Effect, description: Description, nodes: Sequence[Expr]) -> dict[str, Any]:
    step, to = (
        [(at(description.variables, each.variable), at(nodes, each.value)) for each in listed]
        for listed in (effect.step, effect.to)
    )
    when = True if effect.when is None else at(nodes, effect.when)
    cost = 0 if effect.cost is None else at(nodes, effect.cost)
    return {"name": effect.name, "step": step, "to": to, "when": when, "cost": cost}


def _read_activity(record: records.Activity, owner: Model | Option, nodes: Sequence[Expr]) -> None:
    for cost in record.costs:
        owner.cost(at(nodes, cost))
    for each in record.events:
        event = owner.event(rate=at(nodes, each.rate), **_arguments(each, owner._description, nodes))
        _read_choices(each, event, nodes)


def _read_choices(record: records.Event, event: Event, nodes: Sequence[Expr]) -> None:
    if record.signal is not None:
        if not isinstance(signal := at(nodes, record.signal), Signal):
            raise Damaged(f"the signal of event {event.name!r} is another kind of expression")
        event.signal(signal.name, signal)
        event._data.signal = signal  # The one that the expressions hold.
    for choice in record.choices:
        arguments = _arguments(choice, event._owner._description, nodes)
        if choice.by_signal is not None:  # `choice` takes the sum apart again.
            arguments["cost"] += at(nodes, choice.by_signal)
        event.choice(**arguments)
