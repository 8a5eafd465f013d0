"""A model whose states and transitions are built.

The engine numbers the states as suits its kernels. Users see them in declared order: sorted by the variables as they
were declared. Vectors here are in the engine's order unless their name says otherwise.

The states of the stages follow the timed ones in both orders. Vectors in the engine's order cover them too, but those
in declared order only on request.
"""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._base.errors import ModelError
from sojourn._engine.lowering import lower
from sojourn._engine.spec import expression_spec, model_spec
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.objectives import Objective, Stopping
from sojourn._lang.rewriting import waive_costs
from sojourn._lang.schedules import at_time

_Number = TypeVar("_Number", bound=np.generic)


class Built:
    def __init__(
        self,
        description: Description,
        context: _core.Context,
        objective: Objective | None = None,
        *,
        time: float | None = None,
        like: Built | None = None,
        later: Sequence[float] = (),
    ) -> None:
        """Build a description that no one will change afterwards: as it is at `time`, and on the states of `like`.

        Its costs are left out if `objective` ignores them. Its states also serve for the `later` times.
        """
        self.description = description
        solved = _without_costs(description) if isinstance(objective, Stopping) else description
        self.lowered = lower(solved if time is None else at_time(solved, time))
        spec = model_spec(self.lowered)
        try:
            if later:
                mdp = _core.build_for_all(
                    [spec, *(model_spec(lower(at_time(solved, each))) for each in later)], context
                )
            else:
                mdp = _core.build(spec, context) if like is None else _core.rebuild(like.mdp, spec, context)
        except ModelError as error:
            raise (error if description.wiring is None else description.wiring.reworded(error)) from None
        self.mdp: _core.Mdp = mdp
        self.build_seconds = self.mdp.build_seconds  # For a restored result, those of the original.
        self._threads = context.threads
        self._stage = 0  # Whose states `order` lists.

    def context(self, seconds: float = math.inf) -> _core.Context:
        """Return a context for later work on demand: with the same threads, and stopped by Ctrl-C."""
        return _core.Context(self._threads, seconds, None)

    def at_stage(self, stage: int) -> Built:
        """Return the same model, but with `order` and `declared_states` listing the states of one stage."""
        if stage == self._stage:
            return self
        view = copy.copy(self)
        view._stage = stage
        for name in ("order", "declared_states"):
            vars(view).pop(name, None)
        return view

    def in_stage(self, numbers: Ints, stage: int) -> Ints:
        """Return the numbers that the same points have in a stage, or -1 where it never finds them."""
        if not self.lowered.stages:
            return numbers
        points = self.points(numbers)
        points[:, -1] = stage
        return self.numbers(points).astype(np.int32)

    def number(self, state: Mapping[str, object], *, in_any_stage: bool = False) -> int:
        """Return the engine's number for a state given by names. Variables left out take their start value."""
        point = self.description.point(state)
        representable = all(abs(value) < 2**31 for value in point.values())
        stages = len(self.lowered.stages)
        counters = [[stage] for stage in range(stages if in_any_stage else 1)] if stages else [[]]
        ranks = (self.mdp.rank([*point.values(), *counter]) for counter in counters if representable)
        number = next((rank for rank in ranks if rank >= 0), -1)
        if number < 0:
            shown = ", ".join(f"{name}={value}" for name, value in point.items())
            raise ModelError(f"({shown}) is not a state: it lies outside {self._extent()}")
        return number

    def _extent(self) -> str:
        extent = "the variables' bounds or the model's limits"
        if self.description.wiring is not None:
            extent = f"{extent}, or a free server would have started a service"
        if self.description.states != "all":
            extent = "what the start state can reach within the model's limits"
        if (untruncated := self.description.untruncated) is None:
            return extent
        chosen = ", ".join(repr(limit.condition) for limit in self.description.limits[len(untruncated.limits) :])
        return f"{extent}. Those chosen automatically are {chosen}; to reach further, write a wider model.truncate(...)"

    def numbers(self, points: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the engine's number for each row, or -1 where that is not a state."""
        return _core.rank_all(self.mdp, points)

    def timed_numbers(self, points: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the same for rows of the user's variables alone, as timed states."""
        return self.numbers(np.pad(points, ((0, 0), (0, 1))) if self.lowered.stages else points)

    def points(self, numbers: Ints) -> NDArray[np.int64]:
        """Return a row for each of these states, and a column for each variable, the stage counter included."""
        return self.mdp.unrank(numbers, self.context())

    @cached_property
    def order(self) -> Ints:
        """The engine's numbers of the states, in declared order."""
        return self.order_with_stages[self.rows_of(self._stage)]

    @cached_property
    def order_with_stages(self) -> Ints:
        """The same for the timed states, and then for each value of the stage counter in turn."""
        return self.mdp.declared_order(self.context())

    def rows_of(self, stage: int) -> slice:
        """Return where the states of a stage lie, in either order."""
        if stage == 0:
            return slice(0, self.mdp.timed_size)

        def counter(number: int) -> int:
            return int(self.points(np.array([number], dtype=np.int32))[0, -1])

        return slice(*(bisect.bisect_left(range(self.mdp.size), each, key=counter) for each in (stage, stage + 1)))

    def to_declared(self, by_state: NDArray[_Number], *, with_stages: bool = False) -> NDArray[_Number]:
        """Return a copy whose rows are in declared order."""
        return by_state[self.order_with_stages if with_stages else self.order]

    def from_declared(self, by_state: NDArray[_Number]) -> NDArray[_Number]:
        """Return a copy whose rows, which cover the stages too, are in the engine's order."""
        result = np.empty_like(by_state)
        result[self.order_with_stages] = by_state
        return result

    @cached_property
    def declared_states(self) -> NDArray[np.int64]:
        """A row for each state, and a column for each variable."""
        return read_only(np.ascontiguousarray(self.points(self.order)[:, : len(self.description.variables)]))

    def tabulate(self, expr: Expr, what: str, weights: Floats | None = None, time: float | None = None) -> Floats:
        """Return the expression's value in each state. Where it is not finite, the error calls it `what`.

        Stages, and states whose weight is 0, get 0, so the expression may be undefined there. Schedules need a `time`.
        """
        expr = expr if time is None else at_time(self.description.check(expr, what), time)
        spec = expression_spec(self.description, expr, what, self.lowered)
        return self.mdp.tabulate(spec, what, self.context(), weights)

    def blocking_truncations(self) -> NDArray[np.uint64]:
        """Return, by state, a bit for each truncation that alone blocks an event or a choice there."""
        return self.mdp.blocking_truncations(self.context())


def _without_costs(description: Description) -> Description:
    if (arrays := description.arrays) is not None:
        return replace(description, arrays=replace(arrays, cost=np.zeros_like(arrays.cost)))
    waive_costs(free := description.copy())
    return free


def has_state_count(description: Description, count: int) -> bool:
    """Return whether a model has this many states, without taking the memory for many more."""
    if description.states != "all" or description.has_stages:
        return True  # Only building it tells.
    return _core.has_state_count(model_spec(lower(at_time(description, 0.0))), count, _core.Context(0, math.inf, None))


def read_only(array: NDArray[_Number]) -> NDArray[_Number]:
    """Return the array, protected from writing, since it is handed out more than once."""
    array.flags.writeable = False
    return array
