"""Holding a model's decisions to a policy, which is matched to the model by names."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from sojourn._analysis.truncation import BEYOND_THE_POLICY, limits_of, open_axes
from sojourn._base.errors import ModelError, WrongType, unknown_name
from sojourn._lang.description import Description, decisions_of
from sojourn._lang.expr import Expr, Parameter, Variable, as_expr, substitute
from sojourn._lang.objectives import Objective
from sojourn._lang.rules import JointPolicy, Plan, PolicyLike, Rule, RuleLike, as_plan, has_kind
from sojourn._lang.signals import Signal


def hold(description: Description, policy: PolicyLike, what: str) -> Description:
    """Return the description with the decisions of `policy` held to their rules. Errors call the policy `what`."""
    plan = as_plan(policy, what)
    if description.wiring is not None:
        return _hold_network(description, plan, is_complete=False)
    return replace(description, rules=_bound(description, description.alternatives(), plan))


def _bound(description: Description, alternatives: Mapping[str, list[str]], plan: Plan) -> dict[str, str | Rule]:
    for decision in plan._named_decisions():
        if decision not in alternatives:
            raise unknown_name("decision", decision, alternatives)
    given = {decision: rule for decision in alternatives if (rule := plan._rule_for(decision)) is not None}

    def bound(names: Mapping[str, list[str]]) -> dict[str, str | Rule]:
        return {
            decision: _Binder(description, decision, names[decision]).bind(rule) for decision, rule in given.items()
        }

    if description.layout is None:
        return bound(alternatives)
    from sojourn._lang.network.leaving import leaving_under
    from sojourn._lang.network.points import origin_of

    left = leaving_under(origin_of(description), given)
    return left.guarded(bound(left.among(alternatives)), alternatives)


def _require_all(alternatives: Mapping[str, list[str]], ruled: Container[str]) -> None:
    for decision, names in alternatives.items():
        if names and decision not in ruled:
            raise ModelError(
                f"the policy has no rule for the decision {decision!r}, which is among {names!r:.200}. "
                "Give it one, or leave it to be optimised with sj.solve(model, fix=...)."
            )


def network_rules(
    written: Description, plan: Plan, *, is_complete: bool
) -> tuple[dict[str, str | Rule], JointPolicy | None]:
    """Return rules for a network's decisions, and any solved policy that goes before them, event by event."""
    assert written.layout is not None
    alternatives = decisions_of(written)
    whole = plan._as_joint()
    if whole is not None and whole.wiring.layout.shape() == written.layout.shape():
        rules = {} if whole.fallback is None else _bound(written, alternatives, whole.fallback)
        return rules | _bound(written, alternatives, as_plan(whole.rules, "the policy")), whole
    rules = _bound(written, alternatives, plan)
    if is_complete:  # A pool that can do only one thing needs no rule.
        rules = {pool: alternatives[pool][0] for pool in written.layout.pool if len(alternatives[pool]) == 1} | rules
        _require_all(alternatives, rules)
    return rules, None


def joint_rules(written: Description, whole: JointPolicy) -> dict[str, str | Rule]:
    """Return a solved policy's rules for the decisions of its plain model, but for those that were fixed."""
    home = whole.wiring.compiled
    names = home.model.alternatives()
    return {
        name: _Binder(written, name, names[name]).bind(whole.plain)
        for name, within in home.stands_for.items()
        if not whole.rules.keys() >= set(within)
    }


def own_rules(written: Description, whole: JointPolicy) -> dict[str, str | Rule]:
    """Return its rules for the user's own decisions, but for those that were fixed or are made with the pools'."""
    apart = set(whole.wiring.compiled.model.decisions) - whole.rules.keys()
    return _bound(written, {name: each for name, each in written.alternatives().items() if name in apart}, whole.plain)


def _hold_network(description: Description, plan: Plan, *, is_complete: bool) -> Description:
    from sojourn._lang.network import Wiring

    assert description.wiring is not None
    written = description.wiring.written
    rules, whole = network_rules(written, plan, is_complete=is_complete)
    if has_kind("fifo", *rules.values()):
        raise ModelError(
            "sj.fifo() is only for sj.simulate of a network's customers, since a state does not say who joined first; "
            "here use sj.priority(...), or one queue for all"
        )
    joint = {} if whole is None else joint_rules(written, whole)
    wiring = Wiring(written, rules, joint)
    held = wiring.model()
    own = {name: names for name, names in held.alternatives().items() if name not in wiring.compiled.stands_for}
    found = {**held.rules, **{name: _Binder(held, name, own[name]).bind(rules[name]) for name in own if name in rules}}
    if whole is not None:
        joint |= _bound(held, {name: names for name, names in own.items() if name not in whole.rules}, whole.plain)
    for name in joint.keys() & held.decisions:
        found[name] = Rule("otherwise", (joint[name], found[name])) if name in found else joint[name]
    if whole is not None and (missing := wiring.compiled.stands_for.keys() - found.keys()):
        raise ModelError(
            f"the solved policy was made for another network, and lacks the decision {min(missing)!r}. "
            "Give it a fallback with policy.otherwise({decision: rule})."
        )
    return replace(held, rules=found)


