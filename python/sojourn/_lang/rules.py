"""Rules: plain, immutable descriptions of what a decision does, which name their alternatives and variables."""

from __future__ import annotations

import abc
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from sojourn._base.arrays import Ints
from sojourn._base.errors import ModelError, WrongType
from sojourn._lang.expr import Expr, ExprLike, as_expr, as_truth, is_zero

if TYPE_CHECKING:
    from sojourn._lang.description import Description
    from sojourn._lang.network.wiring import Wiring
    from sojourn._lang.objectives import Objective

RuleLike: TypeAlias = "str | Rule | Plan"
WrittenRule: TypeAlias = "RuleLike | int | Expr"  # The last two are for amounts.
PolicyLike: TypeAlias = "Mapping[str, WrittenRule] | Plan"
Kind: TypeAlias = Literal["priority", "cases", "argmax", "mix", "table", "otherwise", "amount", "fifo"]


@dataclass(frozen=True, eq=False)
class Table:
    """A solved policy's picks for one decision."""

    variables: tuple[str, ...]
    states: Ints  # A row for each state that it covers, sorted, and a column for each variable.
    entries: Ints  # By row: the part of the rule that applies, or -1 where the decision did not arise.


@dataclass(frozen=True, eq=False)
class Rule:
    """What a decision does. Made by `priority`, `cases`, `argmax` or `mix`."""

    _kind: Kind
    _parts: tuple[RuleLike, ...]  # Once the rule is bound to a model, only names and rules.
    _terms: tuple[Expr, ...] = ()  # By part: its condition, score or probability.
    _table: Table | None = None

    def _walk(self) -> Iterator[Rule]:
        """Yield this rule and all those within it."""
        yield self
        for part in self._parts:
            if isinstance(part, Rule):
                yield from part._walk()

    def __repr__(self) -> str:
        if self._table is not None:
            return f"<solved policy over {len(self._table.entries):,} states>"
        if self._kind == "amount":
            return repr(self._terms[0])
        pairs = list(zip(self._parts, self._terms, strict=False))
        if self._kind == "cases":
            shown = [f"default={part!r}" if term._value is True else f"({term!r}, {part!r})" for part, term in pairs]
            return f"cases({', '.join(shown)})"
        if pairs:
            return f"{self._kind}({{{', '.join(f'{part!r}: {term!r}' for part, term in pairs)}}})"
        return f"{self._kind}({', '.join(map(repr, self._parts))})"


def rules_in(*rules: object) -> Iterator[Rule]:
    """Yield these rules and all those within them. Names, and None for no rule, are passed over."""
    return (part for rule in rules if isinstance(rule, Rule) for part in rule._walk())


def has_kind(kind: Kind, *rules: object) -> bool:
    """Return whether one of the rules, or one within them, is of this kind."""
    return any(part._kind == kind for part in rules_in(*rules))


class JointPolicy(NamedTuple):
    """A network's solved policy, whose decisions at one event are made together."""

    plain: Plan  # By the decisions of the network's plain model.
    wiring: Wiring
    rules: Mapping[str, RuleLike]  # Those that were fixed in the solve.
    fallback: Plan | None


class Plan(abc.ABC):
    """A solved policy, with or without a fallback: something that has rules for several decisions."""

    @abc.abstractmethod
    def _rule_for(self, decision: str) -> RuleLike | None:
        """Return the rule for the decision of this name, if there is one."""

    def _named_decisions(self) -> list[str]:
        """Return the decisions that the user has named, and may have misspelt."""
        return []

    def _home(self) -> Description | None:
        """Return the model that it was solved for, unless it covers the states beyond that model's too."""
        return None

    def _fixed_by_induction(self, description: Description, objective: Objective) -> Mapping[str, RuleLike] | None:
        """Return the rules under which backward induction on this question retraces the policy, if it does."""
        return None

    def _picks_on(self, description: Description) -> tuple[Description, Any] | None:
        """If it was solved for this very model, return that with its limits and rules, and the engine's picks."""
        return None

    def _as_joint(self) -> JointPolicy | None:
        """Return the network's solved policy that this is, or begins with."""
        return None

    def otherwise(self, fallback: PolicyLike) -> Plan:
        """Return a policy that follows `fallback` in the states, and for the decisions, that this does not cover."""
        return _WithFallback(self, as_plan(fallback, "the fallback"))


@dataclass(frozen=True, eq=False)
class _Written(Plan):
    rules: dict[str, RuleLike]

    def _rule_for(self, decision: str) -> RuleLike | None:
        return self.rules.get(decision)

    def _named_decisions(self) -> list[str]:
        return list(self.rules)

    def _home(self) -> Description | None:
        return next(filter(None, (rule._home() for rule in self.rules.values() if isinstance(rule, Plan))), None)

    def __repr__(self) -> str:
        return repr(self.rules)


