"""Random models with everything in docs/stages.md, against that page read literally, one state at a time."""

import functools
import itertools
import math

import numpy as np
import pytest

import sojourn as sj

FACTOR, RATE = 0.6, 0.5


class Blocked(Exception):
    """Real limits block every alternative of a stage."""


class Change:
    """An effect, as a function of two variables, an amount and a draw. Those are numbers or expressions."""

    def __init__(self, rng, world, has_amount):
        self.world = world
        draws_in = rng.choice(["nothing", "cost", "all"] if world.limit != "require" else ["nothing", "cost"])
        self.law = rng.choice(5, 2, replace=False) - 2, rng.dirichlet([1, 1])
        self.weights = rng.choice([-1, 0, 0, 1], (3, 5)) * [1, 1, 1, has_amount, 0]
        self.weights[2, 3] = has_amount
        self.weights[:, 4] = [*(rng.integers(2, size=2) * (draws_in == "all")), draws_in != "nothing"]
        self.is_clamped = [bool(row[4]) or rng.random() < 0.5 for row in self.weights[:2]]
        self.is_step = rng.integers(2, size=2)
        self.least = int(rng.integers(-2, 3))

    def when(self, x, y, q):
        return x + y - q >= self.least

    def outcome(self, state, q, drawn, least=min, most=max):
        terms = 1, *state, q, drawn
        *steps, cost = (sum(int(w) * term for w, term in zip(row, terms, strict=True) if w) for row in self.weights)
        target = [own + step for own, step in zip(state, steps, strict=True)]
        for place, top in enumerate(self.world.tops):
            target[place] = least(most(target[place], 0), top) if self.is_clamped[place] else target[place]
        return target, abs(cost - 1)

    def arguments(self, state, q):
        target, cost = self.outcome(state, q, sj.draw(self.law), sj.minimum, sj.maximum)
        parts = list(zip(state, target, self.is_step, strict=True))
        step = [(own, new - own) for own, new, is_step in parts if is_step]
        to = [(own, new) for own, new, is_step in parts if not is_step]
        return {"step": step, "to": to, "when": self.when(*state, q), "cost": cost}

    def outcomes(self, state, q):
        """Return the probabilities, targets and costs; or the kind of limit that blocks it."""
        world, found = self.world, []
        for drawn, probability in zip(*self.law, strict=True):
            target, cost = self.outcome(state, q, int(drawn))
            if not all(0 <= own <= top for own, top in zip(target, world.tops, strict=True)):
                return "require"
            if sum(target) > world.room and not self.weights[:2, 4].any():
                return world.limit
            for place in 1, 0:
                target[place] -= max(min(sum(target) - world.room, target[place] - state[place]), 0)
            found.append((probability, tuple(target), cost))
        return found


class Happening:
    """An event or a stage: a plain one, or one with an amount or with choices."""

    def __init__(self, rng, world):
        self.kind = rng.choice(["plain", "amount", "choices"])
        self.changes = [Change(rng, world, self.kind == "amount") for _ in range(1 + (self.kind == "choices"))]
        self.amounts = [1, 0, 2] if self.kind == "amount" else [0]
        self.rate = rng.uniform(0.1, 0.45)
        self.offers = functools.cache(self._offers)

    def write(self, add, name, state):
        if self.kind != "choices":
            q = sj.amount(name, self.amounts) if self.kind == "amount" else 0
            add(name, **self.changes[0].arguments(state, q))
            return
        event = add(name)
        for place, change in enumerate(self.changes):
            event.choice(f"way {place}", **change.arguments(state, 0))

    def _offers(self, state):
        return [each.outcomes(state, q) for each in self.changes for q in self.amounts if each.when(*state, q)]

    def best(self, state, after):
        """Return the least mean cost of firing, or None if it cannot."""
        offers = [offer for offer in self.offers(state) if not isinstance(offer, str)]
        return min((sum(p * (cost + after(target)) for p, target, cost in offer) for offer in offers), default=None)


class World:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.clock = str(rng.choice(["steps", "continuous"]))
        self.tops = int(rng.integers(1, 4)), int(rng.choice([2, 3, 18]))
        self.limit = rng.choice(["none", "require", "truncate", "truncate"])
        self.room = math.inf if self.limit == "none" else max(self.tops)
        self.free, *self.options = (Happening(rng, self) for _ in range(3))
        self.stages = [Happening(rng, self) for _ in range(rng.integers(3))]
        self.fees = rng.uniform(-2, 1, 2)

    def model(self, states):
        m = sj.Model(clock=self.clock, states=states)
        state = x, y = m.var("x", max=self.tops[0]), m.var("y", max=self.tops[1])
        if self.limit != "none":
            getattr(m, self.limit)(x + y <= self.room)
        m.cost(x - 0.3 * y)
        self.free.write(functools.partial(m.event, rate=self.free.rate), "free", state)
        control = m.control("mode")
        for place, (event, fee) in enumerate(zip(self.options, self.fees, strict=True)):
            option = control.option(f"mode {place}")
            option.cost(fee)
            event.write(functools.partial(option.event, rate=event.rate), f"event {place}", state)
        for place, stage in enumerate(self.stages):
            stage.write(m.stage, f"stage {place}", state)
        return m

    def backup(self, values):
        """Return the right side of Bellman's equation in each state."""
        is_stepped = self.clock == "steps"

        @functools.cache
        def staged(place, state):
            if place == len(self.stages):
                return (FACTOR if is_stepped else 1) * values[state]
            stage, after = self.stages[place], functools.partial(staged, place + 1)
            if set(map(str, stage.offers(state))) == {"require"}:
                raise Blocked
            return after(state) if (best := stage.best(state, after)) is None else best

        def of(state):
            after = functools.partial(staged, 0)
            idle = after(state) if is_stepped else values[state]
            terms = [
                None if (best := event.best(state, after)) is None else event.rate * (best - idle)
                for event in (self.free, *self.options)
            ]
            modes = [fee + term for fee, term in zip(self.fees, terms[1:], strict=True) if term is not None]
            total = state[0] - 0.3 * state[1] + (terms[0] or 0) + min(modes, default=0)
            return total + idle if is_stepped else total / RATE

        return [of(state) for state in values]


@pytest.mark.parametrize("seed", range(120))
def test_the_values_meet_the_equations_of_the_manual(seed):
    world = World(seed)
    objective = sj.Discounted(factor=FACTOR) if world.clock == "steps" else sj.Discounted(rate=RATE)
    box = itertools.product(*(range(top + 1) for top in world.tops))
    every = dict.fromkeys((state for state in box if sum(state) <= world.room), 0.0)
    try:
        world.backup(every)
    except Blocked:
        with pytest.raises(sj.ModelError, match="is blocked by a min, max or require"):
            sj.solve(world.model("all"), objective)
        return
    for states in "all", "reachable":
        best = sj.solve(world.model(states), objective, tol=1e-10)
        values = dict(zip(map(tuple, best.states.tolist()), best.values, strict=True))
        assert states == "reachable" or values.keys() == every.keys()
        assert world.backup(values) == pytest.approx(best.values, abs=1e-7)
