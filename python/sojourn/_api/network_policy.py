"""The policy of a solved network, in the network's own decisions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._analysis.network.decisions import Decisions, shown_picks
from sojourn._analysis.network.view import View, ViewDistortion
from sojourn._api.policy import Policy
from sojourn._api.timed_policy import MomentPolicy, TimedPolicy
from sojourn._base.errors import ModelError
from sojourn._engine import TimedPicks, TimedSolved
from sojourn._lang.description import Description
from sojourn._lang.expr import MAX_COORDINATE, Expr, Variable, as_expr, brief
from sojourn._lang.network.parts import IDLE, Count
from sojourn._lang.objectives import Objective
from sojourn._lang.rules import JointPolicy, Rule, RuleLike, Table
from sojourn._lang.schedules import at_time

if TYPE_CHECKING:
    import pandas as pd


class NetworkPolicy(Policy):
    """It reads a pool's decision in the state after routing and before services start."""

    def __init__(self, plain: Policy) -> None:
        super().__init__(plain._solved, plain._is_one_step)
        self._plain = plain
        wiring = plain._solved.built.description.wiring
        assert wiring is not None
        self._wiring = wiring

    @cached_property
    def _decisions(self) -> Decisions:
        plain = self._plain
        if not isinstance(plain, MomentPolicy | TimedPolicy):
            return Decisions(plain._solved, lambda: plain._solved.solution.values)
        whole, time = (plain._whole, plain._time) if isinstance(plain, MomentPolicy) else (plain._solved, 0.0)
        return Decisions(whole.moment(time), lambda: whole.moment(time, with_values=True).solution.values, time)

    @cached_property
    def _view(self) -> View:
        return View(self._decisions)

    @cached_property
    def _shown(self) -> Policy:
        shown = Policy(self._view.solved)
        shown._distortion = ViewDistortion(self._decisions, self._view)
        return shown

    def __call__(self, /, **state: float) -> dict[str, Any]:
        """Return what each decision takes. A pool of several servers gives a tuple, with a name for each free one."""
        decisions, built = self._decisions, self._solved.built
        signals = {name: state.pop(name) for name in built.description.signal_names() if name in state}
        point = built.description.point(state)
        points = np.array([[min(max(value, -MAX_COORDINATE), MAX_COORDINATE) for value in point.values()]])
        started, after = decisions.started(points)
        if after[0] < 0:
            decisions.frame.number(point)  # It says which limits a state must meet.
            raise ModelError(f"in the state {point}, a pool's rule picks nothing that is available")
        before = decisions.state_before(points, after)
        odds: dict[str, dict[Any, float]] = {
            name: dict(zip(each.names, each.shares[:, 0].tolist(), strict=True))
            for name, each in decisions.routed(before)
        }
        for pool in self._wiring.layout.pools:
            assigned = decisions.allocated(pool, points, after) if pool.preemptive else started
            free = int(decisions.free_servers(pool, points)[0])
            odds[pool.name] = defaultdict(float)
            for starts, share in zip(assigned.starts, assigned.shares[:, 0].tolist(), strict=True):
                odds[pool.name][shown_picks(pool, starts, free)] += share
        found: dict[str, Any] = dict.fromkeys(self._wiring.alternatives())
        if self._own_decisions:
            own = self._plain(**dict(zip(point, built.points(before)[0].tolist(), strict=True)), **signals)
            found |= {name: own[name] for name in self._own_decisions}
        for name, shares in odds.items():
            likely = {pick: share for pick, share in shares.items() if share > 1e-12}
            found[name] = likely if len(likely) > 1 else next(iter(likely), None)
        return found

    @property
    def _own_decisions(self) -> list[str]:
        return [name for name in self._names if name not in self._wiring.compiled.stands_for]

    def at(self, steps_left: int | None = None, *, time: float | None = None) -> Policy:
        """Return the policy of one moment, frozen."""
        return NetworkPolicy(self._plain.at(steps_left, time=time))

    def table(self, *, margins: bool = False) -> pd.DataFrame:
        """Return a row for each state before services start. A pool without preemption shows its next pick."""
        return self._shown.table(margins=margins)

    def thresholds(self, decision: str, along: Any) -> pd.DataFrame:
        """Return a row for each point at which a decision switches, as `along` grows and the other variables stay."""
        along = self._wiring.read(along, "`along`") if isinstance(along, Count) else along
        return self._shown.thresholds(decision, along)

    def margin(self, /, **state: float) -> dict[str, float | None]:
        """Return, for each decision, how much worse the second-best alternative is in one state."""
        return self._shown.margin(**state)

    def plot(self, x: Any = None, y: Any = None, at: Mapping[Any, Any] | None = None, **options: Any) -> Any:
        """Draw the policy along one variable or over two, and return the Matplotlib axes."""
        if isinstance(x, str) and x == "time" and x not in self._variable_names:
            raise ModelError("a network's policy is drawn for one moment at a time, as in policy.at(time=14).plot()")
        shown, frame = Policy(self._view.solved), self._decisions.frame
        shown._distortion = self._shown._distortion
        chosen = [name for name, names in self._wiring.alternatives().items() if len(names) > 1]
        if options.get("decision") is None and chosen:  # A pool that can do only one thing would crowd the legend.
            shown._drawn = [place for place, name in enumerate(shown._names) if name in chosen]
        drawn = [pool for pool in self._wiring.compiled.nonpreemptive if options.get("decision") in (None, pool.name)]
        times = self._decisions.times_at_points(self._plain._times, before_starts=bool(drawn))
        vars(shown)["_times"] = shown._solved.built.from_declared(frame.to_declared(times))
        return shown.plot(self._axis(x), self._axis(y), at, **options)

    def _axis(self, axis: Any) -> Any:
        """Return an axis with its counts written out, under the label that it had."""
        if isinstance(axis, Expr) and not isinstance(axis, Variable):
            axis = {brief(axis): axis}
        if isinstance(axis, Mapping):
            return {k: self._wiring.read(v, "an axis") if isinstance(v, Expr) else v for k, v in axis.items()}
        return axis

    @property
    def _rules(self) -> Mapping[str, RuleLike]:
        plain, rules = self._plain, self._wiring.rules
        return at_time(rules, plain._time) if isinstance(plain, MomentPolicy) else rules

    def _as_joint(self) -> JointPolicy:
        return JointPolicy(self._plain, self._wiring, self._rules, None)

    def _rule_for(self, decision: str) -> RuleLike | None:
        if decision in self._own_decisions:
            return self._plain._rule_for(decision)
        if decision in self._rules or decision not in self._wiring.alternatives():
            return self._rules.get(decision)
        is_timed = isinstance(self._solved, TimedSolved) and self._solved.course.policy.grid is not None
        if is_timed or self._decisions.is_random:
            raise ModelError(
                f"a network's policy that {'follows the clock' if is_timed else 'picks at random'} can only be given "
                "whole, to a network with the same queues, pools and phases"
                + "; for one moment's, write policy.at(time=...)"
                * is_timed
            )
        for queue in filter(self._wiring.layout.is_mixed, self._wiring.layout.queue):
            raise ModelError(
                f"pools with and without preemption share {queue!r}, so a solved policy can only be given whole, to a "
                "network with the same queues, pools and phases; for rules by decision, use sj.simplify"
            )
        view, pool = self._view, self._wiring.layout.pool.get(decision)
        parts: list[RuleLike] = list(view.outcomes[decision].names)
        if pool is not None and pool.splits_servers:
            for place, name in enumerate(view.outcomes[decision].names):
                own = {each.name: n for each, n in view.allocations[decision][name].items() if each.pool == decision}
                wanting = [Count("serving", decision, each) < count for each, count in own.items()]
                parts[place] = Rule("cases", (*own, IDLE), (*wanting, as_expr(True)))
        table = Table(tuple(self._variable_names), view.points.astype(np.int32), view.taken(decision))
        return Rule("table", tuple(parts), _table=table)

    def _home(self) -> Description | None:
        return self._plain._home()

    def _picks_on(self, description: Description) -> tuple[Description, TimedPicks] | None:
        return self._plain._picks_on(description)

    def _fixed_by_induction(self, description: Description, objective: Objective) -> Mapping[str, RuleLike] | None:
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return NetworkPolicy, (self._plain,)

    def __repr__(self) -> str:
        return f"<policy for {list(self._wiring.alternatives())} over {self._solved.built.mdp.size:,} states>"
