"""A solved network's decisions at every point before services start, in the form that tables and pictures take."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._analysis.network.decisions import Assigned, Decisions, DecisionShares, picks_of
from sojourn._analysis.tabular_policy import StateIndex
from sojourn._analysis.truncation_sensitivity import CHEAP_STATES, Distortion
from sojourn._base.arrays import Mask
from sojourn._engine import Appraiser, Built, Floats, Ints, Solved, solution_of
from sojourn._lang.description import Activity
from sojourn._lang.network.moves import Starts
from sojourn._lang.network.parts import PoolData
from sojourn._lang.objectives import Average
from sojourn._lang.rules import Rule, Table


class View:
    """They stand as the solved controls of a model without events."""

    def __init__(self, decisions: Decisions) -> None:
        self._decisions, frame = decisions, decisions.frame
        self.points = frame.declared_states
        started, after = decisions.started(self.points)
        self._inside = inside = after >= 0
        points, before = self.points[inside], decisions.state_before(self.points, after)[inside]
        self.allocations: dict[str, dict[str, Starts]] = {}  # By preemptive pool, what each name stands for.
        found = dict(decisions.routed(before))
        for pool in decisions.wiring.layout.pools:
            own = (
                decisions.allocated(pool, points, after[inside])
                if pool.preemptive
                else Assigned(started.starts, started.shares[:, inside], lambda: started.costs()[:, inside])
            )
            found[pool.name] = self._of_pool(pool, own, decisions.free_servers(pool, points))
        self.outcomes = {
            name: found.get(name) or self._own(name, names, before)
            for name, names in decisions.wiring.alternatives().items()
        }

    def _of_pool(self, pool: PoolData, assigned: Assigned, free: Ints) -> DecisionShares:
        """Without preemption, what the next free server does. With it, what all do."""
        picks = [picks_of(pool, each, 1) for each in assigned.starts]
        labels = [_counted(each) if pool.preemptive else each[0] for each in picks]
        order = [service.name for service in self._decisions.wiring.layout.services_of(pool.name)]
        names = list(dict.fromkeys([*(order if pool.most == 1 or not pool.preemptive else ()), *labels]))
        self.allocations[pool.name] = dict(zip(labels, assigned.starts, strict=True))
        rows = [np.array([label == name for label in labels]) for name in names]

        def costs() -> Floats:
            each = assigned.costs()
            return np.array([each[row].min(axis=0, initial=np.inf) for row in rows])

        return DecisionShares(names, np.array([assigned.shares[row].sum(axis=0) * (free > 0) for row in rows]), costs)

    def _own(self, name: str, names: list[str], numbers: Ints) -> DecisionShares:
        """A decision of the user's own, or one that never arises."""
        decisions = self._decisions
        plain = decisions.solved.built.description.decisions
        taken = decisions.taken[numbers, plain.index(name)] if name in plain else np.full(len(numbers), -1)
        shares = (np.arange(len(names))[:, None] == taken).astype(float)

        def costs() -> Floats:
            solved = decisions.solved
            if decisions.time is not None and (picks := solved.solution.picks) is not None:
                solved = replace(solved, solution=solution_of(solved.built, picks, decisions.values))
            margins = Appraiser(solved).margins([plain.index(name)], numbers)[0].amount if name in plain else np.inf
            return np.where(shares, 0, np.nan_to_num(margins, nan=np.inf, posinf=np.inf))

        return DecisionShares(names, shares, costs)

    def taken(self, decision: str) -> Ints:
        """Return the likeliest alternative at each point, or -1."""
        shares, taken = self.outcomes[decision].shares, np.full(len(self.points), -1, dtype=np.int32)
        taken[self._inside] = np.where(shares.any(axis=0), shares.argmax(axis=0), -1)
        return taken

    @cached_property
    def solved(self) -> Solved:
        frame = self._decisions.frame
        model, index = frame.description.copy(), StateIndex(frame.description.variables, self.points)
        picks = np.column_stack([self.taken(name) for name in self.outcomes])
        for (decision, outcome), taken in zip(self.outcomes.items(), picks.T, strict=True):
            costs = np.full((len(outcome.names), len(taken)), np.inf)
            costs[:, self._inside] = outcome.costs()
            chosen = costs[taken, np.arange(len(taken))]
            is_open = np.isfinite(costs) & (taken >= 0)
            is_open[taken[taken >= 0], np.flatnonzero(taken >= 0)] = True
            with np.errstate(invalid="ignore"):
                regrets = np.where(is_open, np.nan_to_num(costs - chosen, posinf=0, neginf=0), 0)
            model.decisions.append(decision)
            model.controls[decision] = {
                name: Activity(index.expression(open_.astype(float)) > 0, [index.expression(regret)])
                for name, open_, regret in zip(outcome.names, is_open, regrets, strict=True)
            }
            if decision in self._decisions.wiring.rules:  # It has no choice, and no margin.
                table = Table(tuple(each.name for each in model.variables), self.points.astype(np.int32), taken.copy())
                model.rules = {**model.rules, decision: Rule("table", tuple(outcome.names), _table=table)}
        built = Built(model, frame.context())
        solution = solution_of(built, built.from_declared(picks), np.zeros(len(picks)))
        solution.tie_slack = self._decisions.solved.solution.tie_slack
        return Solved(built, Average(), self._decisions.solved.tol, solution)


class ViewDistortion(Distortion):
    """Where a truncation distorts them."""

    def __init__(self, decisions: Decisions, view: View) -> None:
        super().__init__(view.solved)
        self._decisions = decisions
        self._plain = Distortion(decisions.solved, CHEAP_STATES // len(decisions.starts[0]))

    def blocked(self, numbers: Ints) -> Mask:
        if not self._clauses:
            return np.zeros(len(numbers), dtype=bool)
        after = self._decisions.started(self._built.points(numbers))[1]
        return np.asarray(self._plain.blocked(after) & (after >= 0))

    @cached_property
    def _wider(self) -> Solved | None:
        if (wider := self._plain.wider(insist=True)) is None:
            return None
        return View(Decisions(wider, lambda: wider.solution.values)).solved


def _counted(picks: tuple[str, ...]) -> str:
    return ", ".join(name if count == 1 else f"{count} × {name}" for name, count in Counter(picks).items())
