"""The search for short rules: regrets propose them, and exact evaluations decide.

The number of cases grows one at a time. Each round starts from fits to the optimum's regrets, weighted by where the
optimum and the earlier fits spend their time (as in DAgger: Ross, Gordon and Bagnell 2011). It then climbs: the best
rule's own values rank the changes to it, and the first that really costs less is kept.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._base.errors import ModelError, NotConverged, Unstable
from sojourn._engine import Context, Floats, Solved
from sojourn._search.cases import Decision, Terms
from sojourn._search.fitting import Fitter, priced
from sojourn._search.regrets import Regrets, pooled
from sojourn._search.scenario import FINE, Candidate, Scenario

_REFITS = 3
_MOST_CLIMBS = 25
_SECONDS_A_REPORT = 0.1
_FEWEST_TRIALS, _MOST_TRIALS, _TRIAL_STATES = 8, 40, 1_000_000  # Changes tried in vain before a climb ends.


class OutOfTime(Exception):
    """The search's share of `max_seconds` is spent."""


@dataclass
class Trial:
    candidate: Candidate
    solutions: list[Solved]  # By scenario.
    gaps: list[float]
    occupations: list[Floats] | None = None

    @property
    def score(self) -> float:
        return _score(max(self.gaps), self.candidate)


def _score(gap: float, candidate: Candidate) -> float:
    units = sum(each.complexity for each in candidate)
    return priced(gap, units) + FINE * units


