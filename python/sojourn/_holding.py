"""Holding a model's decisions to a policy, which is matched to the model by names."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn._description import Description
from sojourn._engine import variable_ranges
from sojourn._errors import ModelError, unknown_name
from sojourn._expr import Expr, Parameter, Variable, as_expr, walk
from sojourn._objectives import Average, Objective
from sojourn._rules import Plan, PolicyLike, Rule, RuleLike, as_plan
from sojourn._truncation import BEYOND_THE_POLICY, limits_of


def hold(description: Description, policy: PolicyLike, what: str) -> Description:
    """Return the description with the decisions of `policy` held to their rules. Errors call the policy `what`."""
    plan = as_plan(policy, what)
    alternatives = description.alternatives()
    for decision in plan._named_decisions():
        if decision not in alternatives:
            raise unknown_name("decision", decision, alternatives)
    rules = {
        decision: _Binder(description, decision, names).bind(rule)
        for decision, names in alternatives.items()
        if (rule := plan._rule_for(decision)) is not None
    }
    return replace(description, rules=rules)


def hold_all(description: Description, policy: PolicyLike, objective: Objective = Average()) -> Description:
    """Return the same for a policy that must leave no decision open.

    A `Horizon`'s policy keeps no stage but the first. On its own question it is followed by working the stages out
    again, so there the decisions that it optimised stay open.
    """
    if (fixed := as_plan(policy, "the policy")._fixed_by_stages(description, objective)) is not None:
        return hold(description, fixed, "the policy")
    held = hold(description, policy, "the policy")
    for decision, names in held.alternatives().items():
        if names and decision not in held.rules:
            raise ModelError(
                f"the policy has no rule for the decision {decision!r}, which is among {names!r:.200}. "
                "Give it one, or leave it to be optimised with sj.solve(model, fix=...)."
            )
    return held


def within_reach(description: Description, policy: PolicyLike) -> Description:
    """Return the description, under a solved policy's automatic limits if it has infinitely many states otherwise.

    Limits of its own choosing would soon pass the states that the policy covers.
    """
    home = as_plan(policy, "the policy")._home()
    if home is None or home.untruncated is None or all(math.isfinite(most) for _, most in variable_ranges(description)):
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

    def bind(self, rule: RuleLike) -> str | Rule:
        if isinstance(rule, str):
            if rule not in self._names:
                kind = "option" if self._decision in self._description.controls else "choice"
                raise unknown_name(f"{kind} of {self._decision!r} named", rule, self._names)
            return rule
        if isinstance(rule, Plan):
            own = rule._rule_for(self._decision)
            if own is None:
                raise ModelError(f"the solved policy that is given for {self._decision!r} has no such decision")
            return self.bind(own)
        if rule.table is None:
            terms = tuple(_by_name(self._description, term) for term in rule.terms)
            return Rule(rule.kind, tuple(map(self.bind, rule.parts)), terms)
        # A table may list alternatives that this model lacks: that matters only in a state where it picks one.
        for name in rule.table.variables:
            _variable(self._description, name)
        return replace(rule, parts=tuple(map(self._rebased, rule.parts)))

    def _rebased(self, part: RuleLike) -> RuleLike:
        if not isinstance(part, Rule):
            return part
        return replace(part, terms=tuple(_by_name(self._description, term) for term in part.terms))


def _variable(description: Description, name: str) -> Variable:
    variables = {variable.name: variable for variable in description.variables}
    if name not in variables:
        raise ModelError(f"the policy does not fit this model: {unknown_name('variable', name, variables)}")
    return variables[name]


def _by_name(description: Description, root: Expr) -> Expr:
    """Return the expression over this model's variables of the same names. Another model's parameter is a number."""
    copies: dict[int, Expr] = {}
    for node in walk(root):
        if isinstance(node, Variable):
            copies[id(node)] = _variable(description, node.name)
        elif isinstance(node, Parameter) and not description.declares(node):
            copies[id(node)] = as_expr(node.number)
        elif node.operands:
            operands = tuple(copies[id(operand)] for operand in node.operands)
            copies[id(node)] = Expr(node.op, operands, node.value, node.is_condition)
        else:
            copies[id(node)] = node
    return copies[id(root)]
