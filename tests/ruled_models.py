"""Random rules on the random recipes, and the Markov chain that they make, worked out in plain Python."""

import collections
import dataclasses
import random

import numpy as np

import sojourn as sj
from random_models import random_recipe
from reference import PLAIN, Effect, Expansion


class PicksNothing(Exception):
    pass


def _random_rule(rng, names, depth):
    """A name, or a pair (kind, [(term, rule), ...]) whose terms are functions of the state."""
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(names)
    kind = rng.choice(["priority", "cases", "argmax", "mix"])
    parts = dict.fromkeys(_random_rule(rng, names, depth - 1) for _ in range(3))

    def term():
        shift, period = rng.randrange(5), rng.randint(2, 4)
        return lambda s: (s[0] + shift * s[-1] + shift) % period

    return kind, tuple((term(), part) for part in parts)


def _written(rule, variables):
    if isinstance(rule, str):
        return rule
    kind, parts = rule[0], [(term(variables), _written(part, variables)) for term, part in rule[1]]
    if kind == "priority":
        return sj.priority(*(part for _, part in parts))
    if kind == "cases":
        return sj.cases(*((term > 0, part) for term, part in parts))
    return getattr(sj, kind)({part: term for term, part in parts})


def _picks(rule, state, available):
    """The probability of each name, and the names that were asked for."""
    if isinstance(rule, str):
        return ({rule: 1} if rule in available else {}), {rule}
    kind, parts = rule[0], [(term(state), *_picks(part, state, available)) for term, part in rule[1]]
    if kind in ("cases", "mix"):
        parts = [part for part in parts if part[0] > 0][: 1 if kind == "cases" else None]
    asked = set().union(*(names for _, _, names in parts))
    parts = [(term, odds) for term, odds, _ in parts if odds]
    if not parts:
        return {}, asked
    if kind != "mix":
        return (max(parts, key=lambda part: part[0]) if kind == "argmax" else parts[0])[1], asked
    mixed = collections.Counter()
    for term, odds in parts:
        mixed.update({name: p * term / sum(weight for weight, _ in parts) for name, p in odds.items()})
    return dict(mixed), asked


class RuledChain:
    """A recipe whose limits are truncations, with a random rule for each decision."""

    def __init__(self, seed, **kind):
        self.recipe = recipe = random_recipe(seed, restarts=True, **kind)
        self.model = dataclasses.replace(recipe, requires=[]).model()
        for condition in recipe.requires:
            self.model.truncate(condition(sj, self.model.variables))
        rng = random.Random(seed)
        self._rules = {}
        for decision, names in self.model._description.alternatives().items():
            rule = _random_rule(rng, names, 3)
            if rng.random() < 0.85:
                rule = ("priority", tuple((len, part) for part in (rule, *names)))
            self._rules[decision] = rule
        self.policy = {decision: _written(rule, self.model.variables) for decision, rule in self._rules.items()}
        self.expansion = Expansion(recipe)

    def work_out(self):
        """Set `generator`, `costs`, `firings` by (event, choice), and `options` by state. Raises PicksNothing."""
        size = len(self.expansion.states)
        self.generator, self.costs = np.zeros((size, size)), np.zeros(size)
        self.firings = collections.defaultdict(lambda: np.zeros(size))
        self.options = [self._visit(state) for state in self.expansion.states]
        self.generator -= np.diag(self.generator.sum(axis=1))

    def distribution(self):
        size = len(self.costs)
        return np.linalg.lstsq(np.vstack([self.generator.T, np.ones(size)]), np.eye(size + 1)[-1], rcond=None)[0]

    def _decide(self, decision, state, available, truncated):
        odds, asked = _picks(self._rules[decision], state, available)
        if available and not odds and not asked & truncated:
            raise PicksNothing
        return odds

    def _outcomes(self, event, state):
        """The target and lump of each choice that can fire, and the choices that only a truncation blocks."""
        firing, truncated = {}, set()
        for choice in event.choices or [Effect("")]:
            target = list(state)
            for effect in (event, choice):
                for k, change in effect.step.items():
                    target[k] += change(PLAIN, state)
                for k, value in effect.to.items():
                    target[k] = value(PLAIN, state)
            inside = all(low <= value <= high for value, (low, high) in zip(target, self.recipe.ranges, strict=True))
            if not (inside and event.when(PLAIN, state) and choice.when(PLAIN, state)):
                continue
            if tuple(target) in self.expansion.numbers:
                lump = sum(effect.cost(PLAIN, state) - effect.reward(PLAIN, state) for effect in (event, choice))
                firing[choice.name] = self.expansion.numbers[tuple(target)], lump
            else:
                truncated.add(choice.name)
        return firing, truncated

    def _fire(self, events, cost, state, weight):
        number = self.expansion.numbers[state]
        self.costs[number] += weight * cost(PLAIN, state)
        for event in events:
            firing, truncated = self._outcomes(event, state)
            rate = weight * event.rate(PLAIN, state)
            if not firing or rate == 0:
                continue
            for name, p in (self._decide(event.name, state, firing, truncated) if event.choices else {"": 1}).items():
                self.generator[number, firing[name][0]] += rate * p
                self.costs[number] += rate * p * firing[name][1]
                self.firings[event.name, name or None][number] += rate * p

    def _visit(self, state):
        self._fire(self.recipe.events, self.recipe.cost, state, 1)
        taken = {}
        for control, options in self.recipe.controls.items():
            available, truncated = set(), set()
            for option in options:
                outcomes = [self._outcomes(event, state) for event in option.events]
                if option.when(PLAIN, state) if option.when else not outcomes or any(fires for fires, _ in outcomes):
                    available.add(option.name)
                elif not option.when and any(blocked for _, blocked in outcomes):
                    truncated.add(option.name)
            taken[control] = self._decide(control, state, available, truncated)
            for option in options:
                if option.name in taken[control]:
                    self._fire(option.events, option.cost, state, taken[control][option.name])
        return taken
