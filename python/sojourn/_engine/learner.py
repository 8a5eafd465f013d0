"""Handing a model to the engine's search for an index policy. cpp/src/search/process.hpp explains the records."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats
from sojourn._engine.lowering import Decision, without_events
from sojourn._engine.spec import Compiler
from sojourn._lang.expr import Expr, Variable, as_expr

FEATURES_EACH = 4
PATHS = 16
_NONE = -1
_LONGEST_ROLLOUT = 8192

Factor: TypeAlias = "Alternative | str"  # The share of an alternative, or what is left of the line of that name.
Mode: TypeAlias = Literal["learning", "imitating", "exploiting"]


class Move(NamedTuple):
    name: str
    rate: Expr  # 0 where it cannot be made.
    factors: tuple[Factor, ...]
    cost: Expr
    shifts: dict[int, Expr]  # By variable.


@dataclass(frozen=True, eq=False)
class Alternative:
    decision: str
    name: str
    when: Expr
    line: str | None = None
    start: Move | None = None


class Allocation(NamedTuple):
    servers: Expr | None  # None if it makes starts, which take no time.
    alternatives: Sequence[Alternative]  # Of one decision.


@dataclass(eq=False)
class Process:
    variables: list[Variable]
    decisions: dict[str, list[str]]
    moves: list[Move] = field(default_factory=list)
    charges: list[tuple[Expr, Factor | None]] = field(default_factory=list)
    lines: dict[str, Expr] = field(default_factory=dict)
    allocations: list[Allocation] = field(default_factory=list)

    @property
    def rows(self) -> list[tuple[str, str]]:
        """The decision and the alternative of each score."""
        return [(decision, name) for decision, names in self.decisions.items() for name in names]

    @property
    def alternatives(self) -> list[Alternative]:
        return [each for allocation in self.allocations for each in allocation.alternatives]

    @property
    def moves_and_starts(self) -> list[Move]:
        """The moves, and then each start as a move whose factor is its alternative."""
        starts = [each.start._replace(factors=(each,)) for each in self.alternatives if each.start is not None]
        return [*self.moves, *starts]


class Table(NamedTuple):
    """The features of a variable: a row for each value from `lowest`."""

    variable: int
    lowest: int
    features: NDArray[np.float32]


class Round(NamedTuple):
    steps: int
    gradient: Floats  # By score and feature, summed over the steps.
    least: Floats  # By variable.
    most: Floats
    times: Floats  # By path, as are the next three.
    costs: Floats
    corrected: Floats  # The costs, with the critic as a control variate.
    restarts: Floats
    states: NDArray[np.float32]  # By sample, as are the next three.
    features: NDArray[np.float32]
    doubts: NDArray[np.float32]  # By score: p (1 - p), for the probability p of its alternative.
    contests: NDArray[np.float32]  # By score: whether its decision had a choice.

    @property
    def gain(self) -> float:
        """The corrected average, unless the plain one is clearly higher: a critic can be deceived by lost paths."""
        if not self.times.all():
            return math.inf
        plain = self.costs / self.times
        return float(max(self.corrected.sum() / self.times.sum(), plain.mean() - 3 * plain.std() / math.sqrt(PATHS)))


class Engine:
    """A process in the engine's form, with a prior for each score and a rule for each decision."""

    def __init__(self, process: Process, priors: Sequence[Expr], rules: Mapping[str, Any]) -> None:
        self.process, own = process, _core.search
        decisions = tuple(Decision(name, names, rules[name]) for name, names in process.decisions.items())
        compiler = Compiler(without_events(process.variables, decisions))
        add, rows = compiler.graph.add, {row: place for place, row in enumerate(process.rows)}
        numbers = {(name, each): place for name, names in process.decisions.items() for place, each in enumerate(names)}
        alternatives, allocations = list[Alternative](), []
        for servers, listed in sorted(process.allocations, key=lambda each: each.servers is not None):
            first = len(alternatives)
            alternatives += sorted(listed, key=lambda each: numbers[each.decision, each.name])
            decision = list(process.decisions).index(listed[0].decision)
            allocations.append(own.Allocation(decision, add(servers), first, len(alternatives)))
        levels = {each: place for place, each in enumerate([None, *alternatives, *process.lines])}
        lines = {name: place for place, name in enumerate(process.lines)}
        starts = {each: each.start for each in alternatives if each.start is not None}
        places = {each: place for place, each in enumerate(starts, len(process.moves))}

        def move(each: Move) -> Any:
            shifts = [(variable, add(shift)) for variable, shift in each.shifts.items()]
            return own.Move(each.name, add(each.rate), [levels[f] for f in each.factors] or [0], add(each.cost), shifts)

        def alternative(each: Alternative) -> Any:
            row, line = (each.decision, each.name), _NONE if each.line is None else lines[each.line]
            return own.Alternative(numbers[row], rows[row], add(each.when), line, places.get(each, _NONE))

        self.lowered = own.Process(
            [move(each) for each in (*process.moves, *starts.values())],
            len(process.moves),
            [own.Charge(add(amount), levels[factor]) for amount, factor in process.charges],
            [add(size) for size in process.lines.values()],
            [alternative(each) for each in alternatives],
            allocations,
            [add(as_expr(each)) for each in priors],
        )
        self.spec = compiler.spec()


