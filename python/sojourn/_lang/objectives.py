"""The questions that can be asked of a model."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from sojourn._base.errors import ModelError, real_number, whole_number
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, as_condition, as_expr
from sojourn._lang.schedules import schedules_in

_MAX_STEPS = 2**62


@dataclass(frozen=True)
class Average:
    """The long-run average per unit time, or per step."""


@dataclass(frozen=True, kw_only=True)
class Discounted:
    """The expected discounted total. Give `rate`, or `factor`, which is `exp(-rate)` per step or per unit time.

    The first step is not discounted.
    """

    rate: float | None = None
    factor: float | None = None

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.factor is None):
            raise ModelError("Discounted needs either rate= or factor=, and not both")
        hint = "; for no discounting, use sj.Average() or sj.Total()"
        if self.rate is not None and not 0 < real_number(self.rate, "the discount rate") < math.inf:
            raise ModelError(f"the discount rate must be positive and finite, not {self.rate}{hint}")
        if self.factor is not None and not 0 <= real_number(self.factor, "the discount factor") < 1:
            raise ModelError(f"the discount factor must be from 0 to below 1, not {self.factor}{hint}")


@dataclass(frozen=True, eq=False)
class Total:
    """The expected undiscounted total.

    Resting for ever at no cost is allowed, unless `until` is a condition that must be reached. For an imported model
    it may be the name of a label.
    """

    until: ExprLike | str | None = None

    def __post_init__(self) -> None:
        if self.until is not None and not isinstance(self.until, str):
            as_condition(self.until, "`until`")


@dataclass(frozen=True, eq=False, repr=False)
class Horizon:
    """The expected total over `steps` steps, each discounted by `factor`; or in continuous time, up to `time` and
    discounted at `rate`.

    `terminal` is the value of the state at the end: a cost, or a reward if the model maximises.
    """

    steps: int | None = None
    factor: float = 1
    terminal: ExprLike = 0
    _: KW_ONLY
    time: float | None = None
    rate: float = 0

    def __post_init__(self) -> None:
        if (self.steps is None) == (self.time is None):
            raise ModelError("Horizon needs either a number of steps or time=, and not both")
        if self.steps is not None and not 0 <= whole_number(self.steps, "the number of steps") <= _MAX_STEPS:
            raise ModelError(f"the number of steps must be from 0 to 2**62, not {self.steps}")
        if self.time is not None and not 0 <= real_number(self.time, "the horizon's time") < math.inf:
            raise ModelError(f"the horizon's time must be finite and not negative, not {self.time}")
        if not 0 <= real_number(self.factor, "the discount factor") <= 1:
            raise ModelError(f"the discount factor must be from 0 to 1, not {self.factor}")
        if not 0 <= real_number(self.rate, "the discount rate") < math.inf:
            raise ModelError(f"the discount rate must be finite and not negative, not {self.rate}")
        if self.factor != 1 if self.steps is None else self.rate != 0:
            raise ModelError("a Horizon of steps is discounted by factor=, and one with time= at rate=")
        as_expr(self.terminal, "`terminal`")

    @property
    def _length(self) -> float:
        return float(self.time or self.steps or 0)

    def __repr__(self) -> str:
        if self.time is None:
            return f"Horizon(steps={self.steps!r}, factor={self.factor!r}, terminal={self.terminal!r})"
        return f"Horizon(time={self.time!r}, rate={self.rate!r}, terminal={self.terminal!r})"


@dataclass(frozen=True, eq=False)
class Reach:
    """The probability of reaching `goal` before `avoid`, and within so many steps or so much time.

    Costs are ignored. Each is a condition, or an imported model's label. They are tested in the start state and after
    each last stage, and `goal` wins. The probability is maximised if the model maximises, and otherwise minimised.
    """

    goal: ExprLike | str
    avoid: ExprLike | str | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.goal, str):
            as_condition(self.goal, "`goal`")
        if self.avoid is not None and not isinstance(self.avoid, str):
            as_condition(self.avoid, "`avoid`")
        if self.within is not None and not 0 <= real_number(self.within, "`within`") < math.inf:
            raise ModelError(f"`within` must be finite and not negative, not {self.within}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Stopping:
    """A `Reach` as the engine solves it: without costs, and with a value of 1 for stopping in the goal."""

    reach: Reach
    goal: Expr
    stop: Expr

    def __repr__(self) -> str:
        return repr(self.reach)


@dataclass(frozen=True, eq=False, repr=False)
class ReachEver(Stopping, Total): ...


@dataclass(frozen=True, eq=False, repr=False)
class ReachWithin(Stopping, Horizon): ...


Objective: TypeAlias = Average | Discounted | Total | Horizon


def kind_of(objective: Objective) -> str:
    """Return the name of the class that the user wrote."""
    return "Reach" if isinstance(objective, Stopping) else type(objective).__name__


def resolved(objective: Objective | Reach, description: Description) -> Objective:
    """Return a `Reach` as a total or a horizon of this model, and any other objective as it is."""
    if not isinstance(objective, Reach):
        return objective

    def condition(given: ExprLike | str, what: str) -> Expr:
        return description.check(
            as_condition(description.named(given) if isinstance(given, str) else given, what), what
        )

    if description.signals():
        raise ModelError("sj.Reach cannot see signals; give the goal a reward of 1, and use sj.Total(until=...)")
    goal = condition(objective.goal, "`goal`")
    stop = goal if objective.avoid is None else goal | condition(objective.avoid, "`avoid`")
    if schedules_in(stop) or (objective.within is None and schedules_in(description)):
        raise ModelError("with schedules, sj.Reach needs `within`, and conditions that hold no schedule")
    if objective.within is None:
        return ReachEver(stop, reach=objective, goal=goal, stop=stop)
    if description.clock != "steps":
        return ReachWithin(time=objective.within, terminal=goal, reach=objective, goal=goal, stop=stop)
    steps = whole_number(objective.within, "`within`, which counts steps,")
    return ReachWithin(steps, terminal=goal, reach=objective, goal=goal, stop=stop)
