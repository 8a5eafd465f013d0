"""Handing models, expressions and objectives to the engine."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

from sojourn import _core
from sojourn._base.errors import ModelError
from sojourn._core import Graph
from sojourn._engine.effects import AmountBranches, Branch, Chance, Update
from sojourn._engine.lowering import Decision, Event, Lowered, Option
from sojourn._engine.signals.spec import signal_spec, tests_spec
from sojourn._lang.description import Arrays, Description
from sojourn._lang.expr import MAX_COORDINATE, Expr, Parameter, Variable, as_expr, leaves, substitute
from sojourn._lang.objectives import Average, Discounted, Horizon, Objective, Stopping, Total
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.signals import tests_in

_CLOCKS = _core.Clock.__members__
_RULE_KINDS = _core.RuleKind.__members__
_DRAW_KINDS = _core.DrawKind.__members__
_STATES = _core.States.__members__
_NO_DECISION = -1


def model_spec(model: Lowered) -> _core.ModelSpec:
    """Return the engine's form of a model."""
    return Compiler(model).spec()


def variable_ranges(description: Description) -> list[tuple[float, float]]:
    """Return the least and greatest value of each variable. An end is infinite where no limit holds it."""
    graph = Graph()
    limits = [_core.Limit(graph.add(limit.condition), limit.artificial) for limit in description.limits]
    ranges = _core.variable_ranges(graph.spec(), _variables_spec(description.variables), limits)
    pairs = zip(description.variables, ranges, strict=True)
    return [(-math.inf if each.min is None and low == _floor(each) else low, high) for each, (low, high) in pairs]


def _variables_spec(variables: Iterable[Variable]) -> list[_core.Variable]:
    return [_core.Variable(each.name, _floor(each), each.max, each.start) for each in variables]


def _floor(variable: Variable) -> int:
    """The engine has a floor for every variable, so it gets one that no model reaches."""
    return -MAX_COORDINATE if variable.min is None else variable.min


def expression_spec(description: Description, expr: Expr, what: str, model: Lowered | None = None) -> _core.Expression:
    """Return the engine's form of an expression that stands apart from its model. Errors call it `what`.

    It is 0 in the stages of `model`.
    """
    graph, checked = Graph(), description.check(expr, what)
    root = graph.add(checked if model is None else model.when_timed(checked))
    return _core.Expression(graph.spec(), root)


def objective_spec(description: Description, model: Lowered, objective: Objective) -> _core._Objective:
    """Return the engine's form of an objective."""

    def as_cost(value: Expr, what: str) -> _core.Expression:
        return expression_spec(description, -value if description.maximize else value, what, model)

    stop = expression_spec(description, objective.stop, "the goal", model) if isinstance(objective, Stopping) else None
    match objective:
        case Total() if isinstance(objective, Stopping):
            if description.untruncated is not None:  # A path that gets as far as an automatic limit has escaped.
                stop = expression_spec(
                    description, objective.stop | description.at_automatic_limit(), "the goal", model
                )
            return _core.Total(stop, as_cost(objective.goal, "the goal"))
        case Average():
            return _core.Average()
        case Discounted(rate=rate, factor=factor):
            return _core.Discounted(rate, factor)
        case Total(until=None):
            return _core.Total(None, None)
        case Total(until=until):
            goal = description.named(until) if isinstance(until, str) else as_expr(until)
            return _core.Total(expression_spec(description, goal, "`until`", model), None)
        case Horizon(steps=steps, factor=factor, terminal=terminal):
            if steps is None:
                raise ModelError("this cannot be done over a Horizon in continuous time")
            return _core.Horizon(int(steps), factor, as_cost(as_expr(terminal), "`terminal`"), stop)


def _arrays_spec(arrays: Arrays) -> _core.ExplicitModel:
    return _core.ExplicitModel(
        arrays.first_pair, arrays.action, arrays.cost, arrays.row, arrays.row_start, arrays.target, arrays.rate
    )


