"""Solving a problem and its heuristics, and presenting the outcome as text, as JSON or as a row of a sweep."""

from __future__ import annotations

import inspect
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

import sojourn as sj
from sojourn._base.scope import note_unconverged
from sojourn._cli.problems import Problem, from_catalogue
from sojourn._lang.summary import aligned
from sojourn.models._shared import catalogue
from sojourn.models._shared.advice import Advice
from sojourn.models._shared.deadline import OutOfTime, check_time, in_time, seconds_left, time_limit
from sojourn.models._shared.ranking import headline

_JSON_VERSION = 1


class Score(NamedTuple):
    value: float
    gap_percent: float  # How much worse than the optimum, as a share of its size.
    converged: bool


_UNKNOWN = Score(math.nan, math.nan, False)


@dataclass(frozen=True)
class Answer:
    problem: Problem
    best: sj.Result
    optimum: float
    scores: dict[str, Score]
    complete: bool  # Whether there was time for everything.

    @property
    def converged(self) -> bool:
        return self.complete and self.best.converged and all(score.converged for score in self.scores.values())


def answer(problem: Problem, tol: float = 1e-6, max_seconds: float | None = None) -> Answer:
    """Solve the problem, and then build and evaluate its heuristics for as long as there is time."""
    best, complete = None, True
    scores: dict[str, Score] = {}
    try:
        with time_limit(max_seconds):
            best = _best_effort(sj.solve, problem.model, problem.objective, tol=tol, max_seconds=seconds_left())
            check_time()
            policies = problem.heuristics()
            scores = dict.fromkeys(policies, _UNKNOWN)
            for name, policy in policies.items():
                scores[name] = _score(problem, name, policy, headline(best, problem.objective), tol)
    except OutOfTime:
        if best is None:
            raise OutOfTime("max_seconds ran out before anything was proven about the optimum") from None
        complete = False
    return Answer(problem, best, headline(best, problem.objective), scores, complete)


def _score(problem: Problem, name: str, policy: Any, optimum: float, tol: float) -> Score:
    worse = -1 if problem.model.maximize else 1
    try:
        result = _best_effort(in_time, sj.evaluate, problem.model, policy, problem.objective, tol=tol)
    except sj.Unstable:
        return Score(worse * math.inf, math.inf, True)
    except sj.ModelError as error:
        raise sj.ModelError(f"heuristic {name!r}: {error}") from error
    value = headline(result, problem.objective)
    loss = worse * (value - optimum)
    if -2 * tol * abs(optimum) <= loss <= 0:  # Within the tolerance, it may seem to beat the optimum.
        return Score(value, 0.0, result.converged)
    return Score(value, 100 * loss / abs(optimum) if optimum else math.copysign(math.inf, loss), result.converged)


def _best_effort(solver: Callable[..., sj.Result], *arguments: Any, **settings: Any) -> sj.Result:
    """Return a result, with a warning if it is only the best so far. Its bounds still hold, and are worth showing."""
    try:
        return solver(*arguments, **settings)
    except sj.NotConverged as error:
        if isinstance(error, OutOfTime) or not isinstance(error.result, sj.Result) or error.result.converged:
            raise
        note_unconverged(str(error))
        warnings.warn(str(error), RuntimeWarning, stacklevel=1)
        return error.result


def as_text(answer: Answer) -> str:
    problem, best = answer.problem, answer.best
    lower, upper = best.bounds
    goal = f"{'greatest' if problem.model.maximize else 'least'} {_objective_name(problem)}"
    rows = [["optimal", f"{answer.optimum:.7g}", f"between {lower:.10g} and {upper:.10g}{_caveat(best.converged)}"]]
    for name, score in answer.scores.items():
        known = [f"{score.value:.7g}", f"{score.gap_percent:.2f}% worse{_caveat(score.converged)}"]
        rows.append([str(name), *(["unknown", "max_seconds ran out"] if score is _UNKNOWN else known)])
    if not answer.complete and not answer.scores:
        rows.append(["heuristics", "unknown", "max_seconds ran out"])
    amount = "reward" if problem.model.maximize else "cost"
    return f"{problem.name}: {goal} {amount}, over {best.stats.states:,} states\n{aligned(rows)}"


def as_json(answer: Answer) -> str:
    problem, best = answer.problem, answer.best
    content = {
        "version": _JSON_VERSION,
        "model": problem.name,
        "parameters": problem.parameters,
        "objective": _objective_name(problem),
        "maximize": problem.model.maximize,
        "states": best.stats.states,
        "optimum": answer.optimum,
        "bounds": best.bounds,
        "converged": best.converged,
        "complete": answer.complete,
        "heuristics": {str(name): score._asdict() for name, score in answer.scores.items()},
    }
    return _json(content)


def advice_as_json(name: str, parameters: Any, advice: Advice) -> str:
    return _json({"version": _JSON_VERSION, "model": name, "parameters": asdict(parameters), **asdict(advice)})


def _json(content: dict[str, Any]) -> str:
    finite = json.loads(json.dumps(content, default=_plain), parse_constant=lambda _: None)  # JSON has no infinity.
    return json.dumps(finite, indent=2)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else repr(value)


class CatalogueStudy:
    """A study for `sweep` that takes the parameters of a published model."""

    def __init__(self, name: str) -> None:
        catalogue.find(name)
        self._name = name
        self._version = "0.1.0"  # The last release to change what a row holds. Older checkpoints are refused.

    @property
    def __signature__(self) -> inspect.Signature:
        _, *parameters = inspect.signature(catalogue.find(self._name).Parameters.__init__).parameters.values()
        return inspect.Signature(parameters)

    def __call__(self, /, **settings: Any) -> dict[str, Any]:
        found = answer(from_catalogue(self._name, settings))
        lower, upper = found.best.bounds
        row = {"optimum": found.optimum, "lower_bound": lower, "upper_bound": upper, "converged": found.converged}
        row["boundary_mass"] = found.best.truncation.boundary_mass
        for name, score in found.scores.items():
            row |= {f"{name}_value": score.value, f"{name}_gap_percent": score.gap_percent}
        return row


def _objective_name(problem: Problem) -> str:
    return type(problem.objective).__name__.lower()


def _caveat(converged: bool) -> str:
    return "" if converged else " (not converged)"
