"""The best policy with a few cases."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

from sojourn._analysis.time import is_timed
from sojourn._api.result import Result
from sojourn._api.solve import evaluate, thread_limit
from sojourn._base.errors import (
    ModelError,
    NotConverged,
    Unstable,
    WrongType,
    allowed_seconds,
    whole_number,
)
from sojourn._base.progress import ProgressBar
from sojourn._engine import Context, Solved
from sojourn._lang.description import Description, decisions_of, rules_of
from sojourn._lang.expr import ExprLike
from sojourn._lang.network.parts import IDLE
from sojourn._lang.objectives import Horizon, Stopping
from sojourn._lang.rules import RuleLike
from sojourn._lang.summary import Summarised, Summary
from sojourn._search.approximate import Approximation
from sojourn._search.card import Case, in_words, uses_of
from sojourn._search.cases import Decision
from sojourn._search.features import default_features, given_features
from sojourn._search.indices.policy import Rules
from sojourn._search.networks import NetworkScenario, leavers
from sojourn._search.scenario import Candidate, Scenario
from sojourn._search.search import OutOfTime, RuleSearch

_SEARCH_SHARE = 0.75  # Of `max_seconds`. The rest is for the last evaluation.
_MOST_FINALISTS = 5


class _Rules(dict[str, RuleLike]):
    def __init__(self, rules: Mapping[str, RuleLike], result: Result) -> None:
        super().__init__(rules)
        self._policy, self.plot = result.policy, result.policy.plot

    def __call__(self, /, **state: float) -> dict[str, Any]:
        return self._policy(**state)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # Without the evaluation, which is as large as the model.


class Card(Summarised):
    """Short rules, and what they lose. Print it to read them."""

    def __init__(
        self,
        policy: dict[str, RuleLike],
        cases: dict[str, tuple[Case, ...]],
        result: Result | list[Result],
        gap: float,
        is_complete: bool,
        text: Summary,
    ) -> None:
        self._policy, self._cases, self._result = policy, cases, result
        self._gap, self._is_complete, self._text = gap, is_complete, text

    @property
    def policy(self) -> dict[str, RuleLike]:
        """The rules, as `{decision: rule}`. They are called and drawn as `.result.policy` is, for the first model."""
        return _Rules(self._policy, self._result if isinstance(self._result, Result) else self._result[0])

    @property
    def cases(self) -> dict[str, tuple[Case, ...]]:
        """The card's lines, by decision. Each has `.when` and `.action` in words, and its priority `.order`."""
        return dict(self._cases)

    @property
    def complete(self) -> bool:
        """False if `max_seconds` cut the search short."""
        return self._is_complete

    @property
    def result(self) -> Any:
        """Their exact evaluation: a `Result`, or a list with one for each that was given."""
        return self._result

    @property
    def gap(self) -> float:
        """What they lose, as a fraction of the size of the optimum; for several models, the most."""
        return self._gap

    def _summary(self) -> Summary:
        return self._text


