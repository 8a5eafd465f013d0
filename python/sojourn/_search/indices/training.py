"""Improving an index policy by an actor-critic policy gradient, one round of simulation at a time."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sojourn._base.arrays import Floats
from sojourn._engine import Context
from sojourn._engine.learner import PATHS, Learner, Mode, Round, natural_gradient
from sojourn._search.indices.features import Features
from sojourn._search.indices.preparing import Prepared

# Each pair is for the first round and the last.
_DIVERGENCES = 0.02, 0.001  # Of a step, for each decision.
_HORIZONS = 50, 300  # In events.
_SHARPENING = 1.01
_DAMPING = 0.05  # Of the Fisher matrices.
_EVENNESS = 0.5  # At 1 every decision would take a step of the same size, and at 0 one in proportion to its gradient.
_MEMORY, _KAPPA = 0.8, 100.0  # Of the critic.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2000, 6000
_BLIND_ROUNDS = 2  # In which only the critic learns.
_RETREAT = 3  # The rounds that a setback undoes. It doubles with each that follows before some calm rounds.
_CALM_ROUNDS = 4
_AVERAGED = 0.2  # The share of the training over which the answer is averaged.
_DECLINE = 0.02
_IMITATION_DIVERGENCE = 0.05
_WARM_UP_STEPS = 4096 * PATHS


class Training:
    """A policy is a matrix of weights, by score and feature."""

    def __init__(self, prepared: Prepared, features: Features, terms: int, seed: int, context: Context) -> None:
        pairs, self._is_polynomial = features.terms(terms)
        self._learner, self._context = Learner(prepared.engine, features.tables, pairs, seed), context
        self._policy, self._is_read = np.zeros(self._learner.shape), features.is_read
        masks = np.unique(self._is_read, axis=0)
        self._alike = [(mask, (self._is_read == mask).all(axis=1)) for mask in masks]  # Scores that read the same.
        names = list(prepared.process.decisions)
        self._decision_of = np.array([names.index(decision) for decision, _ in prepared.process.rows])
        slopes = {variable: features.slope_of(variable) for variable in {each.variable for each in prepared.orders}}
        self._orders = [(slopes[at], lower, upper) for at, lower, upper in prepared.orders if slopes[at] is not None]
        self._samples = min(max(8 * len(pairs), _FEWEST_SAMPLES), _MOST_SAMPLES)
        # Leaning towards the least squared residual steadies the critic. It also blurs small differences, such as those
        # between starts, or between the alternatives of one server among many.
        has_starts = any(each.start is not None for each in prepared.process.alternatives)
        self._kappa = 0.0 if has_starts else _KAPPA / max((each.most for each in prepared.description.pools), default=1)
        self._rounds, self._trust, self._needs_warm_up = 0, 1.0, True
        self._earlier: list[Floats] = []  # The policies of the rounds that were accepted.
        self._calm, self._was_stable, self._retreat = 0, False, _RETREAT
        self._usual_cost, self._usual_spread = math.inf, math.inf
        self._history: list[tuple[float, Floats]] = []  # Also those that were undone, each after its gain.
        self._late: list[Floats] = []
        self._extremes: list[tuple[Floats, Floats]] = []  # Of the variables, under those policies.
        self._gains: deque[float] = deque(maxlen=8)

    @property
    def gain(self) -> float:
        """An estimate of the soft policy's cost, from the last few rounds."""
        return float(np.median(self._gains)) if self._gains else math.inf

    @property
    def answers(self) -> list[Floats]:
        """The average of the last policies; and of the best span of them, if the training has since got worse."""
        found, count = [np.mean(self._late or [self._policy], axis=0)], len(self._late)
        if 1 < count < len(self._history):
            gains = np.median(sliding_window_view([gain for gain, _ in self._history], count), axis=1)
            best = int(gains.argmin())
            if gains[best] + _DECLINE * abs(gains[best]) < gains[-1]:
                found.append(np.mean([policy for _, policy in self._history[best : best + count]], axis=0))
        return found

    def imitate(self, steps: float) -> None:
        """Take a step towards the rules of the start."""
        self._step(self._learner.run(self._policy, "imitating", steps, _FEWEST_SAMPLES, self._context), None)

    def improve(self, steps: float, progress: float) -> None:
        """Simulate, refit the critic and take a step. `progress` goes from 0 to 1 over the training."""
        learner, context = self._learner, self._context
        if self._needs_warm_up:
            learner.restart()
            learner.run(self._policy, "learning", min(2 * steps, _WARM_UP_STEPS), 1, context)
            self._needs_warm_up = False
        horizon, divergence = (first * (last / first) ** progress for first, last in (_HORIZONS, _DIVERGENCES))
        samples, guess = min(self._samples, steps / 8), self.gain if self._gains else 0.0
        seen = learner.run(self._policy, "learning", steps, samples, context, horizon=horizon, gain=guess)
        if not seen.times.all() or self._is_setback(seen):
            del self._earlier[max(len(self._earlier) - self._retreat, 0) + 1 :]
            self._policy, self._needs_warm_up = self._earlier[-1] if self._earlier else self._policy, True
            self._trust, self._retreat, self._calm = max(self._trust / 2, 0.1), 2 * self._retreat, 0
            return
        self._calm = 0 if seen.restarts.any() else self._calm + 1
        if self._calm >= _CALM_ROUNDS:
            self._was_stable, self._retreat = True, _RETREAT
        # Terms other than polynomials are let in gradually, since at first they are poorly determined.
        learner.fit(np.where(self._is_polynomial, 1e-4, 0.01 + 0.85**self._rounds), _MEMORY, self._kappa, context)
        self._gains.append(seen.gain)
        self._earlier.append(self._policy)
        self._history.append((seen.gain, self._policy))
        self._rounds, self._trust = self._rounds + 1, min(1.05 * self._trust, 1.0)
        if progress >= 1 - _AVERAGED:
            self._late.append(self._policy)
            self._extremes.append((seen.least, seen.most))
        if self._rounds > _BLIND_ROUNDS:
            self._policy = self._policy * _SHARPENING
            self._step(seen, divergence * self._trust**2)

    def try_out(self, policy: Floats, steps: float, mode: Mode = "exploiting") -> Round:
        """Simulate a policy in which the highest score decides, or with "imitating" the start.

        Its extremes are medians with those of the last rounds of training, which one runaway path does not move.
        """
        self._learner.run(policy, mode, min(steps / 4, _WARM_UP_STEPS), 1, self._context)
        seen = self._learner.run(policy, mode, steps, _FEWEST_SAMPLES, self._context)
        least, most = np.median([*self._extremes, (seen.least, seen.most)], axis=0)
        return seen._replace(least=least, most=most)

    def _is_setback(self, seen: Round) -> bool:
        """Return whether a path was lost or the cost has leapt. One step can lose stability, and spoil the critic."""
        if self._was_stable and seen.restarts.any():
            return True
        costs = seen.costs / seen.times
        cost, spread, limit = costs.mean(), costs.std(), self._usual_cost + 2 * self._usual_spread
        if limit == math.inf:
            self._usual_cost, self._usual_spread = cost, spread
            return False
        # A setback raises the limit too, so that a policy which is unstable from the first can still be improved.
        self._usual_cost += 0.25 * (min(cost, limit) - self._usual_cost)
        self._usual_spread += 0.25 * (min(spread, 2 * self._usual_spread or spread) - self._usual_spread)
        return bool(cost > limit + 1e-9 * abs(limit))

    def _step(self, seen: Round, divergence: float | None) -> None:
        """Follow the natural gradient for a Kullback-Leibler divergence; with None, to a Newton step's end at most."""
        count = len(seen.features)
        if not count or not np.isfinite(seen.gradient).all():
            return
        gradient, weights = seen.gradient * self._is_read / seen.steps, seen.doubts / np.float32(count)
        shares = np.maximum(seen.contests.mean(axis=0, dtype=float), 0.02)  # Of the steps, in which there is a choice.
        ridges = _DAMPING * weights.sum(axis=0, dtype=float) + 2e-5 * shares
        direction = np.zeros_like(gradient)
        for is_read, rows in self._alike:
            own = weights[:, rows], ridges[rows], gradient[rows]
            direction[rows] = natural_gradient(seen.features * is_read, *own, self._context)
        sizes = np.bincount(self._decision_of, (direction * gradient).sum(axis=1) / shares) / 4
        if not (moves := sizes > 0).any():
            return
        sizes = np.where(moves, sizes, np.inf)
        if divergence is None:
            factors = np.minimum(np.sqrt(_IMITATION_DIVERGENCE / sizes), 0.4)
        else:
            factors = (sizes / sizes[moves].max() + 1e-6) ** (-_EVENNESS / 2)
            factors *= math.sqrt(divergence / (sizes[moves] * factors[moves] ** 2).mean())
        self._policy = self._policy - factors[self._decision_of, None] * direction
        for feature, lower, upper in self._orders:
            self._policy[lower, feature] = min(self._policy[lower, feature], self._policy[upper, feature])
