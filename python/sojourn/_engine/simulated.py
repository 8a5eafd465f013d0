"""The engine's simulator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sojourn import _core
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError
from sojourn._engine.lowering import lower
from sojourn._engine.spec import expression_spec, model_spec
from sojourn._engine.timeline import Calendar, require_covered
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable
from sojourn._lang.schedules import by_piece, schedules_in


class Experiment(NamedTuple):
    time: float
    warmup: float
    replications: int
    seed: int
    recorded: Sequence[Expr]


class Observed(NamedTuple):
    """Averages over time, with a row for each replication."""

    costs: Floats
    means: Floats  # A column for each recorded expression.
    rates: Floats  # A column for each outcome of each event.
    firings: int


def observe(description: Description, experiment: Experiment, context: _core.Context) -> Observed:
    """Simulate a description whose decisions all have rules."""
    time, warmup, replications, seed, recorded = experiment
    calendar = Calendar(schedules_in([description, recorded]), description.clock)
    lengths: list[float] = []
    if calendar.schedules and description.arrays is not None:
        raise ModelError(
            "an imported model cannot be simulated under a policy that follows the clock; use sj.transient"
        )
    if calendar.schedules:  # A last variable stands for the time, and the simulator sets it.
        require_covered(calendar.end, warmup + time if warmup + time < math.inf else 0)
        spans = calendar.pieces()
        piece = Variable("piece of the cycle", len(description.variables), 0, len(spans) - 1, 0)
        description, recorded = by_piece((description, recorded), [begin for begin, _ in spans], piece)
        description = replace(description, variables=[*description.variables, piece])
        lengths = [end - begin for begin, end in spans]
    expressions = [expression_spec(description, expr, f"record[{place}]") for place, expr in enumerate(recorded)]
    spec = model_spec(lower(description))
    flat, firings = _core.simulate(
        spec, time, warmup, replications, seed, expressions, len(description.variables) - 1, lengths, context
    )
    table = flat.reshape(replications, -1)
    return Observed(table[:, 0], table[:, 1 : 1 + len(recorded)], table[:, 1 + len(recorded) :], firings)