@dataclass(frozen=True, eq=False)
class _WithFallback(Plan):
    _first: Plan
    _second: Plan

    def _rule_for(self, decision: str) -> RuleLike | None:
        rules = tuple(rule for plan in (self._first, self._second) if (rule := plan._rule_for(decision)) is not None)
        return Rule("otherwise", rules) if rules else None

    def _named_decisions(self) -> list[str]:
        return self._first._named_decisions() + self._second._named_decisions()

    def _as_joint(self) -> JointPolicy | None:
        if (whole := self._first._as_joint()) is None:
            return None
        fallback = self._second if whole.fallback is None else _WithFallback(whole.fallback, self._second)
        return whole._replace(fallback=fallback)

    def __repr__(self) -> str:
        return f"{self._first!r}.otherwise({self._second!r})"


def as_plan(policy: object, what: str) -> Plan:
    """Return a solved policy, or a dict of rules, as a plan. `what` is the subject of the error."""
    if isinstance(policy, Plan):
        return policy
    if not isinstance(policy, Mapping):
        held = getattr(policy, "policy", None)
        given = "a Result; write result.policy" if isinstance(held, Plan) else f"{policy!r:.100}"
        given = "the whole answer of a search; write its .policy" if isinstance(held, Mapping) else given
        given += f"; for a network's heuristic, write network.heuristics()[{given}]" * isinstance(policy, str)
        raise WrongType(f"{what} must be a solved policy or a dict {{decision: rule}}, not {given}")
    named = {key._value if isinstance(key, Expr) and key._op == "amount" else key: rule for key, rule in policy.items()}
    return _Written({decision: _as_rule(rule, f"the rule for {decision!r}") for decision, rule in named.items()})


def _as_rule(rule: object, what: str) -> RuleLike:
    if isinstance(rule, Expr | numbers.Real) and not isinstance(rule, bool):
        return Rule("amount", (), (as_expr(rule),))
    if not isinstance(rule, str | Rule | Plan):
        raise WrongType(
            f"{what} must be the name of an option or choice, an amount, sj.priority(...), sj.cases(...), "
            f"sj.argmax(...), sj.mix(...) or a solved policy, not {rule!r:.100}"
        )
    return rule


def priority(*names: WrittenRule) -> Rule:
    """Return the rule that picks the first of `names` that is available. Each may be a rule itself."""
    if not names:
        raise ModelError("sj.priority needs at least one name")
    return Rule("priority", tuple(_as_rule(name, "each argument of sj.priority") for name in names))


def cases(*pairs: tuple[ExprLike, WrittenRule], default: WrittenRule | None = None) -> Rule:
    """Return the rule that follows the first pair `(condition, rule)` whose condition is true, or else `default`.

    If the rule of that pair picks nothing available, later pairs are not tried.
    """
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise WrongType(f"each argument of sj.cases must be a pair (condition, rule), not {pair!r:.100}")
    if default is not None:
        pairs = (*pairs, (True, default))
    if not pairs:
        raise ModelError("sj.cases needs a pair (condition, rule), or a default")
    conditions = tuple(as_truth(condition, "a condition of sj.cases") for condition, _ in pairs)
    return Rule("cases", tuple(_as_rule(rule, "a rule of sj.cases") for _, rule in pairs), conditions)


def argmax(scores: Mapping[Any, ExprLike]) -> Rule:
    """Return the rule that picks the available name with the largest score; on a tie, the first listed."""
    return _weighted("argmax", scores, "score")


def mix(probabilities: Mapping[Any, ExprLike]) -> Rule:
    """Return the rule that picks at random, with the probabilities rescaled over the names that are available.

    On a control, rates and costs are averaged. On an event, the choice is drawn at each firing.
    """
    rule = _weighted("mix", probabilities, "probability")
    for part, term in zip(rule._parts, rule._terms, strict=True):
        if term._op == "constant" and not 0 <= term._value < math.inf:
            raise ModelError(f"the probability of {part!r} in sj.mix is {term!r}, but must be finite and not negative")
    if all(map(is_zero, rule._terms)):
        raise ModelError("sj.mix needs a probability that is not 0")
    return rule


def fifo() -> Rule:
    """Return the rule by which a network's pool takes whoever joined any of its queues first. It is for simulation."""
    return Rule("fifo", ())


def _weighted(kind: Kind, terms: Mapping[Any, ExprLike], role: str) -> Rule:
    if not isinstance(terms, Mapping) or not terms:
        raise WrongType(f"sj.{kind} needs a dict {{name: {role}}} that is not empty, not {terms!r:.100}")
    parts = tuple(_as_rule(name, f"each key of sj.{kind}") for name in terms)
    return Rule(kind, parts, tuple(as_expr(term, f"the {role} of {name!r}") for name, term in terms.items()))
