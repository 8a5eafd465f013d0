"""What the description alone says about the axes that have no limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sojourn._analysis.truncation.breakpoints import find_breakpoints
from sojourn._analysis.truncation.dynamics import Dynamics
from sojourn._analysis.truncation.error_estimate import can_follow_moves
from sojourn._analysis.truncation.far_field import FarField
from sojourn._analysis.truncation.limits import Axis, Limits
from sojourn._analysis.truncation.proof import Overload, find_overload
from sojourn._analysis.truncation.sketch import sketch
from sojourn._base.errors import Unstable
from sojourn._engine import variable_ranges
from sojourn._engine.effects import Branch
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, as_expr, is_zero
from sojourn._lang.objectives import Average, Horizon, Objective, ReachEver, Stopping, Total
from sojourn._lang.rewriting import waive_costs
from sojourn._lang.rules import Rule
from sojourn._lang.signals import along_signal

_WIDEST_MARGIN = 32
_SMALLEST_SIZE = 4
_FIRST_STATES = 3000
_CHEAP_STATES = 30_000
_BOX_STATES, _BOX_MARGINS = 500, (2, 16)


def open_axes(description: Description) -> tuple[Axis, ...]:
    """Return the directions in which nothing limits a variable."""
    if all(variable.min is not None and variable.max is not None for variable in description.variables):
        return ()
    pairs = zip(description.variables, variable_ranges(description), strict=True)
    return tuple(Axis(each, sign) for each, ends in pairs for sign in (1, -1) if math.isinf(ends[sign > 0]))


class Outlook:
    """`watched` are expressions, other than the costs, whose long-run means must come out right."""

    is_dear = False  # Whether even a few states take long to solve.

    def __init__(self, description: Description, objective: Objective, watched: Sequence[Expr] = ()) -> None:
        if isinstance(objective, Stopping):
            waive_costs(description := description.copy())
        plain = sketch(description)
        self.is_sketch = plain is not description
        self.follows_moves = can_follow_moves(description, objective)
        self._is_box = not self.follows_moves
        # Losing a queue's excess would break the invariants that keep reachable states few.
        self.may_spill = description.states == "all" and not isinstance(objective, Stopping)
        self.dynamics = Dynamics(plain)
        self.axes = open_axes(description)
        self.objective = objective
        self.watched = watched
        self.has_choice = any(
            name not in description.rules and len(each) > 1 for name, each in description.alternatives().items()
        )
        self._description = description
        ends = np.array(variable_ranges(description)).T
        for axis in self.axes:
            ends[:, axis.column] = axis.origin
        self.ends = ends.astype(np.int64)  # By variable, the least and the greatest value, or the origin of its axes.
        self._phases = math.prod((ends[1] - ends[0] + 1).tolist())
        self.goal: Expr | None = None
        self.terminal = as_expr(objective.terminal if isinstance(objective, Horizon) else 0)
        more = [description.check(self.terminal, "`terminal`")]
        if isinstance(objective, Total):
            until = False if objective.until is None else objective.until
            self.goal = description.named(until) if isinstance(until, str) else as_expr(until)
            more.append(description.check(self.goal, "`until`"))
        more += [objective.stop] if isinstance(objective, Stopping) else []
        left_out = [rule for name, rule in description.rules.items() if name not in plain.rules]
        more += [term for rule in left_out if isinstance(rule, Rule) for part in rule._walk() for term in part._terms]
        self._more = more
        self.breakpoints = find_breakpoints(plain, [*more, *watched], self.ends, self.axes)
        self._efforts: dict[int, int] = {}  # By place, that of the last search for an overload.

    @property
    def moments(self) -> list[Outlook]:
        """The outlook at each time that is worth a look."""
        return [self]

    @cached_property
    def amounts(self) -> list[Expr]:
        """The rates, the costs, and all else that a state counts for."""
        exprs = [*self.dynamics.lowered.rates_and_costs(), *self._more, *self.watched]
        return [each for expr in exprs if expr is not None for each in along_signal(expr)]

    @cached_property
    def conditions(self) -> list[Expr]:
        """What decides the moves in a state: conditions, jumps, and the terms of rules."""
        model = self.dynamics.lowered
        rules = [rule for _, _, rule in model.decisions if isinstance(rule, Rule)]
        exprs = [expr for _, expr in model.structure()][len(model.limits) :]
        exprs += [term for rule in rules for part in rule._walk() for term in part._terms]
        return [each for expr in exprs for each in along_signal(expr)]

    @cached_property
    def is_costless(self) -> bool:
        """Whether the answer is 0 whatever the limits, which then only serve the measures."""
        model = self.dynamics.lowered
        costs = [self.terminal, *(each.cost for each in model.options), *(each.cost for each in model.branches)]
        has_other_costs = isinstance(self.objective, Stopping) or any(self.dynamics.signal_sizes)
        return not has_other_costs and all(each is None or is_zero(each) for each in costs)

    @cached_property
    def clear_sizes(self) -> list[float]:
        """For each axis, a size of limit that lies well past its last breakpoint."""
        return [1.25 * max(marks, default=0) + _SMALLEST_SIZE for marks in self.breakpoints]

    @cached_property
    def entrances(self) -> list[int]:
        """The places of the axes at which customers arrive from outside, whatever is decided."""
        model = self.dynamics.lowered
        forced = [
            event
            for event in model.free.events
            if event.decision is None or model.decisions[event.decision].rule is not None
        ]
        rises = [self._rises(branch) for event in forced for branch in event.branches]
        return sorted({place for steps in rises for place, step in steps.items() if step > 0})

    @cached_property
    def splits_jobs(self) -> bool:
        """Whether a job can leave one queue for several places in others. A limit on the sum could deadlock that."""
        return any(min(self._rises(branch).values(), default=0) < 0 for branch in self.dynamics.lowered.branches)

    def _rises(self, branch: Branch) -> dict[int, float]:
        """Return a branch's steps by place, if they raise the sum. One that is not a constant counts as 1."""
        places = {axis.column: place for place, axis in enumerate(self.axes)}
        steps = {
            places[at]: value._value if is_step and value._op == "constant" else 1
            for at, value, is_step in branch.updates
            if at in places
        }
        return steps if sum(steps.values()) > 0 else {}

    def first_limits(self) -> Limits:
        """Return limits that hold the start state and, as far as that is cheap, a margin and the breakpoints."""
        starts = [axis.start_height for axis in self.axes]
        if self._is_box:  # A state may have many moves, and how many states there are is not known.
            margin = int(np.clip(_BOX_STATES ** (1 / len(starts)), *_BOX_MARGINS))
            box = Limits(self.axes, is_box=True).resized([*(start + margin for start in starts), 0])
            return self.past_breakpoints(box, _CHEAP_STATES / self._phases)

        def around_start(margin: int) -> Limits:
            return Limits(self.axes).resized([max(start + margin, _SMALLEST_SIZE) for start in (*starts, sum(starts))])

        affordable = max(_FIRST_STATES / self._phases, 2 * around_start(0).volume())
        limits = next(each for each in map(around_start, range(_WIDEST_MARGIN, -1, -1)) if each.volume() <= affordable)
        return self.past_breakpoints(limits, _CHEAP_STATES / self._phases)

    def past_breakpoints(self, limits: Limits, most_volume: float) -> Limits:
        """Return limits that clear the breakpoints of as many axes as fit."""
        for place, size in enumerate(self.clear_sizes):
            if limits.sizes[place] < size <= most_volume:
                wider = limits.resized([*limits.sizes[:place], size, *limits.sizes[place + 1 :]])
                limits = wider if wider.volume() <= most_volume else limits
        return limits

    def tightest_limits(self) -> Limits:
        """Return limits that just hold the start state."""
        starts = [max(axis.start_height, 1) for axis in self.axes]
        return Limits(self.axes, is_box=self._is_box).resized([*starts, sum(starts)])

    def fewest_states(self, limits: Limits) -> float:
        """Return about how many states these limits give. Where written limits may thin the phases out, one counts."""
        if self._description.states != "all":
            return 1
        return limits.volume() * (1 if self._description.limits else self._phases)

    def may_overflow(self, place: int) -> bool:
        """Whether the answer can be finite although this variable grows for ever."""
        if isinstance(self.objective, Total):
            return not self._far_field.cost_persists(self.axes[place])
        return not self._far_field.cost_grows(self.axes[place], self.watched)

    def tempting(self) -> list[int]:
        """Return the places of the queues that a policy might do best to let grow for ever, which a limit would bar."""
        if not self.has_choice or isinstance(self.objective, Total | Stopping):
            return []
        return [place for place, axis in enumerate(self.axes) if axis.sign > 0 and self.may_overflow(place)]

    def overflowing(self, limits: Limits) -> list[int]:
        """Return the places of the limits at which a queue may stay for good, since its cost has stopped changing.

        For `Reach` that is each, since a path that gets there has escaped.
        """
        if isinstance(self.objective, ReachEver):
            return list(range(len(limits.axes)))
        places = {(axis.column, axis.sign): place for place, axis in enumerate(self.axes)}
        own = {at: places.get((limits.axes[at].column, 1)) for at in limits.spilling}
        return [
            at
            for at, place in own.items()
            if place is not None and limits.sizes[at] >= self.clear_sizes[place] and self.may_overflow(place)
        ]

    def escapes(self, place: int) -> bool:
        """Whether this variable, once far out, drifts further whatever is decided."""
        return self._far_field.escapes(self.axes[place])

    @cached_property
    def _far_field(self) -> FarField:
        return FarField(self.dynamics, self.ends, self.axes)

    def refuse_if_unstable(self, suspects: Sequence[int], deadline: float, effort: int) -> None:
        """Raise `Unstable` on a proof that one of the axes at these places overflows. See `find_overload`."""
        fresh = [place for place in suspects if self._efforts.get(place, -1) < effort]
        if not isinstance(self.objective, Average | Total) or isinstance(self.objective, Stopping) or not fresh:
            return
        self._efforts |= dict.fromkeys(fresh, effort)
        axes = [(self.axes[place].column, self.axes[place].sign) for place in fresh]
        if overload := find_overload(self._description, self.goal, axes, deadline, effort):
            raise Unstable(self._explain(overload))

    def _explain(self, overload: Overload) -> str:
        weights = [(weight, self._description.variables[at].name) for at, weight in sorted(overload.weights.items())]
        terms = [name if math.isclose(weight, 1) else f"{weight:.4g} * {name}" for weight, name in weights]
        function = " + ".join(terms).replace("+ -", "- ").replace("-1 * ", "-")
        unit = "a step" if self._description.clock == "steps" else "per unit time"
        trend = (
            f"rises by at least {overload.drift:.3g} {unit} on average"
            if overload.drift > 0
            else "rises on average at least as fast as it falls"
        )
        return (
            f"the system is unstable, so the answer is infinite: far from empty, {function} {trend}, under every "
            "decision that is open. Check the rates and any rules; if the room is finite, give the variables a max."
        )
