"""From a model and the rules to start from, to what the engine searches."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sojourn._base.errors import TooLarge
from sojourn._engine import Calendar
from sojourn._engine.learner import FEATURES_EACH, Alternative, Engine, Move, Process
from sojourn._lang.description import Description, decisions_of
from sojourn._lang.expr import Expr, Variable, as_expr, log, lookup, maximum, total, where, with_variables
from sojourn._lang.network.parts import Count
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.schedules import Schedule, by_piece, schedules_in
from sojourn._search.indices.networks import network_problem
from sojourn._search.indices.plain import ONE, ZERO, Problem, Quantity, plain_problem

_MOST_VARIABLES, _MOST_PAIRS = 200, 20_000
_MOST_PRODUCTS = 24
_TICKS = 48  # The fewest in a cycle.
# The priors of an alternative that moves nobody: where its rivals serve customers, and where they only add some.
_IDLING, _REFUSING = -1.5, -3.0


class Order(NamedTuple):
    """A long queue must not draw more arrivals, or more idling: that would be a trap, and too rare to learn from."""

    variable: int
    lower: int  # The score that may not grow faster with the variable than the other does.
    upper: int


def check_size(description: Description) -> None:
    """Refuse a model whose policy would have too many weights."""
    layout, alternatives = description.layout, sum(map(len, decisions_of(description).values()))
    phases = sum(max(len(each.phases) - 1, 0) for each in layout.services) if layout else 0
    variables = len(description.variables) - phases
    if variables > _MOST_VARIABLES or variables * alternatives > _MOST_PAIRS:
        raise TooLarge(
            f"sj.approximate takes at most {_MOST_VARIABLES} variables, and {_MOST_PAIRS:,} pairs of a variable and an "
            f"alternative, but the model has {variables:,} and {variables * alternatives:,}. Search a part of it."
        )


class Prepared:
    def __init__(self, description: Description, rules: Mapping[str, RuleLike]) -> None:
        self.description = description
        self.problem = problem = (plain_problem if description.layout is None else network_problem)(description)
        process = problem.process
        if len(process.charges) > 1:  # One long sum is quicker than many.
            fixed = [amount for amount, factor in process.charges if factor is None]
            process.charges = [(total(fixed), None), *(each for each in process.charges if each[1] is not None)]
        self.priors, self.orders = _priors(problem)
        _add_modes(problem, description)
        taught = {name: complete_rule(description, problem, name, rules.get(name)) for name in process.decisions}
        if schedules := schedules_in([description, taught]):
            taught = self._add_clock(Calendar(schedules, description.clock), taught)
        self.engine = Engine(process, self.priors, taught)

    @property
    def process(self) -> Process:
        return self.problem.process

    def as_written(self, expr: Expr) -> Expr:
        """Return an expression of the quantities as a rule would read it."""
        meanings = {each.variable._index: each.meaning for each in self.problem.quantities if each.meaning is not None}
        return with_variables(expr, meanings)

    def _add_clock(self, calendar: Calendar, rules: dict[str, Rule]) -> dict[str, Rule]:
        """Put a variable in place of the time. It goes round in ticks of random length, many to a cycle."""
        process, period = self.process, calendar.period or math.nan
        spans = list(calendar.spans(0.0, period))
        parts = [np.linspace(a, b, math.ceil((b - a) * _TICKS / period - 1e-9), endpoint=False) for a, b in spans]
        starts = np.concatenate(parts)
        starts = np.unique(np.floor(starts)) if self.description.clock == "steps" else starts
        lengths, count = np.diff(starts, append=period), len(starts)
        tick = Variable("tick of the cycle", len(process.variables), 0, count - 1, 0)
        process.variables.append(tick)

        def now(holder: Any) -> Any:
            return by_piece(holder, starts.tolist(), tick)

        def moved(move: Move) -> Move:
            factors = tuple(renewed.get(each, each) for each in move.factors)
            return Move(move.name, now(move.rate), factors, now(move.cost), now(dict(move.shifts)))

        renewed: dict[Any, Any] = {each: replace(each, when=now(each.when)) for each in process.alternatives}
        process.allocations = [
            each._replace(servers=now(each.servers), alternatives=[renewed[own] for own in each.alternatives])
            for each in process.allocations
        ]
        process.charges = [(now(amount), renewed.get(factor)) for amount, factor in process.charges]
        process.lines = now(process.lines)
        onward = {tick._index: where(tick == count - 1, 1 - count, ONE)}
        process.moves = [*map(moved, process.moves), Move("time", lookup(1 / lengths, tick), (), ZERO, onward)]

        # Its features are the two harmonics that are strongest in the schedules.
        values = np.array([[each._at(time) for time in starts] for each in calendar.schedules], dtype=float)
        values = (values - values.mean(axis=1, keepdims=True)) / (values.std(axis=1, keepdims=True) + 1e-300)
        waves = np.exp(2j * np.pi / period * np.outer(np.arange(1, count // 2 + 2), starts + lengths / 2))
        strongest = waves[np.argsort(-np.abs(waves @ (values * lengths).T).sum(axis=1), kind="stable")[:2]]
        features = [lookup((1 + part) / 2, tick) for wave in strongest for part in (wave.real, wave.imag)]
        clock = Schedule(np.arange(count, dtype=float), starts, period)
        self.problem.quantities.append(Quantity(tick, clock, False, tabulated=features))
        return dict(now(rules))


def complete_rule(description: Description, problem: Problem, decision: str, rule: RuleLike | None) -> Rule:
    """Return the rule in the variables of the process, and such that it always picks something."""

    def written_out(part: RuleLike) -> RuleLike:
        if not isinstance(part, Rule):
            return part
        if part._kind == "fifo":  # A state does not say who came first, but it is likely one of the longest line.
            assert description.layout is not None
            own = description.layout.services_of(decision)
            part = Rule("argmax", tuple(s.name for s in own), tuple(Count("waiting", s.queue) for s in own))
        return replace(part, _parts=tuple(map(written_out, part._parts)), _terms=tuple(map(problem.read, part._terms)))

    return Rule("otherwise", (*([] if rule is None else [written_out(rule)]), *problem.process.decisions[decision]))


def _add_modes(problem: Problem, description: Description) -> None:
    """Add each queue's product with each value of a variable that has few, such as a server's set-up.

    A sum of terms in one variable each could not let a queue count for more in one mode than in another.
    """
    process = problem.process
    counted = set() if description.layout is None else {each._index for each in description.layout.variables()}
    stocks = [each for each in problem.quantities if each.is_stock]
    widths = [math.inf if (v := each.variable).max is None or v.min is None else v.max - v.min for each in stocks]
    modes = [
        (each.variable, (each.variable.min or 0) + rise)
        for each, width in zip(stocks, widths, strict=True)
        if width < FEATURES_EACH and each.variable._index < len(description.variables)
        if each.variable._index not in counted
        for rise in range(1, int(width) + 1)
    ]
    queues = [each for each, width in zip(stocks, widths, strict=True) if width >= FEATURES_EACH]
    if len(modes) * len(queues) > _MOST_PRODUCTS:
        return
    moves = process.moves_and_starts
    for (mode, value), (queue, meaning, *_) in itertools.product(modes, queues):
        assert meaning is not None
        least, most = queue.min and min(queue.min, 0), queue.max and max(queue.max, 0)
        name, start = f"{queue.name} while {mode.name} is {value}", queue.start * (mode.start == value)
        process.variables.append(product := Variable(name, len(process.variables), least, most, start))
        problem.quantities.append(Quantity(product, meaning * (mode == value), False))
        for hidden in (each for each in problem.hidden.values() if queue._index in each):
            hidden.add(product._index)
        for shifts in (each.shifts for each in moves if each.shifts.keys() & {mode._index, queue._index}):
            new_mode, new_queue = (each + shifts.get(each._index, 0) for each in (mode, queue))
            shifts[product._index] = where(new_mode == value, new_queue, 0) - product


def _priors(problem: Problem) -> tuple[list[Expr], list[Order]]:
    """Return scores that are stable in most networks before anything is learnt, and orders that help to keep them so.

    A server is shared in proportion to the customers whom each alternative would take, and an arrival in inverse
    proportion to those whom it would join.
    """
    process = problem.process
    stocks = {each.variable._index: each.variable for each in problem.quantities if each.is_stock}
    effects: dict[tuple[str, str], set[tuple[int, bool]]] = defaultdict(set)
    for move in process.moves_and_starts:
        known = {(at, by._value > 0) for at, by in move.shifts.items() if at in stocks and by._op == "constant"}
        for factor in (each for each in move.factors if isinstance(each, Alternative)):
            effects[factor.decision, factor.name] |= {each for each in known if problem.reads(factor.decision, each[0])}
    acting = set(effects)
    priors, orders = list[Expr](), list[Order]()
    for decision, names in process.decisions.items():
        common = set.intersection(*(effects[decision, name] for name in names)) if names else set()
        own = [sorted(effects[decision, name] - common) for name in names]
        is_serving = any(not rises for each in own for _, rises in each)
        first = len(priors)
        idle = [first + place for place, name in enumerate(names) if (decision, name) not in acting]
        for row, each in enumerate(own, first):
            taken, joined = ([stocks[at] for at, rises in each if rises == wanted] for wanted in (False, True))
            if taken:
                orders += [Order(stock._index, other, row) for stock in taken for other in idle]
                priors.append(log(maximum(total(list(taken)), 0.5)))
            elif joined:
                for stock in joined:
                    rivals = (place for place, other in enumerate(own, first) if (stock._index, True) not in other)
                    orders += [Order(stock._index, row, rival) for rival in rivals]
                priors.append(-log(maximum(total(list(joined)), 0) + 1))
            else:
                priors.append(as_expr(_IDLING if is_serving else _REFUSING if any(own) else 0))
    return priors, orders