def hold_all(description: Description, policy: PolicyLike, objective: Objective | None = None) -> Description:
    """Return the same for a policy that must leave no decision open.

    A `Horizon`'s policy keeps no step but the first. On its own question it is followed by working the steps out
    again, so there the decisions that it optimised stay open.
    """
    plan = as_plan(policy, "the policy")
    if objective is not None and (fixed := plan._fixed_by_induction(description, objective)) is not None:
        return hold(description, fixed, "the policy")
    if description.wiring is None:
        held = hold(description, policy, "the policy")
    else:
        held = _hold_network(description, plan, is_complete=True)
    _require_all(held.alternatives(), held.rules)
    return held


def within_reach(description: Description, policy: PolicyLike) -> Description:
    """Return the description, under a solved policy's automatic limits if it has infinitely many states otherwise.

    Limits of its own choosing would soon pass the states that the policy covers.
    """
    home = as_plan(policy, "the policy")._home()
    if home is None or home.untruncated is None or not open_axes(description):
        return description
    limits = limits_of(home, description)
    if limits.broken(np.array([[variable.start for variable in description.variables]])).any():
        raise ModelError(f"the start state is out of reach: {BEYOND_THE_POLICY}")
    return limits.impose(description)


class _Binder:
    def __init__(self, description: Description, decision: str, names: list[str]) -> None:
        self._description = description
        self._decision = decision
        self._names = dict.fromkeys(names)
        self._copies: dict[Expr, Expr] = {}

    def bind(self, rule: RuleLike) -> str | Rule:
        if isinstance(rule, str):
            if rule not in self._names and self._decision in self._description.amounts():
                raise WrongType(
                    f"the rule for the amount {self._decision!r} must be an integer or an expression, not {rule!r}"
                )
            if rule not in self._names:
                kind = "option" if self._decision in self._description.controls else "choice"
                kind = kind if self._description.layout is None else "alternative"
                raise unknown_name(f"{kind} of {self._decision!r} named", rule, self._names)
            return rule
        if isinstance(rule, Plan):
            own = rule._rule_for(self._decision)
            if own is None:
                raise ModelError(f"the solved policy that is given for {self._decision!r} has no such decision")
            return self.bind(own)
        if rule._kind == "amount" and self._decision not in self._description.amounts():
            raise WrongType(
                f"the rule for {self._decision!r} must be the name of an option or choice, sj.priority(...), "
                f"sj.cases(...), sj.argmax(...), sj.mix(...) or a solved policy, not {rule!r:.100}"
            )
        layout = self._description.layout
        if rule._kind == "fifo" and (layout is None or self._decision not in layout.pool):
            raise ModelError(f"sj.fifo() is a rule for a network's pool, which {self._decision!r} is not")
        if rule._table is None:
            return Rule(rule._kind, tuple(map(self.bind, rule._parts)), self._terms(rule))
        return self._rebased(rule)

    def _rebased(self, rule: Rule) -> Rule:
        """A table may list alternatives that this model lacks: that matters only in a state where it picks one."""
        for name in () if rule._table is None else rule._table.variables:
            _variable(self._description, name)
        parts = tuple(self._rebased(part) if isinstance(part, Rule) else part for part in rule._parts)
        return replace(rule, _parts=parts, _terms=self._terms(rule))

    def _terms(self, rule: Rule) -> tuple[Expr, ...]:
        for term in rule._terms:
            if term not in self._copies:  # A solved policy's limits on a signal serve many of its parts.
                self._copies[term] = substitute(term, self._by_name)
        return tuple(self._copies[term] for term in rule._terms)

    def _by_name(self, leaf: Expr) -> Expr:
        """Return this model's variable or signal of the same name. Another model's parameter is a number."""
        if isinstance(leaf, Variable):
            return _variable(self._description, leaf.name)
        if isinstance(leaf, Parameter) and not self._description.declares(leaf):
            return as_expr(leaf._number)
        if not isinstance(leaf, Signal):
            return self._description.check(leaf, f"the rule for {self._decision!r}")
        own = self._description.signals().get(self._decision)
        if own is None or own.name != leaf.name:
            seen = "no signal" if own is None else f"only the signal {own.name!r}"
            raise ModelError(
                f"the rule for {self._decision!r} tests the signal {leaf.name!r}, but that decision sees {seen}"
            )
        return own


def _variable(description: Description, name: str) -> Variable:
    variables = {variable.name: variable for variable in description.variables}
    if name not in variables:
        raise ModelError(f"the policy does not fit this model: {unknown_name('variable', name, variables)}")
    return variables[name]
