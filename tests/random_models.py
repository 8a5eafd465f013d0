"""Seeded random recipes that use every feature of the modelling layer."""

import itertools
import random

import numpy as np

from reference import PLAIN, Effect, Event, Option, Recipe, constant

_MAX_RATE = 3.0


def random_recipe(seed, *, large=False, clock=None, restarts=False):
    """Return a recipe of up to about a hundred states, or with `large` of thousands, along one long variable.

    With `restarts` every state can jump to the start, so that all policies have a single gain.
    """
    return _Maker(seed, large, clock).recipe(restarts)


class _Maker:
    def __init__(self, seed, large, clock):
        self.rng = rng = random.Random(seed)
        self.clock = clock or rng.choice(["continuous", "steps"])
        if large:
            lengths = rng.choice([[1500], [400, 4], [45, 40], [90, 6, 3]])
        else:
            lengths = [rng.randint(2, most) for most in rng.choice([[40], [20, 4], [7, 7], [5, 4, 3], [3, 3, 3, 2]])]
        rng.shuffle(lengths)
        lows = [rng.choice([0, 0, -3, 2]) for _ in lengths]
        self.ranges = [(low, low + length - 1) for low, length in zip(lows, lengths, strict=True)]
        self.names = (f"e{number}" for number in itertools.count())
        # At most ten events are active at once, so on the step clock their probabilities stay below 1.
        self.scale = 1 / (10 * _MAX_RATE) if self.clock == "steps" else 1

    def recipe(self, restarts):
        rng = self.rng
        start = tuple(rng.randint(low, high) for low, high in self.ranges)
        requires = [limit for limit in (self.limit() for _ in range(rng.randint(0, 3))) if limit(PLAIN, start)]
        events = [self.event() for _ in range(rng.randint(1, 3))]
        if restarts:
            events.append(Event("restart", to=dict(enumerate(map(constant, start))), rate=constant(0.3 * self.scale)))
        controls = {f"c{k}": self.options() for k in range(rng.randint(0, 3))}
        return Recipe(self.ranges, start, requires, self.amount(), events, controls, self.clock, rng.random() < 0.3)

    def variable(self):
        """A variable's place, least value and number of values."""
        k = self.rng.randrange(len(self.ranges))
        low, high = self.ranges[k]
        return k, low, high - low + 1

    def table(self, shape):
        return np.random.default_rng(self.rng.getrandbits(32)).uniform(0.1, 1, shape).round(2)

    def limit(self):
        (i, low, length), (j, other_low, other_length) = self.variable(), self.variable()
        room = self.rng.randint(max(length, other_length) - 1, length + other_length)
        return self.rng.choice(
            [
                lambda f, s: (s[i] - low) + (s[j] - other_low) <= room,
                lambda f, s: s[i] - low >= (s[j] - other_low) // 2,
                lambda f, s: (s[i] - low) * (s[j] - other_low) <= 4 * room,
                lambda f, s: (s[i] + 2 * s[j]) % 37 != 3,
                lambda f, s: (s[i] != low + 1) | (s[j] == other_low),
                lambda f, s: abs(s[i] - low - length // 2) + s[j] - other_low >= 1,
            ]
        )

    def condition(self):
        (i, low, length), (j, other_low, _) = self.variable(), self.variable()
        cut, flags = low + self.rng.randrange(length), self.table(length) > 0.3
        return self.rng.choice(
            [
                lambda f, s: s[i] <= cut,
                lambda f, s: (s[i] > cut) | (s[j] == other_low),
                lambda f, s: (s[i] >= cut) & (s[j] % 3 != 0),
                lambda f, s: f.lookup(flags, s[i] - low),
            ]
        )

    def shape(self):
        """A function of the state with values from 0 to 1."""
        (i, low, length), (j, other_low, other_length) = self.variable(), self.variable()
        table, test = self.table((length, min(other_length, 5))), self.condition()
        return self.rng.choice(
            [
                constant(1),
                constant(1),
                lambda f, s: (s[i] - low) / length,
                lambda f, s: f.minimum(s[i] - low, 3) / 3,
                lambda f, s: f.maximum(0.2, 1 / (1 + s[i] - low)),
                lambda f, s: f.sqrt((s[i] - low + 1) / length),
                lambda f, s: f.exp(-(((s[i] - low) / length) ** 2)),
                lambda f, s: f.log(2 + s[j] % 2) / 2,
                lambda f, s: f.where(test(f, s), 0.25, 1),
                lambda f, s: f.lookup(table, s[i] - low, (s[j] - other_low) % table.shape[1]),
            ]
        )

    def amount(self):
        terms = [(round(self.rng.uniform(-2, 5), 2), self.shape()) for _ in range(self.rng.randint(1, 3))]
        return lambda f, s: sum(weight * shape(f, s) for weight, shape in terms)

    def change(self, k, sets):
        low, high = self.ranges[k]
        j, other_low, _ = self.variable()
        if sets:
            return self.rng.choice(
                [constant(self.rng.randint(low, high)), lambda f, s: s[j], lambda f, s: low + (s[k] - low) // 2]
            )
        steps = [constant(step) for step in (1, 1, 1, -1, -1, -1, 2, -3)]
        return self.rng.choice([*steps, lambda f, s: -f.minimum(s[k] - low, 2), lambda f, s: 1 * (s[j] > other_low)])

    def effect(self, sets):
        """The arguments of an event or a choice, which sets the variables in `sets` and steps the others."""
        rng = self.rng
        changed = sorted({self.variable()[0] for _ in range(rng.choice([0, 1, 1, 1, 2, 2]))})
        makers = {"when": self.condition, "cost": self.amount, "reward": self.amount}
        return {
            "step": {k: self.change(k, sets=False) for k in changed if k not in sets},
            "to": {k: self.change(k, sets=True) for k in changed if k in sets},
            **{name: make() for name, make in makers.items() if rng.random() < 0.25},
        }

    def event(self, name=None):
        """An event, which has choices if it is given a `name` to share."""
        rng = self.rng
        sets = {k for k in range(len(self.ranges)) if rng.random() < 0.2}
        level, shape = self.scale * round(rng.uniform(0.2, _MAX_RATE), 2), self.shape()
        count = rng.randint(1, 3) if name or rng.random() < 0.25 else 0
        choices = [Effect(choice, **self.effect(sets)) for choice in rng.sample("abcd", count)]
        return Event(
            name or next(self.names), **self.effect(sets), rate=lambda f, s: level * shape(f, s), choices=choices
        )

    def options(self):
        shared = next(self.names)
        return [self.option(f"o{k}", shared) for k in range(self.rng.randint(1, 3))]

    def option(self, name, shared):
        """An option, whose first event may have the decision `shared` in common with the control's other options."""
        rng = self.rng
        events = [self.event(shared if k == 0 and rng.random() < 0.3 else None) for k in range(rng.randint(0, 2))]
        cost = self.amount() if rng.random() < 0.5 else constant(0)
        return Option(name, events, cost, self.condition() if rng.random() < 0.3 else None)
