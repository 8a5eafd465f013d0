"""The policy that a search has found, as plain rules."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._base.errors import ModelError, real_number
from sojourn._engine.learner import FEATURES_EACH
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, log, maximum, total
from sojourn._lang.folding import all_of
from sojourn._lang.network.parts import IDLE, Count
from sojourn._lang.rules import RuleLike, argmax, cases
from sojourn._lang.schedules import at_time
from sojourn._search.indices.asking import decide
from sojourn._search.indices.preparing import Prepared
from sojourn._search.indices.searching import Learnt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sojourn._search.indices.picture import Scene

_DIGITS = 5


class Rules(dict[str, RuleLike]):
    """A policy as `{decision: rule}`, which can be asked about a state, and drawn."""

    def __init__(self, rules: Mapping[str, RuleLike], description: Description, scene: Scene) -> None:
        super().__init__(rules)
        self._description, self._scene = description, scene

    def __call__(self, /, **state: float) -> dict[str, Any]:
        """Return what each decision takes in a state, as a solved policy does."""
        return decide(self._description, self, state)

    def at(self, *, time: float) -> Rules:
        """Return the rules of one moment, frozen."""
        if not 0 <= (moment := real_number(time, "time")) < math.inf:
            raise ModelError(f"time must be finite and not negative, not {time}")
        rules, frozen = at_time((dict(self), self._description), moment)
        layout = frozen.layout and replace(frozen.layout)  # Without the cached pools, which hold the schedules.
        return Rules(rules, replace(frozen, layout=layout), self._scene)

    def plot(
        self,
        x: str | Variable | None = None,
        y: str | Variable | None = None,
        at: Mapping[Any, int | range] | None = None,
        *,
        decision: str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the policy over one or two variables, and return the Matplotlib axes. It needs no state space.

        Args:
            x, y: The variables; by default the first two that `at` does not hold.
            at: Values of the others, by default their medians with every server free, and a `range` for `x` or `y`.
            decision: The one decision to draw; by default all that switch in the picture. A pool shows what its next
                free server does.
            ax: The axes to draw on; by default a new figure's.
        """
        from sojourn._search.indices.picture import draw

        return draw(self._description, self, self._scene, [x, y], at, decision, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rules, (dict(self), self._description, self._scene)

    def __repr__(self) -> str:
        return super().__repr__() if len(super().__repr__()) < 400 else f"<rules for {list(self)!r:.300}>"


def index_rules(prepared: Prepared, learnt: Learnt, fallback: Mapping[str, RuleLike]) -> dict[str, RuleLike]:
    """Return rules that take the highest score; beyond the states that the search saw, those of `fallback`."""
    features, is_read = learnt.features, learnt.features.is_read
    terms = {
        FEATURES_EACH * place + number: prepared.as_written(each)
        for place, own in enumerate(features.expressions)
        for number, each in enumerate(own)
        if is_read[:, FEATURES_EACH * place + number].any()
    }
    familiar = _familiar(prepared, learnt)
    rules: dict[str, RuleLike] = {}
    rows = {row: place for place, row in enumerate(prepared.process.rows)}
    for decision, names in prepared.process.decisions.items():
        if len(names) < 2:
            rules |= dict.fromkeys([decision] * len(names), "".join(names))
            continue
        scores = {}
        for name in names:  # Only differences matter, so the first needs no weights.
            row = rows[decision, name]
            weights = np.round(learnt.policy[row] - learnt.policy[rows[decision, names[0]]], _DIGITS).tolist()
            parts = [
                weights[features.constant],
                *(weights[at] * each for at, each in terms.items() if is_read[row, at]),
            ]
            scores[name] = total([prepared.as_written(prepared.priors[row]), *(parts if any(weights) else [])])
        rules[decision] = argmax(_apportioned(prepared.description, decision, scores))
        is_familiar = all_of(each for variable, each in familiar if prepared.problem.reads(decision, variable))
        if decision in fallback and isinstance(is_familiar, Expr):
            rules[decision] = cases((is_familiar, rules[decision]), default=fallback[decision])
    return rules


def _apportioned(description: Description, decision: str, scores: dict[str, Expr]) -> dict[str, Expr]:
    """Let the servers of a preemptive pool, one at a time, follow the shares of the training, as the engine does."""
    pool = None if description.layout is None else description.layout.pool.get(decision)
    if pool is None or not pool.splits_servers:
        return scores
    others = pool.servers - Count("busy", decision) - 1
    counts = {name: others if name == IDLE else Count("serving", decision, name) for name in scores}
    # In this order the long sum is not worked out again for each server.
    return {name: -log(maximum(2 * counts[name] + 1, 1)) + score for name, score in scores.items()}


def _familiar(prepared: Prepared, learnt: Learnt) -> list[tuple[int, Expr]]:
    """Return bounds, each after its variable. Scores may be unstable far from the usual states."""
    conditions = []
    for variable, meaning, is_stock, *_ in prepared.problem.quantities:
        least, most = int(learnt.trial.least[variable._index]), int(learnt.trial.most[variable._index])
        margin = (most - least) // 3 + 3
        least, most = least - margin, most + margin
        if meaning is not None and is_stock:
            conditions += [(variable._index, meaning <= most)] if variable.max is None or most < variable.max else []
            conditions += [(variable._index, meaning >= least)] if variable.min is None else []
    return conditions
