"""Policies side by side with the optimum."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from sojourn._analysis.policy_binding import hold, hold_all
from sojourn._analysis.truncation import DECISIVE_MASS
from sojourn._api.result import Result
from sojourn._api.solve import evaluate, snapshot, solve
from sojourn._base.errors import ModelError, NotConverged, Unstable, WrongType, unknown_name
from sojourn._lang.description import Description, decisions_of, rules_of
from sojourn._lang.model import Model
from sojourn._lang.objectives import Average, Objective, Reach, resolved
from sojourn._lang.rules import PolicyLike, Rule, as_plan

if TYPE_CHECKING:
    import pandas as pd

_SETTINGS = ("tol", "method", "threads", "max_seconds", "progress")


def compare(
    model: Model | Mapping[Any, Model],
    policies: Mapping[str, PolicyLike],
    objective: Objective | Reach = Average(),
    *,
    fix: PolicyLike | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Return a table with a row for the optimum, then one for each of `{name: policy}`.

    `value` is the gain, or else the start state's value, and is proven to lie between `lower` and `upper`. `gap` is
    what the policy loses against the optimum, and `relative_gap` is that as a fraction of the optimum's size. An
    unstable policy's are infinite. `boundary_mass` is the share of time for which a truncation blocks something; if a
    written one does for over 1%, there is a `RuntimeWarning`. `settings` are those of `evaluate`, for each row.

    With `{name: model}` the rows are indexed by model and policy, and each gap is to that model's own optimum.
    With `fix`, the optimum is that of `solve(model, fix=fix)`, and a dict of rules may leave those decisions out.
    If a row falls short of `tol`, the `.result` of the `NotConverged` is the whole table.
    """
    import pandas as pd

    models = {f"model {name!r}: ": each for name, each in model.items()} if isinstance(model, Mapping) else {"": model}
    if not models:
        raise ModelError("sj.compare needs a model, but the dict of models is empty")
    checked, tables = {}, []
    for prefix, each in models.items():  # A misspelling should not wait for the solves.
        with _blaming(prefix):
            checked[prefix] = _checked(snapshot(each), policies, objective, fix, settings)
    shortfalls: list[str] = []
    for prefix, each in models.items():
        with _blaming(prefix):
            table, short, crowded = _table(each, checked[prefix], objective, fix, settings)
        tables.append(table)
        shortfalls += [prefix + text for text in short]
        if crowded:
            warnings.warn(
                f"{prefix}the written truncate may decide this ranking: it blocks events for much of the time under "
                f"{', '.join(crowded)}. Widen it, or leave it out for automatic limits.",
                RuntimeWarning,
                stacklevel=2,
            )
    if isinstance(model, Mapping):
        rows = [(name, policy) for name in model for policy in table.index]
        table = pd.concat(tables).set_axis(pd.MultiIndex.from_tuples(rows, names=["model", "policy"]))
    if shortfalls:
        raise NotConverged(shortfalls[0], table)
    return table


def _checked(
    description: Description,
    policies: Mapping[str, PolicyLike],
    objective: Objective | Reach,
    fix: PolicyLike | None,
    settings: Mapping[str, Any],
) -> Mapping[str, PolicyLike]:
    """Return the policies, with the rules of `fix` where they have none."""
    if not isinstance(policies, Mapping):
        raise WrongType(f"the policies must be a dict {{name: policy}}, not {policies!r:.100}")
    for name, policy in policies.items():
        if isinstance(policy, str | Rule) and name in decisions_of(description):
            raise WrongType(
                f"sj.compare takes several policies, each under a name, but {name!r} is a decision with its rule. "
                'For one policy, write {"my policy": {decision: rule, ...}}.'
            )
    if "subject_to" in settings:
        raise WrongType(
            "sj.compare takes no subject_to, since the policies need not meet the constraints. To see the constrained "
            "optimum in the table, give sj.solve(model, subject_to=...).policy as one of the policies."
        )
    for setting in sorted(settings.keys() - _SETTINGS):
        raise WrongType(str(unknown_name("setting", setting, ["fix", *_SETTINGS])))
    if fix is not None:
        shared = dict.fromkeys(rules_of(hold(description, fix, "fix")), as_plan(fix, "fix"))
        policies = {name: {**shared, **own} if isinstance(own, Mapping) else own for name, own in policies.items()}
    for name, policy in policies.items():
        with _blaming(f"policy {name!r}: "):
            hold_all(description, policy, resolved(objective, description))
    return policies


def _table(
    model: Model,
    policies: Mapping[str, PolicyLike],
    objective: Objective | Reach,
    fix: PolicyLike | None,
    settings: Mapping[str, Any],
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return one model's table, the rows that fell short of `tol`, and those that a written truncation crowds."""
    import pandas as pd

    description, optimum = model._description, "optimum"
    while optimum in policies:
        optimum += "*"
    shortfalls, crowded = [], []

    def row(name: str, work: Callable[..., Result]) -> tuple[float, float, float, bool, float]:
        try:
            result = work(objective, **settings)
        except NotConverged as error:
            shortfalls.append(f"policy {name!r}: {error}")
            if (result := error.result) is None:
                return math.nan, -math.inf, math.inf, False, math.nan
        value = result.gain if isinstance(objective, Average) else result.value()
        mass = result.truncation.boundary_mass if result.converged else math.nan
        if mass > DECISIVE_MASS and result.truncation.error is None:
            crowded.append(f"{name!r} ({mass:.1%})")
        return value, *result.bounds, result.converged, mass

    rows = {optimum: row(optimum, partial(solve, model, fix=fix))}
    for name, policy in policies.items():
        with _blaming(f"policy {name!r}: "):
            try:
                rows[name] = row(name, partial(evaluate, model, policy))
            except Unstable:
                worst = description.reported(math.inf)
                rows[name] = (worst, worst, worst, True, math.nan)

    names = pd.Index(list(rows), name="policy", tupleize_cols=False)
    table = pd.DataFrame(list(rows.values()), names, ["value", "lower", "upper", "converged", "boundary_mass"])
    best = rows[optimum][0]
    gaps = best - table["value"] if description.maximize else table["value"] - best
    table.insert(3, "gap", gaps)
    table.insert(4, "relative_gap", (gaps / abs(best)).where(gaps != 0, 0.0))
    return table, shortfalls, crowded


@contextmanager
def _blaming(prefix: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{prefix}{error}") from None
