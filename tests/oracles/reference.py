"""A second reading of the modelling rules, in plain Python, and exact answers from it.

A `Recipe` holds functions `f(ops, state)`. Given `sojourn` and a model's variables they build expressions; given
`PLAIN` and integers they compute numbers. So a recipe yields both a model and, with no help from it, an `Expansion`.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import sojourn as sj

PLAIN = SimpleNamespace(
    minimum=min,
    maximum=max,
    exp=math.exp,
    log=math.log,
    sqrt=math.sqrt,
    where=lambda condition, a, b: a if condition else b,
    lookup=lambda array, *indices: array[indices].item(),
)


def constant(value):
    return lambda ops, state: value


@dataclass
class Effect:
    """What an event or a choice does. `step` and `to` are by the variable's place."""

    name: str
    step: dict = field(default_factory=dict)
    to: dict = field(default_factory=dict)
    when: Callable = field(default=constant(True))
    cost: Callable = field(default=constant(0))
    reward: Callable = field(default=constant(0))


@dataclass
class Event(Effect):
    rate: Callable = field(default=constant(1))
    choices: list = field(default_factory=list)


@dataclass
class Option:
    name: str
    events: list
    cost: Callable = field(default=constant(0))
    when: Callable | None = None


@dataclass
class Recipe:
    ranges: list  # By variable, (min, max). The variables are called x0, x1, ...
    start: tuple
    requires: list
    cost: Callable
    events: list
    controls: dict  # By name, a list of options.
    clock: str = "continuous"
    maximize: bool = False

    def model(self, empty=None):
        model = empty or sj.Model(maximize=self.maximize, clock=self.clock)
        state = [model.var(f"x{k}", low, high, self.start[k]) for k, (low, high) in enumerate(self.ranges)]

        def arguments(effect):
            return {
                "step": {state[k]: change(sj, state) for k, change in effect.step.items()},
                "to": {state[k]: target(sj, state) for k, target in effect.to.items()},
                **{name: getattr(effect, name)(sj, state) for name in ("when", "cost", "reward")},
            }

        def add(owner, cost, events):
            owner.cost(cost(sj, state))
            for event in events:
                added = owner.event(event.name, rate=event.rate(sj, state), **arguments(event))
                for choice in event.choices:
                    added.choice(choice.name, **arguments(choice))

        for condition in self.requires:
            model.require(condition(sj, state))
        add(model, self.cost, self.events)
        for name, options in self.controls.items():
            control = model.control(name)
            for option in options:
                add(control.option(option.name, option.when and option.when(sj, state)), option.cost, option.events)
        return model


@dataclass
class Action:
    """One way to take some of a state's decisions: its cost per unit time, and its moves as (target, rate)."""

    decisions: dict = field(default_factory=dict)
    cost: float = 0.0
    moves: tuple = ()


def _combinations(factors):
    return [
        Action(
            {name: taken for part in parts for name, taken in part.decisions.items()},
            sum(part.cost for part in parts),
            sum((part.moves for part in parts), ()),
        )
        for parts in itertools.product(*factors)
    ]


