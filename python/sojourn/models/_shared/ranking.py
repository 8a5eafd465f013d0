"""A model's heuristics beside its optimum and its best short rule, as far as the time allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.advice import Advice, Evidence
from sojourn.models._shared.cases import AMPLE_SECONDS
from sojourn.models._shared.deadline import OutOfTime, in_time, time_limit
from sojourn.models._shared.report import Report

if TYPE_CHECKING:
    from sojourn._search.card import Case

SHORT_RULE = "short rule"
_MOST_LEAVES = 3
_REPORT_TOLERANCE = 2e-5  # Enough for percentages with two decimals.
_NEGLIGIBLE = 0.25  # Percentage points: a simpler policy is preferred if it loses no more than this.


class Ranking:
    """Each step adds what it finds, so that what is known survives when a later one runs out of time."""

    def __init__(self, tol: float = 1e-6, *, always_simplify: bool = False) -> None:
        self.values: dict[str, float] = {}  # By policy, in the order evaluated.
        self.best: sj.Result | None = None
        self.optimum = math.nan
        self.rule = ""  # The short rule, in words.
        self.orders: list[tuple[str, ...]] = []  # The priorities in each of its cases.
        self.shortfall = ""  # Why the work ended early.
        self._tol, self._always_simplify = tol, always_simplify
        self._worse = 1

    @contextmanager
    def within(self, max_seconds: float | None) -> Iterator[None]:
        """End the block when time runs out, or memory once something is known, and keep the reason."""
        try:
            with time_limit(max_seconds):
                yield
        except (sj.NotConverged, sj.TooLarge) as error:
            if isinstance(error, sj.TooLarge) and not self.values:
                raise
            self.shortfall = str(error)

    def evaluate(self, m: sj.Model, objective: Any, policies: Mapping[str, Any]) -> None:
        self._worse = -1 if m.maximize else 1
        for name, policy in policies.items():
            try:
                self.values[name] = headline(in_time(sj.evaluate, m, policy, objective, tol=self._tol), objective)
            except sj.Unstable:
                self.values[name] = self._worse * math.inf

    def solve(self, m: sj.Model, objective: Any) -> sj.Result:
        self.best = in_time(sj.solve, m, objective, tol=self._tol)
        self.optimum = headline(self.best, objective)
        return self.best

    def wants_short_rule(self, rivals: Iterable[str]) -> bool:
        """Whether a short rule could be notably better than all of these policies."""
        losses = [self.loss(name) or 0.0 for name in rivals if name in self.values]
        return self._always_simplify or min(losses, default=math.inf) > _NEGLIGIBLE

    def simplify(
        self, best: sj.Result, objective: Any, features: Iterable[str], wording: Callable[[Sequence[str]], str]
    ) -> None:
        """Find the short rule for a model's one decision. Its tests read the variables named in `features`.

        `wording` puts a case's order of priority in the paper's words.
        """
        named = {name: best.model[name] for name in features}
        for leaves in range(2, _MOST_LEAVES + 1):
            card = in_time(sj.simplify, best, leaves, named)
            value = headline(card.result, objective)
            if not self.rule or self._worse * (self.values[SHORT_RULE] - value) > 2 * self._tol * value:
                (cases,) = card.cases.values()
                self.values[SHORT_RULE], self.orders = value, [case.order for case in cases]
                self.rule = "; ".join(_reworded(case, wording) for case in cases)
            if not card.complete:
                raise OutOfTime("max_seconds stopped the search for a short rule")
            if 100 * card.gap <= _NEGLIGIBLE:
                return

    def loss(self, name: str) -> float | None:
        """Return how much worse than the optimum a policy is, in percent, or None if that is unknown."""
        if self.best is None:
            return None
        loss = 100 * self._worse * (self.values[name] / self.optimum - 1)
        return loss if abs(loss) > 200 * self._tol else 0.0

    def choice(self, names: Iterable[str]) -> str | None:
        """Return the best of `names` that has a finite value, or the short rule if that is notably better."""
        known = [name for name in names if math.isfinite(self.values.get(name, math.inf))]
        least = min((self._worse * self.values[name] for name in known), default=0.0)
        simple = next(
            (name for name in known if math.isclose(self._worse * self.values[name], least, rel_tol=self._tol)), None
        )
        if SHORT_RULE in self.values and (
            simple is None or self._worse * (self.values[simple] / self.values[SHORT_RULE] - 1) > _NEGLIGIBLE / 100
        ):
            return SHORT_RULE
        return simple

    def saving(self, name: str, baseline: str, words: str) -> str:
        """Return "costs ... less than `words`, and ", if a policy beats a baseline whose cost is finite."""
        saved = 100 * (1 - self.values[name] / self.values.get(baseline, math.inf))
        return f"costs {percent(saved)} less than {words}, and " if 0 < saved < 100 else ""

    def standing(self, name: str) -> str:
        """Return words that complete "which ...", on how a policy compares with the optimum."""
        loss = self.loss(name)
        if loss is None:
            return "is the best of the rules that were evaluated, though the optimum was not reached"
        return f"is {percent(loss)} worse than the optimum" if loss else "is optimal"

    def advice(self, answer: str | None, measure: str, meanings: Mapping[str, str], notes: Sequence[str]) -> Advice:
        """Return the answer, with a row for each policy. `measure` heads their values."""
        rows: list[dict[str, object]] = [] if self.best is None else [{"policy": "optimal", measure: self.optimum}]
        for name, value in self.values.items():
            loss = self.loss(name)
            rounded = None if loss is None else round(loss, 3)
            rows.append({"policy": name, measure: value, "% worse": rounded, "meaning": meanings.get(name)})
        ending = [f"The work is incomplete: {self.shortfall.rstrip('.')}."] if self.shortfall else []
        rule = [f"The short rule: {self.rule}."] if self.rule and self.rule not in (answer or "").lower() else []
        answer = answer or "There is no answer yet: the work ended before any policy had a finite value."
        return Advice(answer, Evidence(rows, [*ending, *rule, *notes]), complete=not self.shortfall)


def report_short_rules(report: Report, rank: Callable[[Any, Ranking], None], cases: Mapping[str, Any]) -> None:
    """Add a table of what each policy loses, and the short rule, for some named parameters. `rank` does the work."""
    cases = dict(list(cases.items())[: 1 if report.is_quick else None])
    rankings = {case: Ranking(_REPORT_TOLERANCE, always_simplify=True) for case in cases}
    with time_limit(AMPLE_SECONDS):
        for case, parameters in cases.items():
            rank(parameters, rankings[case])
    report.text(
        f"Each short rule is the best that sj.simplify finds with 2 cases, or with {_MOST_LEAVES} if that loses over "
        f"{_NEGLIGIBLE}%. The search is local, so a better one may exist, but its loss is computed, not simulated."
    )
    rows = [
        {"case": case, **{name: f"{each.loss(name):.2f}".replace("inf", "unstable") for name in each.values}}
        for case, each in rankings.items()
    ]
    report.table("Percentage by which each policy is worse than the optimum", rows)
    report.points(*(f"{case}: {each.rule}." for case, each in rankings.items()))


def headline(result: sj.Result, objective: Any) -> float:
    """Return the gain, or for any other objective the start state's value."""
    return result.gain if isinstance(objective, sj.Average) else result.value()


def percent(amount: float) -> str:
    return f"{amount:,.0f}%" if abs(amount) >= 10 else f"{amount:.2g}%"


def _reworded(case: Case, wording: Callable[[Sequence[str]], str]) -> str:
    return f"{case.when}{'' if case.when in ('always', 'otherwise') else ','} {wording(case.order)}"
