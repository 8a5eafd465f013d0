"""The inputs of the referral model."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn import ModelError
from sojourn.models._shared.parameters import (
    Checked,
    checked,
    checked_list,
    count,
    flag,
    is_list,
    non_negative,
    number,
    parameter,
    positive,
    probability,
    several,
)
from sojourn.models.referral._assessor import Assessor, log_odds

_SHAPES = {"lower": (2.0, 3.0, 3.0, 2.0), "upper": (2.0, 8.0, 8.0, 2.0)}
_MOST = 10**6
_four = partial(checked_list, each=positive, length=4)


def inner_probability(default: float | None, meaning: str) -> Any:
    return number(default, meaning, "above 0 and below 1", lambda value: 0 < value < 1)


def shapes_of(mean: float, variance: float, name: str) -> tuple[float, float]:
    if not (0 < mean < 1 and 0 < variance < mean * (1 - mean)):
        raise ModelError(
            f"{name} must have a mean above 0 and below 1, and a variance above 0 and below mean × (1 − mean), "
            f"not the mean {mean:g} and the variance {variance:g}"
        )
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def _room(default: int, meaning: str) -> Any:
    def check(value: object, name: str) -> Any:
        is_unlimited = isinstance(value, float) and value == math.inf
        return None if is_unlimited else checked(value, name, partial(count, most=_MOST))

    return parameter(default, meaning, check, optional=True)


def _for_each_agent(value: Any, name: str) -> tuple[Any, ...]:
    """Four numbers, or four for each lower agent."""
    if isinstance(value, str) and value.startswith("[["):  # From a cell of a spreadsheet.
        value = re.findall(r"\[[^][]*]", value)
    elif is_list(value) and not isinstance(value, Mapping | Set):
        value = np.asarray(value).tolist() if hasattr(value, "columns") else list(value)
        if not any(map(is_list, value)):
            return _four(value, name)
    else:
        return _four(value, name)
    return tuple(_four(row, f"{name}[{place}]") for place, row in enumerate(value))


def _moments(level: str, check: Any) -> Any:
    return parameter(None, f"In place of {level}_shapes: the mean and the variance for type 0, then for type 1", check)


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The paper prints no case, so the defaults are this project's. Holding costs are per case per unit time."""

    agents: int = count(2, "Lower agents, each with a queue of its own (K)", most=200)
    arrival_rate: float = positive(0.7, "Arrivals per unit time at each lower agent (λ)")
    lower_service_rate: float = positive(1.0, "Service rate of a lower agent (μℓ)")
    upper_service_rate: float = positive(0.6, "Service rate of the upper agent (μu)")
    lower_room: int | None = _room(5, "Most cases at a lower agent, the one in service included (bℓ); none for any")
    upper_room: int | None = _room(5, "The same at the upper agent (bu)")
    lower_holding_cost: float = non_negative(0.01, "Holding cost at a lower agent (hℓ)")
    upper_holding_cost: float = non_negative(0.01, "Holding cost at the upper agent (hu)")
    lower_balking_cost: float = non_negative(1.0, "Cost of an arrival that finds its queue full")
    upper_balking_cost: float = non_negative(1.0, "Cost of a referral that finds the upper queue full")
    prior: float = inner_probability(0.5, "Share of cases that are of type 1 (p1)")
    false_positive_cost: float = positive(1.0, "Cost of answering 1 to a case of type 0 (c0)")
    false_negative_cost: float = positive(1.0, "Cost of answering 0 to a case of type 1 (c1)")
    lower_shapes: tuple[Any, ...] = parameter(
        _SHAPES["lower"],
        "Beta shapes of a lower assessment: α and β for type 0, then for type 1; or such a list for each agent",
        _for_each_agent,
    )
    upper_shapes: tuple[float, ...] = several(_SHAPES["upper"], "The same for the upper assessment", positive, 4)
    lower_moments: tuple[Any, ...] | None = _moments("lower", _for_each_agent)
    upper_moments: tuple[float, ...] | None = _moments("upper", _four)
    shared: bool = flag(False, "Whether the upper agent sees the lower assessment (SA) or not (IA)")
    presumed_band: tuple[float, ...] = several(
        (0.0, 1.0), "Under IA, where the upper agent presumes the lower assessment to have been (A)", probability, 2
    )
    loads: tuple[float, ...] = several(
        tuple(percent / 100 for percent in range(50, 100, 5)),
        "Lower loads (λ/μℓ) over which the heuristics are tuned, from the normal one to the highest",
        positive,
    )
    green_level: int | None = count(
        None, "Upper queue from which GR refers nothing; none for the best", least=0, most=_MOST
    )
    switching_level: int | None = count(
        None, "Upper queue from which SW refers less; none for the best", least=0, most=_MOST
    )
    lower_limit: int | None = count(None, "Truncation of unlimited lower queues; none lets the solver choose")
    upper_limit: int | None = count(None, "Truncation of an unlimited upper queue; none lets the solver choose")
    bins: int = count(16384, "Bins of the lower assessment", least=2, most=2**22)

    def __post_init__(self) -> None:
        super().__post_init__()
        lowers, _ = assessors(self, "lower"), assessors(self, "upper")
        for lower in set(lowers):
            self._check_lower(lower)
        if not all(lighter < heavier for lighter, heavier in pairwise(self.loads)):
            raise ModelError(f"loads must rise from the normal load to the highest, but are {list(self.loads)}")
        if self.upper_room is None and self.upper_holding_cost == 0:
            raise ModelError(
                "upper_holding_cost must be positive if upper_room is unlimited, or no case need be served"
            )
        for level in _SHAPES:
            if getattr(self, f"{level}_room") is not None and getattr(self, f"{level}_limit") is not None:
                raise ModelError(f"{level}_limit truncates an unlimited queue, so it needs {level}_room to be none")

    def _check_lower(self, lower: Assessor) -> None:
        if lower.beta0 != lower.beta1 and lower.above(0, log_odds(1 - 1e-15)) > 1e-6:
            raise ModelError(
                f"{_source(self, 'lower')} give β0 = {lower.beta0:g}, which puts assessments of both types too close "
                "to 1 for floating point to tell them apart; β0 should be about 0.5 or more"
            )
        start, end = log_odds(self.presumed_band)
        if not all(lower.below(kind, end) - lower.below(kind, start) > 1e-12 for kind in (0, 1)):
            raise ModelError(
                f"presumed_band must rise, and hold lower assessments of both types, but is {list(self.presumed_band)}"
            )