class Compiler:
    """Expressions that are added to `graph` before `spec` is called go to the engine with the model."""

    def __init__(self, model: Lowered) -> None:
        self._model = model
        self.graph = Graph()
        self._chances: dict[int, _core.Chance] = {}  # By `id`. The engine shares its work among the branches of one.

    def spec(self) -> _core.ModelSpec:
        model = self._model
        limits = [_core.Limit(self.graph.add(limit.condition), limit.artificial) for limit in model.limits]
        cost = self.graph.add(model.free.cost)
        events = list(map(self._event, model.free.events))
        controls = [_core.Control(decision, list(map(self._option, options))) for decision, options in model.controls]
        decisions = list(map(self._decision, model.decisions))
        return _core.ModelSpec(
            _CLOCKS[model.clock],
            model.maximize,
            self.graph.spec(),
            _variables_spec(model.variables),
            limits,
            cost,
            events,
            controls,
            decisions,
            None if model.arrays is None else _arrays_spec(model.arrays),
            [_core.Stage(*stage) for stage in model.stages],
            _STATES[model.states],
        )

    def _decision(self, decision: Decision) -> _core.Decision:
        name, alternatives, rule = decision
        places = {alternative: place for place, alternative in enumerate(alternatives)}
        return _core.Decision(name, alternatives, None if rule is None else self._rule(rule, places))

    def _rule(self, rule: RuleLike, places: dict[str, int]) -> _core.Rule:
        if not isinstance(rule, Rule):
            return _core.Rule(_RULE_KINDS["named"], places.get(str(rule), -1), [], [], None)
        table = None
        if rule._table is not None:
            indices = {variable.name: variable._index for variable in self._model.variables}
            columns = [indices[name] for name in rule._table.variables]
            table = _core.RuleTable(columns, rule._table.states, rule._table.entries)
        parts = [self._rule(part, places) for part in rule._parts]
        return _core.Rule(_RULE_KINDS[rule._kind], 0, parts, [self.graph.add(term) for term in rule._terms], table)

    def _option(self, option: Option) -> _core.Option:
        events = list(map(self._event, option.events))
        return _core.Option(option.name, self.graph.add(option.when), self.graph.add(option.cost), events)

    def _event(self, event: Event) -> _core.Event:
        add = self.graph.add
        branches = self._branches(event.branches)
        decision = _NO_DECISION if event.decision is None else event.decision
        rate, when = add(event.rate), add(event.when)
        signal, tests, nearby = signal_spec(event), self._tests(event), add(self._nearby(event.rate))
        return _core.Event(
            event.name, rate, when, decision, branches, signal, tests, nearby, event.stage, event.is_stage, event.amount
        )

    def _branches(self, branches: Sequence[Branch]) -> list[_core.Branch]:
        add = self.graph.add
        if not isinstance(branches, AmountBranches):
            return [
                _core.Branch(name, alternative, add(when), add(cost), self._updates(updates), self._chance(chance))
                for name, alternative, when, cost, _, updates, chance in branches
            ]
        template, values = branches.template, branches.values
        assert template.chance is None  # Before a draw each value is an option.
        variables, changes, relative = zip(*template.updates, strict=True) if template.updates else ((), (), ())
        rows = self.graph.add_at_values([template.when, template.cost, *changes], values)
        return [
            _core.Branch(str(values[place]), place, when, cost, list(zip(variables, new, relative, strict=True)), None)
            for place, (when, cost, *new) in enumerate(rows)
        ]

    def _nearby(self, rate: Expr) -> Expr | None:
        """Where a parameter holds a rate at 0, its sensitivity needs the target among the reachable states."""
        model = self._model
        if rate._op == "constant" or (model.states == "all" and not model.stages):
            return None
        if not any(isinstance(leaf, Parameter) for leaf in leaves(rate)):
            return None
        shifts: dict[str, float] = {}

        def moved(sign: int, leaf: Expr) -> Expr:
            if not isinstance(leaf, Parameter):
                return leaf
            shift = shifts.setdefault(leaf.name, 1e-6 * (1 + len(shifts)) ** 0.5)
            return leaf + sign * shift * (1 + abs(leaf._number))

        return abs(substitute(rate, partial(moved, 1))) + abs(substitute(rate, partial(moved, -1)))

    def _updates(self, updates: tuple[Update, ...]) -> list[tuple[int, int, bool]]:
        add = self.graph.add
        return [(variable, add(value), relative) for variable, value, relative in updates]

    def _chance(self, chance: Chance | None) -> _core.Chance | None:
        if chance is None:
            return None
        if id(chance) not in self._chances:
            draws = []
            for kind, variable, arguments, table in chance.draws:
                first, second = map(self.graph.add, (*arguments, None, None)[:2])
                values, probabilities = ([], []) if table is None else table.tolist()
                draws.append(_core.Draw(_DRAW_KINDS[kind], variable.name, first, second, values, probabilities))
            self._chances[id(chance)] = _core.Chance(draws, self.graph.add(chance.cost), self._updates(chance.updates))
        return self._chances[id(chance)]

    def _tests(self, event: Event) -> _core.SignalTests | None:
        rule = self._model.rule_of(event.decision)
        if event.signal is None or not isinstance(rule, Rule):
            return None
        tests = tests_in(rule)
        return None if tests is None else tests_spec(event.signal, tests, self.graph)