class Expansion:
    """Every state of a recipe, sorted, with every combination of its decisions. Answers have the sign of results."""

    def __init__(self, recipe):
        self.recipe = recipe
        self.sign = -1 if recipe.maximize else 1
        box = itertools.product(*(range(low, high + 1) for low, high in recipe.ranges))
        self.states = [state for state in box if all(condition(PLAIN, state) for condition in recipe.requires)]
        self.numbers = {state: number for number, state in enumerate(self.states)}
        self.start = self.numbers[recipe.start]
        self.actions = [self._actions(state) for state in self.states]

        # A row for each pair of a state and an action.
        pairs = [(number, action) for number, actions in enumerate(self.actions) for action in actions]
        self.first_pair = np.cumsum([0, *map(len, self.actions)])
        self.owner = np.array([number for number, _ in pairs])
        self.costs = np.array([action.cost for _, action in pairs], dtype=float)
        shape = (len(pairs), len(self.states))
        self.own = sparse.csr_matrix((np.ones(len(pairs)), (np.arange(len(pairs)), self.owner)), shape)
        moves = [(row, *move) for row, (_, action) in enumerate(pairs) for move in action.moves]
        rows, targets, rates = zip(*moves, strict=True) if moves else ([], [], [])
        jumps = sparse.csr_matrix((rates, (rows, targets)), shape, dtype=float)
        self.generator = jumps - self.own.multiply(jumps.sum(axis=1)).tocsr()

    def _outcomes(self, event, state):
        if not event.when(PLAIN, state):
            return
        rate = event.rate(PLAIN, state)
        for choice in event.choices or [Effect("")]:
            if not choice.when(PLAIN, state):
                continue
            target, impulse = list(state), 0
            for effect in (event, choice):
                impulse += effect.cost(PLAIN, state) - effect.reward(PLAIN, state)
                for k, change in effect.step.items():
                    target[k] += change(PLAIN, state)
                for k, value in effect.to.items():
                    target[k] = value(PLAIN, state)
            if tuple(target) in self.numbers:
                decisions = {event.name: choice.name} if event.choices and rate > 0 else {}
                yield Action(decisions, rate * impulse, ((self.numbers[tuple(target)], rate),))

    def _firing(self, events, state):
        return [outcomes for event in events if (outcomes := list(self._outcomes(event, state)))]

    def _actions(self, state):
        factors = [[Action(cost=self.recipe.cost(PLAIN, state))], *self._firing(self.recipe.events, state)]
        for control, options in self.recipe.controls.items():
            actions = []
            for option in options:
                firing = self._firing(option.events, state)
                if option.when(PLAIN, state) if option.when else firing or not option.events:
                    actions += _combinations([[Action({control: option.name}, option.cost(PLAIN, state))], *firing])
            factors.append(actions or [Action()])
        return _combinations(factors)

    def pairs_of(self, policy):
        """By state, the row of the action that a solved policy takes, which must be one of the state's actions."""
        rows = []
        for state, actions, first in zip(self.states, self.actions, self.first_pair, strict=False):
            taken = policy(**{f"x{k}": value for k, value in enumerate(state)})
            arising = {decision: name for decision, name in taken.items() if name is not None}
            rows.append(first + [action.decisions for action in actions].index(arising))
        return np.array(rows)

    def _discounting(self, rate):
        """The matrix A for which a policy's values solve its rows of A v = costs."""
        if self.recipe.clock == "continuous":
            return rate * self.own - self.generator
        return -math.expm1(-rate) * self.own - math.exp(-rate) * self.generator

    def discounted_values(self, rate):
        """The optimal values, by a linear program."""
        return self.sign * _maximise(np.ones(len(self.states)), self._discounting(rate), self.costs)

    def discounted_values_of(self, pairs, rate):
        return self.sign * spsolve(self._discounting(rate)[pairs].tocsc(), self.costs[pairs])

    def discounted_values_by_iteration(self, rate):
        """The optimal values by Howard's policy iteration, for models too large for a quick linear program."""
        matrix, pairs = self._discounting(rate), self.first_pair[:-1]
        while True:
            values = self.discounted_values_of(pairs, rate)
            loss = self.costs - matrix @ (self.sign * values)
            best = np.lexsort((loss, self.owner))[self.first_pair[:-1]]
            improves = loss[best] < loss[pairs] - 1e-13 * np.abs(values).max()
            if not improves.any():
                return values
            pairs = np.where(improves, best, pairs)

    def gains(self, pairs=slice(None)):
        """The optimal gain from each state, or that of the policy `pairs`, by the multichain linear program."""
        size, generator = len(self.states), self.generator[pairs]
        matrix = sparse.bmat([[-generator, None], [self.own[pairs], -generator]])
        limits = np.concatenate([np.zeros(generator.shape[0]), self.costs[pairs]])
        return self.sign * _maximise(np.repeat([1.0, 0.0], size), matrix, limits)[:size]

    def horizon_values(self, steps, factor, terminal):
        values = self.sign * np.array([terminal(PLAIN, state) for state in self.states], dtype=float)
        for _ in range(steps):
            ahead = self.costs + factor * ((self.own + self.generator) @ values)
            values = np.minimum.reduceat(ahead, self.first_pair[:-1])
        return self.sign * values


def _maximise(weights, matrix, limits):
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    program = linprog(-weights, A_ub=matrix, b_ub=limits, bounds=(None, None), options=tight)
    assert program.success, program.message
    return program.x
