"""Models from Gymnasium's toy-text environments."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._base.errors import ModelError
from sojourn._io.matrices import csr_from_parts
from sojourn._io.pairs import Pairs, checked_model
from sojourn._lang.model import Model

# Gymnasium's classes whose `step` and `reset` pass an episode on unchanged, or only cut it short.
_PASSIVE = frozenset(
    {"Wrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"}
    | {"RenderCollection", "RecordVideo", "HumanRendering"}
)


def from_gymnasium(env: Any) -> Model:
    """Return the model of an environment that lists its transitions in `P`. Rewards are maximised.

    States and actions keep their numbers. A transition that ends the episode leads to one more state, the last,
    which has the label "terminated" and earns nothing. The start state is the first of the likeliest initial states.
    A wrapper or an option that makes the environment depart from `P` is refused. A time limit is left out.
    """
    env = _unwrapped(env)
    table = getattr(env, "P", None)
    if not isinstance(table, Mapping | list | tuple) or not table:
        raise ModelError(f"{type(env).__name__} has no table of transitions `P`, as FrozenLake and Taxi have.")
    end = len(table)
    keys, rewards, row_start = [], [], [0]
    targets: list[int] = []
    probabilities: list[float] = []
    for state in range(end):
        for action, outcomes in _actions(table, state):
            row, reward = _outcomes(outcomes, end, f"state {state}, action {action}")
            keys.append((state, action))
            rewards.append(reward)
            targets += [target for target, _ in row]
            probabilities += [probability for _, probability in row]
            row_start.append(len(targets))

    states, actions = np.array([*keys, (end, 0)]).T
    matrix = csr_from_parts([*probabilities, 1.0], [*targets, end], [*row_start, len(targets) + 1], end + 1)
    pairs = Pairs(states, actions, np.array([*rewards, 0.0]), np.arange(len(states)), matrix)
    start = int(np.argmax(getattr(env, "initial_state_distrib", 0)))
    return checked_model(pairs, maximize=True, start=start, labels={"terminated": np.array([end])})


def _unwrapped(env: Any) -> Any:
    """Return the innermost environment, unless something other than `P` decides what a step does."""
    inner = getattr(env, "unwrapped", env)
    while env is not inner:
        owners = [_owner(env, method) for method in ("step", "reset")]
        if not all(_is_gymnasiums(owner) and owner.__name__ in _PASSIVE for owner in owners):
            raise ModelError(
                f"the wrapper {type(env).__name__} may change rewards, states or actions, and `P` does not show how. "
                "Make the change in `P`, or pass env.unwrapped for the model without it."
            )
        env = env.env
    is_toy_text = any(_is_gymnasiums(base) and ".toy_text." in base.__module__ for base in type(env).__mro__)
    if is_toy_text and not _is_gymnasiums(_owner(env, "step")):
        raise ModelError(
            f"{type(env).__name__} has a `step` of its own, which may depart from `P`. "
            "If it does not, pass types.SimpleNamespace(P=env.P, initial_state_distrib=env.initial_state_distrib)."
        )
    if getattr(env, "fickle_passenger", False) and getattr(env, "fickle_probability", 1):
        raise ModelError("fickle_passenger=True changes the destination outside `P`, so the table is not this model.")
    return env


def _owner(env: Any, method: str) -> type:
    return next((base for base in type(env).__mro__ if method in vars(base)), object)


def _is_gymnasiums(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("gymnasium", "gym")


def _actions(table: Any, state: int) -> list[tuple[int, Any]]:
    try:
        actions = table[state]
        items = actions.items() if isinstance(actions, Mapping) else enumerate(actions)
        numbered = sorted((operator.index(action), outcomes) for action, outcomes in items)
    except KeyError:
        raise ModelError(f"P has no state {state}, but its {len(table)} states must be numbered from 0.") from None
    except TypeError:
        raise ModelError(f"P[{state}] must give the outcomes of each action, by the action's number.") from None
    if numbered and numbered[0][0] < 0:
        raise ModelError(f"state {state} has action {numbered[0][0]}, but actions are numbered from 0.")
    return numbered


def _outcomes(outcomes: Any, end: int, pair: str) -> tuple[list[tuple[int, float]], float]:
    """Return the targets with their probabilities, and the expected reward."""
    try:
        possible = [(float(p), operator.index(to), float(reward), bool(done)) for p, to, reward, done in outcomes if p]
    except (TypeError, ValueError):
        raise ModelError(f"{pair} must list tuples (probability, next state, reward, terminated).") from None
    for _, target, _, done in possible:
        if not done and not 0 <= target < end:
            raise ModelError(f"{pair} moves to state {target}, but the states are 0 to {end - 1}.")
    weighted = [(p, reward) for p, _, reward, _ in possible if 0 < p < np.inf]  # The others are refused later.
    total = sum(p for p, _ in weighted)
    expected = sum(p / total * reward for p, reward in weighted)
    return [(end if done else target, p) for p, target, _, done in possible], expected