def simplify(
    result: Result | Iterable[Result],
    leaves: int = 4,
    features: Mapping[str, ExprLike] | None = None,
    *,
    threads: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Card:
    """Return the best policy that a search finds with at most `leaves` cases for each decision.

    A case tests one feature, or a line in two. It ends in a priority order; for an amount, in a constant or in a level
    to which one feature is brought up. Decisions that the solve held with `fix` keep their rules.

    Args:
        result: What `solve` gave. For a list, of models with the same variables and decisions, the worst gap is least.
        leaves: The most cases for one decision, the default among them.
        features: `{name: expression}` for the tests to read; by default the variables other than a network's
            phases, the sum of those that are counts and, without preemption, the numbers busy and waiting.
        threads: The most threads to use; by default, OpenMP's setting.
        max_seconds: Stop by then, with the best rules so far.
        progress: Whether to show a bar; by default a slow search shows one on a terminal or in a notebook.

    Raises:
        ModelError: The result has constraints, signals, schedules or a `Horizon`, or its model was imported.
        NotConverged: The result has not converged, or no rule with a finite cost was found.
    """
    began = time.monotonic()
    results = _checked(result)
    if whole_number(leaves, "leaves") < 1:
        raise ModelError(f"leaves must be at least 1, not {leaves}")
    seconds = allowed_seconds(max_seconds)
    description = results[0]._description
    decisions = _open_decisions(description)
    named, lines, texts = default_features(description) if features is None else given_features(description, features)
    scenarios = [
        (Scenario if each._description.wiring is None else NetworkScenario)(each._solved, decisions, named)
        for each in results
    ]
    with closing(ProgressBar(progress, float)) as bar:

        def report(done: float, gap: float) -> None:
            bar.update(f"simplifying, gap {gap:.2%}" if gap < math.inf else "simplifying", done, -math.inf, math.inf)

        search = RuleSearch(scenarios, decisions, lines, thread_limit(threads), began + _SEARCH_SHARE * seconds, report)
        is_cut_short = False
        try:
            search.run(int(leaves))
        except OutOfTime:
            is_cut_short = True
        finish = _Finish(results, scenarios, decisions, search, texts, threads, began + seconds)
        # A rule may owe its cost to the automatic limits, and have no finite one without them.
        for candidate in sorted(search.scores, key=search.scores.__getitem__)[:_MOST_FINALISTS]:
            if (card := finish.card(candidate, isinstance(result, Result), is_cut_short)) is not None:
                report(1.0, card.gap)
                return card
    if is_cut_short:
        raise NotConverged("max_seconds ran out before any rule with a finite cost had been evaluated; allow more")
    raise NotConverged(
        f"no rule with leaves={leaves} was found whose cost is finite; try more leaves, or other features"
    )


class _Finish:
    """Evaluates rules on the models as they were written, and puts them in words."""

    def __init__(
        self,
        results: list[Result],
        scenarios: list[Scenario],
        decisions: list[Decision],
        search: RuleSearch,
        texts: Mapping[str, str],
        threads: int | None,
        deadline: float,
    ) -> None:
        """`texts` say what the features mean."""
        self._texts = texts
        self._results, self._scenarios, self._decisions, self._search = results, scenarios, decisions, search
        self._threads, self._deadline = threads, deadline

    def card(self, candidate: Candidate, is_single: bool, is_cut_short: bool) -> Card | None:
        """Return the card, or None if the rules' cost is not finite."""
        search, scenarios = self._search, self._scenarios
        if kept := [each for each in (search.best, search.first_fit) if each and each.candidate == candidate]:
            solutions = kept[0].solutions
        else:
            context = Context(thread_limit(self._threads), max(self._deadline - time.monotonic(), 0), None)
            found = [each.evaluate(candidate, each.optimum, math.inf, context) for each in scenarios]
            if len(solutions := [each for each in found if each is not None]) < len(found):
                return None
        features, fixed = scenarios[0].features, rules_of(self._results[0]._description)
        policy: dict[str, Any] = dict(fixed)
        cases = {}
        for decision, own in zip(self._decisions, candidate, strict=True):
            uses = uses_of(decision, own, scenarios, solutions)
            policy[decision.name] = decision.rule(own, list(features.values()), [use.is_available for use in uses])
            if len(decision.alternatives) > 1:
                cases[decision.name] = in_words(decision, own, uses, list(features))
        facts = [("" if row else name, str(case)) for name, lines in cases.items() for row, case in enumerate(lines)]
        read = frozenset().union(*(own.features for own in candidate))
        for place, name in enumerate(features):
            if place in read and name != (text := self._texts.get(name, name)):
                facts.append((name, f"means {text}"))
        facts += [(name, f"as fixed: {rule!r:.100}") for name, rule in fixed.items()]
        try:
            evaluated = [self._evaluate(each, policy, own) for each, own in zip(self._results, solutions, strict=True)]
        except Unstable:
            return None
        gaps = list(map(_gap, evaluated, self._results))
        worst = gaps.index(gap := max(gaps))
        own_value, optimum = (_headline(each[worst]) for each in (evaluated, self._results))
        loss = f"{100 * gap:.3g}%" if abs(gap) > 2 * self._results[worst]._solved.tol else "nothing"
        where = "" if is_single else f" in the worst of {len(gaps)} models"
        title = f"Rules that lose {loss}{where}: {own_value:.6g}, against the optimum's {optimum:.6g}"
        title += " (max_seconds cut the search short)" if is_cut_short else ""
        title += "" if all(each.converged for each in evaluated) else ", not converged"
        return Card(
            policy, cases, evaluated[0] if is_single else evaluated, gap, not is_cut_short, Summary(title, facts)
        )

    def _evaluate(self, optimum: Result, policy: dict[str, RuleLike], searched: Solved) -> Result:
        is_final = optimum._description.untruncated is None and searched.tol <= optimum._solved.tol
        if is_final and searched.solution.converged and self._deadline < math.inf:
            return Result(searched)
        objective, left = optimum._solved.objective, max(self._deadline - time.monotonic(), 0)
        return evaluate(
            optimum.model,
            policy,
            objective.reach if isinstance(objective, Stopping) else objective,
            tol=optimum._solved.tol,
            threads=self._threads,
            max_seconds=left if left < math.inf else None,
            progress=False,
        )


def _headline(result: Result) -> float:
    return result._description.reported(result._solution.headline)


def _gap(result: Result, optimum: Result) -> float:
    least = optimum._solution.headline
    loss = result._solution.headline - least
    return loss / abs(least) if least else math.copysign(math.inf, loss) if loss else 0.0


def _checked(given: object) -> list[Result]:
    if isinstance(given, Approximation | Rules):
        raise WrongType(
            "sj.simplify needs the values of all states, which sj.approximate does not have. Simplify what sj.solve "
            "gives for a smaller model, or compare short rules such as sj.priority(...) with sj.simulate."
        )
    results: list[Any] = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    )
    if not results or not all(isinstance(each, Result) for each in results):
        raise WrongType(f"sj.simplify takes what sj.solve returned, or a list of such results, not {given!r:.100}")
    for each in results:
        description, objective = each._description, each._solved.objective
        refusals = {
            "a policy that changes with time; simplify the model of one period, with constant rates and sj.Average()": (
                isinstance(objective, Horizon) or is_timed(description, objective)
            ),
            "a result under constraints; add each one's shadow price to the costs, and solve again": each.constraints,
            "a model with signals; read its limits with policy.thresholds": description.signals(),
            "an imported model, whose states are only numbers; write it as an sj.Model": description.arrays is not None,
            "a result in which no decision was optimised; give it what sj.solve returned": not _open_decisions(
                description
            ),
            "a result whose own value is infinite; start where it is finite": not math.isfinite(_headline(each)),
        }
        for refusal in (text for text, applies in refusals.items() if applies):
            raise ModelError(f"sj.simplify cannot take {refusal}")
        if not each.converged:
            raise NotConverged("sj.simplify measures its loss against a result that has converged; solve for longer")
        for kind, first, own in zip(("variables", "decisions"), _shape(results[0]), _shape(each), strict=True):
            if own != first:
                raise ModelError(f"one rule needs models with the same {kind}, not {first!r:.200} and {own!r:.200}")
    return results


def _shape(result: Result) -> tuple[list[str], dict[str, Sequence[str]]]:
    description = result._description
    decisions = {each.name: each.alternatives for each in _open_decisions(description)}
    return sorted(each.name for each in description.variables), decisions


def _open_decisions(description: Description) -> list[Decision]:
    amounts, may_leave = description.amounts(), leavers(description)
    return [
        Decision(name, [*alternatives, IDLE], None, may_leave=True)
        if name in may_leave
        else Decision(name, alternatives, amounts[name]._values if name in amounts else None)
        for name, alternatives in decisions_of(description).items()
        if alternatives and name not in rules_of(description)
    ]
