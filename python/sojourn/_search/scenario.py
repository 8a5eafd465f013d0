"""One model with its optimum, as the search sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._analysis.policy_binding import hold, within_reach
from sojourn._api.policy import Policy
from sojourn._base.arrays import Mask
from sojourn._engine import Built, Context, Floats, Solved, solve_built
from sojourn._lang.description import rules_of
from sojourn._lang.expr import Expr, Variable, substitute
from sojourn._search.cases import Cases, Decision
from sojourn._search.regrets import Regrets, features_at, regrets_of

Candidate: TypeAlias = tuple[Cases, ...]  # By decision.
Picks: TypeAlias = "tuple[Floats, NDArray[np.integer]]"  # The features, and what is taken, wherever a decision arises.

_ROUGH, FINE = 1e-3, 1e-6  # The tolerances of an evaluation: the first is enough to reject most rules.
_LEAST_SECONDS = 20.0  # For one evaluation, which may also take 20 times as long as the solve did.


class Scenario:
    """Every rule is evaluated on the optimum's states."""

    def __init__(self, optimum: Solved, decisions: Sequence[Decision], features: Mapping[str, Expr]) -> None:
        self.optimum, description = optimum, optimum.built.description
        self.scale = abs(optimum.solution.headline) or 1.0

        def by_name(leaf: Expr) -> Expr:
            return description.variable(leaf.name) if isinstance(leaf, Variable) else leaf

        self.features = {name: substitute(expr, by_name) for name, expr in features.items()}
        self._decisions = decisions
        self.seconds = max(_LEAST_SECONDS, 20 * (optimum.built.build_seconds + optimum.solution.stats.solve_seconds))

    def evaluate(self, candidate: Candidate, near: Solved, to_beat: float, context: Context) -> Solved | None:
        """Return the rules' values, or None if their gap is sure to exceed `to_beat`."""
        optimum, home, features = self.optimum, self.optimum.built.description, list(self.features.values())
        rules = {each.name: each.rule(own, features) for each, own in zip(self._decisions, candidate, strict=True)}
        held = hold(home, {**rules_of(home), **rules}, "the rule")
        if held.untruncated is None:  # A network is written out afresh, without its automatic limits.
            held = within_reach(held, Policy(optimum))
        built = Built(held, context, optimum.objective, like=optimum.built)
        for tol in _ROUGH, FINE:
            near = solve_built(built, optimum.objective, tol, "auto", context, near)
            if near.solution.out_of_time or self.gap(near.solution.bounds[0]) > to_beat:
                return None
        return near

    def gap(self, cost: float) -> float:
        return 0.0 if cost == self.optimum.solution.headline else (cost - self.optimum.solution.headline) / self.scale

    def regrets(self, solved: Solved, occupation: Floats) -> list[Regrets]:
        """Return each decision's regrets under a solution's values."""
        places = [solved.built.description.decisions.index(each.name) for each in self._decisions]
        return regrets_of(solved, occupation, places, self.features)

    def picks(self, decision: Decision, found: Cases, solved: Solved) -> Picks:
        """Return what a decision's rule takes, given its evaluation."""
        column = solved.alternatives()[:, solved.built.description.decisions.index(decision.name)]
        is_telling = away_from_limits(solved.built) | (decision.amounts is not None)
        numbers = np.flatnonzero((column >= 0) & is_telling).astype(np.int32)
        return features_at(solved.built, self.features, solved.built.points(numbers)), column[numbers]


def away_from_limits(built: Built) -> Mask:
    """Return the states in which no automatic limit, of which users know nothing, takes an alternative away."""
    if built.description.untruncated is None:
        return np.ones(built.mdp.size, dtype=bool)
    return np.asarray(built.blocking_truncations() == 0)
