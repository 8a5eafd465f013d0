"""Running the simulator of customers, and reading what it has seen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats
from sojourn._engine.customers.decisions import NONE, Decisions
from sojourn._engine.customers.network import Translator
from sojourn._engine.customers.setup import Setup
from sojourn._engine.customers.state import State, during
from sojourn._engine.simulated import Experiment, Observed
from sojourn._engine.timeline import require_covered
from sojourn._lang.arithmetic import fixed_value
from sojourn._lang.expr import Expr, total
from sojourn._lang.network.parts import Count

REMOVED = "\0removed"  # By an event of the user's own.
_QUEUE_EVENTS = "arrives", "lost", "abandons", "displaced", REMOVED


class Request(NamedTuple):
    """What to note besides the averages."""

    queue: str | None = None
    span: tuple[float, float] = (0.0, math.inf)  # When they join: from this time of the cycle, for so long.
    logs_visits: bool = False


class Findings(NamedTuple):
    observed: Observed  # Its rates are those of `Simulator.events`.
    wait_totals: Floats  # By replication: how many ended, their sum, how many gave up, how many are open.
    wait_ranges: Floats  # Replication, least, greatest, how many ended in service, and how many otherwise.
    visits: Floats


class Simulator:
    def __init__(self, setup: Setup, recorded: Sequence[Expr]) -> None:
        self._state = state = State(setup, recorded)
        self._queues, self._recorded = list(setup.layout.queue), len(recorded)
        decisions = Decisions(setup, state)
        translator = Translator(setup, state, decisions, recorded)
        self.events, self.period = _counted_events(setup, decisions), translator.calendar.period
        self._prices, cost = _costs(setup, state)
        self._network, self._spec = translator.network([cost, *recorded]), translator.compiler.spec()

    def run(self, experiment: Experiment, context: _core.Context, request: Request) -> Findings:
        """Simulate. The same experiment meets the same customers, whatever is requested."""
        time, warmup, replications, seed, _ = experiment
        require_covered(self._state.calendar.end, warmup + time if warmup + time < math.inf else 0)
        queue = NONE if request.queue is None else self._queues.index(request.queue)
        plan = _core.customers.Plan(
            time, warmup, replications, seed, queue, *request.span, self.period or math.inf, request.logs_visits
        )
        flat, totals, ranges, visits, events = _core.customers.follow(self._spec, self._network, plan, context)
        cuts = np.cumsum([1, len(self._state.variables), 1, self._recorded])
        paid, variables, cost, means, rates = np.split(flat.reshape(replications, -1), cuts, axis=1)
        observed = Observed(paid[:, 0] + cost[:, 0] + variables @ self._prices, means, rates, events)
        return Findings(observed, totals.reshape(-1, 4), ranges.reshape(-1, 5), visits.reshape(-1, 9))


def _counted_events(setup: Setup, decisions: Decisions) -> list[tuple[str, str | None]]:
    """Return the event and the choice of each rate that the engine counts. Those that users cannot ask for have ""."""
    written, layout = setup.written, setup.layout
    events = [f"{queue} {verb}" for queue in layout.queue for verb in _QUEUE_EVENTS]
    events += [each.event for each in layout.services]
    events += ["" if each.name in layout.queue else f"{each.name} arrives" for each in layout.inflows()]
    events += ["" if event.choices else event.name for event in written.events()]
    counted = {name: name for name in decisions.own if name not in (*layout.pool, *written.controls)}
    counted |= {name: f"\0{name}" for name in written.amounts()}
    choices = [(counted.get(name, ""), each) for name, own in decisions.own.items() for each in own.alternatives]
    return [*((event, None) for event in events), *choices]


def _costs(setup: Setup, state: State) -> tuple[Floats, Expr]:
    """Return the prices of the variables, whose means come for nothing, and the rest of the cost per unit time."""
    prices, rest = np.zeros(len(state.variables)), list(setup.written.free.costs)
    rest += [during(share, cost) for share, option in state.options() for cost in option.costs]
    for queue in setup.layout.queues:
        services = setup.layout.services_for(queue.name)
        held = [variable._index for each in services for variable in (*state.in_service(each), *each.blocked)]
        waiting = Count("waiting", queue.name)
        for price, count, less in (queue.cost, queue.present, []), (queue.waiting_cost, waiting, held):
            if (value := fixed_value(price)) is None:
                rest.append(price * count)
            else:
                prices[queue.present._index] += value
                prices[less] -= value
    return prices, total(rest)