class RuleSearch:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        decisions: Sequence[Decision],
        lines: Sequence[list[Terms]],
        threads: int,
        deadline: float,
        report: Callable[[float, float], None],
    ) -> None:
        """`report` takes the share of the work that is done, and the least gap so far."""
        self._scenarios, self._decisions, self._lines = scenarios, decisions, lines
        self._threads, self._deadline, self._report = threads, deadline, report
        self._tried: set[Candidate] = set()
        self._done = self._next_report = 0.0
        states = sum(each.optimum.built.mdp.size for each in scenarios)
        self._patience = int(np.clip(_TRIAL_STATES // states, _FEWEST_TRIALS, _MOST_TRIALS))
        self.best: Trial | None = None
        self.first_fit: Trial | None = None
        self.scores: dict[Candidate, float] = {}  # Of those that were evaluated in full.

    def run(self, leaves: int) -> None:
        """Search until done, or raise `OutOfTime`. Either way `best` and `scores` hold what was found."""
        optima = [each.optimum for each in self._scenarios]
        first = self._regrets(optima, self._occupations(optima))
        fitters = self._fitters([first], [0.0] * len(optima))
        self._try(tuple(fitter.fit(1) for fitter in fitters))  # So that there is an answer early.
        fit = tuple(fitter.fit(min(leaves, 4)) for fitter in fitters)
        is_exact = not any(fitter.loss(own) for fitter, own in zip(fitters, fit, strict=True))
        if is_exact or self._deadline < math.inf:
            best, self.first_fit = self.best, self._try(fit)
            if is_exact and self.first_fit is not None and abs(max(self.first_fit.gaps)) <= 2 * FINE:
                self.scores[fit] = -math.inf  # It is the optimum itself, even if fewer cases lose next to nothing.
                return
            if self.first_fit is not None:  # It stands by in case the time runs out; the rounds ignore it.
                self.best = best
                self._tried.remove(fit)
        size = 1
        while True:
            self._done, before = (size - 1) / leaves, self.best
            self._round(size, first, fitters)
            if size == leaves or self._is_optimal() or (size > 4 and self.best is before):
                return
            size = min(leaves, size + 1 + size // 6)

    def _is_optimal(self) -> bool:
        return self.best is not None and abs(max(self.best.gaps)) <= 2 * FINE

    def _round(self, size: int, first: list[list[Regrets]], fitters: list[Fitter]) -> None:
        optima, seen, start = [each.optimum for each in self._scenarios], [first], None
        for refit in range(_REFITS):
            fit = tuple(fitter.fit(size) for fitter in fitters)
            is_known = refit == 0 and self.best is not None and self.best.candidate == fit
            if (trial := self.best if is_known else self._try(fit)) is None:
                break
            start = trial if start is None or trial.score < start.score else start
            if self._is_optimal():
                return
            if refit < _REFITS - 1:
                seen.append(self._regrets(optima, self._occupations_of(trial)))
                fitters = self._fitters(seen, trial.gaps)
        # A fresh start may climb higher than the best so far, which has fewer cases.
        for each in [start] if start is self.best else [start, self.best]:
            if each is not None and not self._is_optimal():
                self._climb(each, size)

    def _climb(self, trial: Trial, size: int) -> None:
        for _ in range(_MOST_CLIMBS):
            fitters = self._fitters([self._regrets(trial.solutions, self._occupations_of(trial))], trial.gaps)
            changes = [each for each in self._changes(trial.candidate, fitters, size) if each not in self._tried]
            trials = (self._try(candidate, trial) for candidate in changes[: self._patience])
            better = next((each for each in trials if each is not None and each.score < trial.score), None)
            if better is None:
                return
            trial = better

    def _changes(self, now: Candidate, fitters: list[Fitter], size: int) -> Iterator[Candidate]:
        """Yield other rules, those that the regrets favour first."""
        predicted: dict[Candidate, float] = {}
        gap = max(self.best.gaps) if self.best else 0.0
        together = []
        for place, (fitter, own) in enumerate(zip(fitters, now, strict=True)):
            others = [refitted := fitter.refitted(own), *fitter.near(own)]
            others += [fitter.fit(size)] if size <= 4 else []
            others += [fitter.grown(own), fitter.grown(refitted)] if len(own.actions) < size else []
            together.append(min(others, key=fitter.loss))
            loss = fitter.loss(own)
            for other in others:
                change = fitter.loss(other) - loss
                if change or other.complexity < own.complexity:
                    candidate = (*now[:place], other, *now[place + 1 :])
                    predicted[candidate] = _score(gap + change, candidate)
        yield from dict.fromkeys([tuple(together), *sorted(predicted, key=predicted.__getitem__)])

    def _try(self, candidate: Candidate, rival: Trial | None = None) -> Trial | None:
        """Evaluate new rules, unless they turn out to be worse than a rival."""
        if candidate in self._tried:
            return None
        self._tried.add(candidate)
        near, found = rival or self.best, {}
        for place in np.argsort([-gap for gap in near.gaps]) if near else range(len(self._scenarios)):
            scenario = self._scenarios[place]
            start = rival.solutions[place] if rival else scenario.optimum
            try:
                solved = scenario.evaluate(
                    candidate, start, rival.score if rival else math.inf, self._context(scenario)
                )
            except (Unstable, NotConverged):
                solved = None
            if solved is None or not math.isfinite(solved.solution.headline):
                self._poll()
                return None
            found[place] = solved
        solutions = [found[place] for place in range(len(found))]
        gaps = [each.gap(solved.solution.headline) for each, solved in zip(self._scenarios, solutions, strict=True)]
        trial = Trial(candidate, solutions, gaps)
        self.scores[candidate] = trial.score
        if self.best is None or trial.score < self.best.score:
            self.best = trial
        return trial

    def _poll(self) -> None:
        if (now := time.monotonic()) >= self._next_report:
            self._next_report = now + _SECONDS_A_REPORT
            self._report(self._done, max(self.best.gaps) if self.best else math.inf)
        if now >= self._deadline:
            raise OutOfTime

    def _context(self, scenario: Scenario) -> Context:
        self._poll()
        return Context(self._threads, max(min(self._deadline - time.monotonic(), scenario.seconds), 0), None)

    def _occupations_of(self, trial: Trial) -> list[Floats]:
        trial.occupations = trial.occupations or self._occupations(trial.solutions)
        return trial.occupations

    def _occupations(self, solutions: Sequence[Solved]) -> list[Floats]:
        found = []
        for scenario, solved in zip(self._scenarios, solutions, strict=True):
            try:
                found.append(solved.occupation(self._context(scenario)))
            except (ModelError, NotConverged):  # Even weights still propose rules, and evaluations judge them.
                found.append(np.ones(solved.built.mdp.size))
        self._poll()
        return found

    def _regrets(self, solutions: Sequence[Solved], occupations: Sequence[Floats]) -> list[list[Regrets]]:
        """Return the regrets by scenario and decision."""
        return [
            each.regrets(solved, occupation)
            for each, solved, occupation in zip(self._scenarios, solutions, occupations, strict=True)
        ]

    def _fitters(self, seen: Sequence[list[list[Regrets]]], gaps: Sequence[float]) -> list[Fitter]:
        """Return a fitter for each decision. The scenarios with the largest gaps weigh most."""
        shares = (np.maximum(gaps, 0) + FINE) / (max(*gaps, 0) + FINE)
        shares = shares**2 + 0.02
        weights = [share / shares.sum() / each.scale for share, each in zip(shares, self._scenarios, strict=True)]
        parts = [by_decision for by_scenario in seen for by_decision in by_scenario]
        return [
            Fitter(decision, pooled([part[place] for part in parts], weights * len(seen)), self._lines, self._poll)
            for place, decision in enumerate(self._decisions)
        ]