class Learner:
    """Copies of a process that go on from round to round, and a critic whose `terms` are pairs of features."""

    def __init__(self, engine: Engine, tables: Sequence[Table], terms: Sequence[tuple[int, int]], seed: int) -> None:
        self.shape = len(engine.process.rows), FEATURES_EACH * (len(tables) + 1)  # That of a policy.
        self._variables, constant = len(engine.process.variables), FEATURES_EACH * len(tables)
        inputs = [_core.search.Input(*table) for table in tables]
        self._own = _core.search.Learner(
            engine.spec, engine.lowered, inputs, [(constant, constant), *terms], PATHS, seed
        )

    def run(
        self,
        policy: Floats,
        mode: Mode,
        steps: float,
        samples: float,
        context: _core.Context,
        *,
        horizon: float = 1.0,
        gain: float = 0.0,
    ) -> Round:
        """Simulate for about so many steps over all the paths, or fewer if the context's time runs out."""
        rollouts = math.ceil(steps / PATHS / _LONGEST_ROLLOUT)
        length, sampled = (math.ceil(each / PATHS / rollouts) for each in (steps, min(samples, steps)))
        rollout = _core.search.Rollout(_core.search.Mode.__members__[mode], length, sampled, horizon, gain)
        gradient, least, most, totals, flat, made = self._own.run(policy, rollout, rollouts, context)
        rows, features = self.shape
        table = flat.reshape(-1, self._variables + features + 2 * rows)
        table = table[table[:, self._variables + features - FEATURES_EACH] > 0]
        columns = np.split(table, np.cumsum([self._variables, features, rows]), axis=1)
        return Round(made, gradient.reshape(features, rows).T, least, most, *totals.reshape(-1, 4).T, *columns)

    def restart(self) -> None:
        """Take every path back to the start state."""
        self._own.restart()

    def fit(self, ridges: Floats, memory: float, kappa: float, context: _core.Context) -> None:
        """Fit the critic to the samples of the last round, and to earlier ones with weights that fall by `memory`."""
        self._own.fit(np.append(0.0, ridges), memory, kappa, context)


def natural_gradient(
    features: NDArray[np.float32],
    weights: NDArray[np.float32],
    ridges: Floats,
    gradient: Floats,
    context: _core.Context,
) -> Floats:
    """Return each score's gradient, divided by its Fisher matrix. `weights` are by sample and score."""
    found: Floats = _core.search.natural_gradient(features, weights.T, ridges, gradient, context)
    return found.reshape(gradient.shape)
