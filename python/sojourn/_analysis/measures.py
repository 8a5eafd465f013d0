"""What a policy does in the long run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotAvailable, NotConverged, WrongType
from sojourn._engine import Context, Solved, lower
from sojourn._lang.description import Description
from sojourn._lang.draws import Amount, Source, leaves_in
from sojourn._lang.expr import Expr, ExprLike, as_expr, where
from sojourn._lang.model import Event
from sojourn._lang.objectives import Horizon, Total
from sojourn._lang.rewriting import charge_firing, waive_costs

_Cost = TypeVar("_Cost", float, Floats)

# The rough distribution misplaces up to 1e-8 of the time, so a measure above this share of its scale has three digits.
_SMALL = 1e-5

NO_LONG_RUN = (
    "a Horizon ends, so it has no long run. For measures along the way, use sj.transient; for the long run of one "
    "moment's policy, write sj.evaluate(model, result.policy.at(...))."
)


class LongRun:
    """The long-run measures of a result: averages over time, under its policy, from the start state."""

    def __init__(self, solved: Solved, context: Context | None = None) -> None:
        """`context` holds the deadline for the distribution, if there is one."""
        self._solved = solved
        self._context = context

    def mean(self, expr: ExprLike) -> float:
        """Return the long-run mean of an expression; for a condition, the share of time for which it holds."""
        what = "the argument of mean"
        if (paying := paying_for(self._solved.built.description, as_expr(expr, what), what)) is not None:
            return self._solved.cost_paid(paying, self.shares)
        values = self._solved.built.tabulate(as_expr(expr, what), what, self._rough_shares)
        sizes = np.abs(values)
        is_small = self._rough_shares @ sizes < _SMALL * sizes.max()
        return float((self.shares if is_small else self._rough_shares) @ values)

    def rate(self, event: str | Event, choice: str | None = None, of: ExprLike | None = None) -> float:
        """Return how often an event fires in the long run, or the sum of `of` over its firings, per unit time."""
        description = self._solved.built.description
        if of is not None:
            times = self.shares if self._ends is None else self.shares * (1 - self._ends)
            return sum_over_firings(description, event, choice, of, partial(self._solved.cost_paid, times=times))
        branches = branches_of(description, event, choice)
        rate = self._rough_firings[branches].sum()
        return float(self._firings[branches].sum() if 0 < rate < _SMALL * self._rough_firings.sum() else rate)

    def shares_so_far(self) -> Floats:
        """Return `shares`, but only as accurately as the measures so far have needed them."""
        return self.shares if "shares" in vars(self) else self._rough_shares

    @cached_property
    def _ends(self) -> Floats | None:
        """By state, 1 where the process is over, if the objective says when it is."""
        objective, built = self._solved.objective, self._solved.built
        if not isinstance(objective, Total) or objective.until is None:
            return None
        until = built.description.named(objective.until) if isinstance(objective.until, str) else objective.until
        return built.tabulate(where(until, 1, 0), "`until`")

    @cached_property
    def shares(self) -> Floats:
        """The share of time in each state, in the engine's order. Even the tiniest has its digits."""
        return self._find_shares(rough=False)

    @cached_property
    def _rough_shares(self) -> Floats:
        return self._find_shares(rough=True)

    def _find_shares(self, *, rough: bool) -> Floats:
        if isinstance(self._solved.objective, Horizon):
            raise NotAvailable(NO_LONG_RUN)
        if self._context is not None and self._context.out_of_time:
            raise NotConverged("max_seconds ran out before the long-run distribution was found")
        return self._solved.long_run_distribution(self._ends, self._context, rough=rough)

    @cached_property
    def _firings(self) -> Floats:
        return self._firings_under(self.shares)

    @cached_property
    def _rough_firings(self) -> Floats:
        return self._firings_under(self._rough_shares)

    def _firings_under(self, shares: Floats) -> Floats:
        return self._solved.firing_rates(shares if self._ends is None else shares * (1 - self._ends))


def event_name(event: str | Event) -> str:
    """Return the name of an event that is given by its name, or as itself."""
    name = event.name if isinstance(event, Event) else event
    if not isinstance(name, str):
        raise WrongType(f"the event must be a name, or what `event` returned, not {event!r:.100}")
    return name


def branches_of(description: Description, event: str | Event, choice: str | None) -> list[int]:
    """Return the engine's numbers for the outcomes of all events of one name, or for those of one choice."""
    model, named = lower(description), description.outcomes_named(event_name(event), choice)
    return [branch for each in named for branch in model.branches_named(*each)]


def summand(description: Description, event: str | Event, choice: str | None, of: ExprLike) -> Expr:
    """Return `of`, if it reads only the state, the draws and the amount of the events of this name."""
    branches_of(description, event, choice)
    name, what = event_name(event), "`of`"
    expr = description.check(as_expr(of, what), what, allow=(Source, Amount))
    for leaf in leaves_in([expr]):
        for each in description.events():
            if each.name == name and leaf._key not in (*each.draws, getattr(each.amount, "_key", None)):
                kind = f"the amount {leaf.name!r}" if isinstance(leaf, Amount) else "a draw"
                raise ModelError(f"`of` uses {kind} that does not belong to {name!r}; it can read only those that do")
    return expr


def paying_for(description: Description, expr: Expr, what: str) -> Description | None:
    """If an expression reads what a network's preemptive pools do, return the model that has it as its only cost."""
    if description.wiring is None or not description.wiring.reads_decision(expr):
        return None
    waive_costs(paying := description.copy())
    description.wiring.compiled.add_cost(paying, description.wiring.written.check(expr, what))
    return paying


def stand_in(description: Description, expr: Expr) -> Expr:
    """Return an expression of the state alone that grows as this one does, for choosing automatic limits."""
    return expr if description.wiring is None else description.wiring.without_decision(expr)


def sum_over_firings(
    description: Description, event: str | Event, choice: str | None, of: ExprLike, paid: Callable[[Description], _Cost]
) -> _Cost:
    """Return what is `paid` in the model whose only cost is `of`, at each of these firings.

    What signals cost must stay, since a policy's limits on them are held in its terms. It is subtracted afterwards.
    """
    waive_costs(free := description.copy(), keep_signals=True)
    charge_firing(charged := free.copy(), event_name(event), choice, summand(description, event, choice, of))
    return paid(charged) - paid(free) if description.signals() else paid(charged)
