"""The referral model's closed forms: beliefs, error costs, and the cost of fixed limits where no lower queue fills."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sojourn import ModelError
from sojourn.models._shared.parameters import checked, checked_list, count, positive, probability
from sojourn.models.referral._assessor import Assessor, chance, log_odds
from sojourn.models.referral._costs import Rule, lower_cost, rule_cost
from sojourn.models.referral._judgement import Outcome, judgement_of
from sojourn.models.referral._parameters import Parameters, inner_probability, shapes_of, teams

__all__ = [
    "Outcome",
    "beta_shapes",
    "cost_of_limits",
    "indifference",
    "lone_agent",
    "lower_cost",
    "outcome",
    "posterior",
    "upper_error",
    "upper_threshold",
]


def beta_shapes(mean: float, variance: float) -> tuple[float, float]:
    """Return the shapes α and β of the beta distribution with this mean and variance."""
    mean, variance = checked(mean, "mean", inner_probability), checked(variance, "variance", positive)
    return shapes_of(mean, variance, "a beta distribution")


def posterior(parameters: Parameters, assessment: float) -> float:
    """Return the chance that a case with this lower assessment is of type 1."""
    return float(chance(_belief(parameters, assessment)))


def indifference(parameters: Parameters) -> float:
    """Return x*, the assessment from which a lower agent who cannot refer answers 1."""
    return judgement_of(parameters).indifference


def upper_threshold(parameters: Parameters, assessment: float) -> float:
    """Return the upper agent's limit for answering 1 (Proposition 1). Only under SA does the lower assessment count."""
    return float(chance(judgement_of(parameters).upper_threshold(_belief(parameters, assessment))))


def upper_error(parameters: Parameters, assessment: float) -> float:
    """Return the expected cost of the upper agent's answer to a case with this lower assessment."""
    return float(judgement_of(parameters).upper_error(_belief(parameters, assessment)))


def lone_agent(
    shapes: Sequence[float], *, prior: float = 0.5, false_positive_cost: float = 1, false_negative_cost: float = 1
) -> tuple[float, float]:
    """Return the best single threshold of an agent who answers every case, and the error cost per case.

    `shapes` are α0, β0, α1 and β1. As in Figure 7, they may break one half of the rationality condition, and a rule
    with two thresholds may then do better.
    """
    agent = Assessor(*checked_list(shapes, "shapes", each=positive, length=4))
    if not (agent.rises_somewhere or agent.knows_nothing):
        raise ModelError(
            f"shapes must have α1 > α0 or β1 < β0, or a higher assessment speaks against type 1, but are {shapes}"
        )
    prior = checked(prior, "prior", inner_probability)
    if_0 = (1 - prior) * checked(false_positive_cost, "false_positive_cost", positive)
    if_1 = prior * checked(false_negative_cost, "false_negative_cost", positive)
    thresholds = np.append(agent.assessment_with(math.log(if_0 / if_1)), log_odds([0, 1]))
    costs = if_0 * agent.above(0, thresholds) + if_1 * agent.below(1, thresholds)
    return float(chance(thresholds[costs.argmin()])), float(costs.min())


def outcome(parameters: Parameters, limits: Sequence[float]) -> Outcome:
    """Return what follows from referring the cases between the `limits`, a pair (low, high)."""
    return judgement_of(parameters).outcome(*_pair(limits, "limits"))


def cost_of_limits(
    parameters: Parameters, limits: Sequence[float], then: Sequence[float] | None = None, level: int = 0
) -> float:
    """Return the average cost of fixed `limits`, or of changing to `then` while the upper queue is `level` or more.

    The lower room must be unlimited, which makes the upper queue a birth-death chain. If that is unstable, the cost is
    infinite.
    """
    if parameters.lower_room is not None:
        raise ModelError("this closed form needs lower_room to be none; for a finite room, use sj.evaluate")
    first = _pair(limits, "limits")
    second, alike = first if then is None else _pair(then, "then"), len(teams(parameters))
    level = checked(level, "level", partial(count, least=0, most=10**6))
    return rule_cost(parameters, Rule((first,) * alike, (second,) * alike, level))


def _belief(parameters: Parameters, assessment: float) -> Any:
    return judgement_of(parameters).belief(log_odds(checked(assessment, "assessment", probability)))


def _pair(limits: Sequence[float], name: str) -> tuple[float, float]:
    low, high = checked_list(limits, name, each=probability, length=2)
    if low > high:
        raise ModelError(f"{name} must be a pair (low, high), but {low:g} is above {high:g}")
    return low, high