def assessors(p: Parameters, level: str) -> tuple[Assessor, ...]:
    """Return an assessor for each agent of the level "lower" or "upper". They must be rational."""
    shapes, moments, name = getattr(p, f"{level}_shapes"), getattr(p, f"{level}_moments"), _source(p, level)
    if moments is not None and shapes != _SHAPES[level]:
        raise ModelError(f"give {level}_shapes or {level}_moments, not both")
    given, agents = shapes if moments is None else moments, p.agents if level == "lower" else 1
    if given and not is_list(given[0]):
        return (_assessor(given, name),) * agents
    if len(given) != agents:
        raise ModelError(
            f"{name} must be four numbers, or a list of four for each of agents={agents}, not {len(given)}"
        )
    return tuple(_assessor(row, f"{name}[{place}]") for place, row in enumerate(given))


def teams(p: Parameters) -> tuple[tuple[int, ...], ...]:
    """Return the lower agents, numbered from 0, in teams of those who know the same."""
    lowers = assessors(p, "lower")
    return tuple(tuple(k for k, each in enumerate(lowers) if each == kind) for kind in dict.fromkeys(lowers))


def team_of(p: Parameters, agent: int) -> int:
    """Return the place in `teams` of an agent whom a user has numbered from 1."""
    agent = checked(agent, "agent", partial(count, most=p.agents))
    return next(place for place, team in enumerate(teams(p)) if agent - 1 in team)


def _assessor(four: tuple[float, ...], name: str) -> Assessor:
    if "moments" in name:
        four = (*shapes_of(four[0], four[1], name), *shapes_of(four[2], four[3], name))
    found = Assessor(*four)
    if not found.is_rational:
        raise ModelError(
            f"{name} break the rationality condition: it needs α1 ≥ α0 and β1 ≤ β0, but (α0, β0, α1, β1) is "
            f"({', '.join(f'{shape:g}' for shape in four)})"
        )
    return found


def _source(p: Parameters, level: str) -> str:
    return f"{level}_shapes" if getattr(p, f"{level}_moments") is None else f"{level}_moments"
