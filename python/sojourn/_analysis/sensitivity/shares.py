"""The probabilities that a rule gives, and their derivatives where a parameter is among the weights of a mix."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sojourn._analysis.sensitivity.calculus import Calculus
from sojourn._base.arrays import Floats, Mask
from sojourn._engine import Evaluator, Lowered, RuleFollower
from sojourn._lang.rules import Rule, RuleLike

if TYPE_CHECKING:
    from numpy.typing import NDArray


def rule_shares(
    model: Lowered, decision: int, calculus: Calculus, points: NDArray[np.int64], available: Mask
) -> tuple[Floats, Floats]:
    """Return the probabilities and their derivatives. They and `available` are by alternative and point.

    The probabilities are linear in those of any mix within the rule. So more weight for one of its parts moves them
    towards what they would be if that part stood in for the mix, at a rate of one over the mix's total weight.
    """

    def follow(rule: RuleLike) -> Floats:
        assert isinstance(rule, str | Rule)
        return RuleFollower(model.with_rules({decision: rule}))(decision, points, available)

    root = model.rule_of(decision)
    assert root is not None
    shares = follow(root)
    slopes = np.zeros_like(shares)
    for mix in dict.fromkeys(rules_of_kind(root, "mix")):
        changes = [calculus.slope(term) for term in mix._terms]
        if all(change is None for change in changes):
            continue
        picks = np.array([follow(part).any(axis=0) for part in mix._parts])
        whole = np.where(picks, Evaluator(mix._terms)(points), 0).sum(axis=0)
        for part, change, is_picked in zip(mix._parts, changes, picks, strict=True):
            if change is not None:
                # Where the part picks nothing, the mix stays.
                shift = follow(_replaced(root, mix, Rule("priority", (part, mix)))) - shares
                weight_slope = Evaluator([change])(points)
                slopes += np.where(is_picked & (shift != 0) & (weight_slope != 0), shift * weight_slope / whole, 0)
    return shares, slopes


def rules_of_kind(root: RuleLike, kind: str) -> Iterator[Rule]:
    """Yield the rules of one kind within a rule, itself included."""
    if isinstance(root, Rule):
        yield from (rule for rule in root._walk() if rule._kind == kind)


def _replaced(rule: RuleLike, old: Rule, new: Rule) -> RuleLike:
    if rule is old:
        return new
    if not isinstance(rule, Rule):
        return rule
    return replace(rule, _parts=tuple(_replaced(part, old, new) for part in rule._parts))
