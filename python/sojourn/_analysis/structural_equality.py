"""Whether two models, or two horizons, are written alike."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from sojourn._engine import Graph
from sojourn._engine.effects import Branch, Chance, Update
from sojourn._engine.lowering import Event, Lowered, Option, lower
from sojourn._lang.description import Arrays, Description
from sojourn._lang.expr import as_expr
from sojourn._lang.objectives import Horizon, Stopping
from sojourn._lang.signals import Bins


def same_model(one: Description, other: Description) -> bool:
    """Return whether the models are the same but for their rules and start states. Parameters count as numbers."""
    graph = Graph()  # It gives one number to expressions that are written alike.
    return _outline(lower(one), graph) == _outline(lower(other), graph) and _same_arrays(one.arrays, other.arrays)


def is_ending_of(part: Horizon, whole: Horizon) -> bool:
    """Return whether `part` is the last steps of `whole`, or all of them."""
    graph = Graph()
    same_end = graph.add(as_expr(part.terminal)) == graph.add(as_expr(whole.terminal))
    stops = {graph.add(each.stop if isinstance(each, Stopping) else None) for each in (part, whole)}
    return (
        same_end
        and len(stops) == 1
        and part.factor == whole.factor
        and part.time is None
        and part._length <= whole._length
    )


def _outline(model: Lowered, graph: Graph) -> object:
    def updates(of: tuple[Update, ...]) -> object:
        return {variable: (graph.add(value), relative) for variable, value, relative in of}

    def chance(of: Chance) -> object:
        draws = [(each.kind, None if each.table is None else each.table.tobytes()) for each in of.draws]
        return draws, list(map(graph.add, of.expressions())), updates(of.updates)

    def branch(of: Branch) -> object:
        amounts = map(graph.add, (of.when, of.cost, of.by_signal))
        return of.name, updates(of.updates), *amounts, None if of.chance is None else chance(of.chance)

    def event(of: Event) -> object:
        bins = None if of.signal is None else _bin_outline(of.signal._declared)
        return of.name, graph.add(of.rate), graph.add(of.when), bins, list(map(branch, of.branches))

    def option(of: Option) -> object:
        return graph.add(of.when), graph.add(of.cost), list(map(event, of.events))

    return (
        model.maximize,
        model.clock,
        model.states,
        [(variable.name, variable.min, variable.max) for variable in model.variables],
        [(graph.add(limit.condition), limit.artificial) for limit in model.limits],
        option(model.free),
        {decision.name: decision.alternatives for decision in model.decisions},
        {model.decisions[decision].name: list(map(option, options)) for decision, options in model.controls},
    )


def _bin_outline(bins: Bins) -> object:
    return bins.values.tobytes(), bins.probabilities.tobytes()


def _same_arrays(one: Arrays | None, other: Arrays | None) -> bool:
    if one is None or other is None:
        return one is other
    names = [field.name for field in fields(Arrays) if field.name != "labels"]
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)
